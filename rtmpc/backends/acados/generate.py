"""Has acados_template write a solver into the working folder, from the problem that lies there.

This is run as a program, with acados on its path: acados_template prints, changes folder, and
fetches a renderer when it dislikes the one that it finds. It imports nothing of rtmpc.
"""

import json
import os
import shlex
from importlib import import_module
from pathlib import Path
from typing import Any

import casadi
import numpy as np


def _through_pytera(
    template: str, out: str, folder: str, context: str, template_glob: str | None = None
) -> None:
    if out.startswith(("main", "acados_sim_")) or not out.endswith((".c", ".h")):
        return
    source = (
        Path(str(import_module("acados_template").__file__)).parent / "c_templates_tera" / template
    )
    engine = import_module("pytera").PyTera(str(source.parent / "**" / "*"))
    text = engine.render_template(source.name, **json.loads(Path(context).read_text()))
    Path(folder).mkdir(parents=True, exist_ok=True)
    (Path(folder) / out).write_text(text)


def main() -> None:
    acados, utilities = import_module("acados_template"), import_module("acados_template.utils")
    if renderer := os.environ.get("TERA_PATH"):
        vars(utilities)["get_tera"] = lambda *_: shlex.quote(renderer)  # it goes to a shell
    else:
        for module in ("utils", "acados_ocp", "acados_ocp_solver"):
            vars(import_module(f"acados_template.{module}"))["render_template"] = _through_pytera

    given: dict[str, Any] = json.loads(Path("problem.json").read_text())
    step, ocp = casadi.Function.deserialize(Path("step.casadi").read_text()), acados.AcadosOcp()
    symbol = casadi.SX.sym if step.is_a("SXFunction") else casadi.MX.sym
    model, options = ocp.model, ocp.solver_options
    model.x, model.u, model.p = (symbol(name, step.numel_in(i)) for i, name in enumerate("xup"))
    results = step.call([model.x, model.u, model.p], True, False)
    for name, expression in zip(["disc_dyn_expr", *step.name_out()[1:]], results, strict=True):
        setattr(model, name, expression)
    model.name, ocp.parameter_values = given["name"], np.zeros(step.numel_in(2))
    ocp.cost.cost_type = ocp.cost.cost_type_e = "LINEAR_LS"
    for part in ("cost", "constraints"):
        for name, value in given[part].items():
            setattr(getattr(ocp, part), name, value if isinstance(value, str) else np.array(value))
    if "lh" in given["constraints"] and hasattr(model, "con_h_expr_0"):  # in later releases
        model.con_h_expr_0 = model.con_h_expr
        for part, names in (
            ("constraints", ("lh", "uh", "idxsh")),
            ("cost", ("Zl", "Zu", "zl", "zu")),
        ):
            for name in given[part].keys() & names:
                setattr(getattr(ocp, part), f"{name}_0", np.array(given[part][name]))
    for name, value in given["options"].items():
        setattr(options, name, value)

    # Later releases have moved these three.
    if hasattr(options, "N_horizon"):
        options.N_horizon = given["horizon"]
    else:
        ocp.dims.N = given["horizon"]
    if hasattr(ocp, "code_gen_options"):
        ocp.name = given["name"]
        ocp.code_gen_options.code_export_directory = os.path.abspath("out")
        ocp.code_gen_options.json_file = os.path.abspath("ocp.json")
        acados.AcadosOcpSolver.generate(ocp)
    else:
        ocp.code_export_directory = "out"
        acados.AcadosOcpSolver.generate(ocp, json_file="ocp.json")


if __name__ == "__main__":
    main()
