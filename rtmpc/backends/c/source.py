"""A problem as C: its constants, bound to the kernels by the templates."""

import functools
import re
import zlib
from typing import Any

import jinja2
import numpy as np

import rtmpc
from rtmpc.backends.c.limits import level_tables, limit_tables, limits_states
from rtmpc.backends.c.linear import linear_parts
from rtmpc.backends.c.text import PRECISIONS, Tables, comment, identifier, literal
from rtmpc.backends.reference.rounding import issued_rows
from rtmpc.estimation.sensors import FARTHEST
from rtmpc.files import bundled
from rtmpc.native.acados import Acados
from rtmpc.ocp.qp import successors
from rtmpc.tracking.linear import LinearProblem
from rtmpc.tracking.problem import SOFTENED, Problem


class Source:
    """The files of one controller. Kernels and templates call it rtmpc; here it gets its name."""

    def __init__(
        self, problem: Problem, name: str, precision: str, acados: Acados | None = None
    ) -> None:
        self.name, self.precision = identifier(name), precision
        self.tables = Tables(precision, problem.options.updatable)
        self._problem = problem
        self._templates = jinja2.Environment(
            loader=jinja2.FunctionLoader(lambda file: self._named("templates", file)),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
        )
        self._templates.filters |= {"comment": comment, "real": lambda v: literal(v, precision)}
        self._context = self._interface(problem) | self._constants(problem, acados is not None)
        self._solver: dict[str, str] = {}
        if acados:
            from rtmpc.backends.acados.solver import (
                NonlinearProblem,
                interface_macros,
                solver_files,
            )

            assert isinstance(problem, NonlinearProblem)
            self._solver = solver_files(problem, acados, name)
            self._context["macros"] |= interface_macros(problem, acados, self._solver, name)
            escaped = re.sub(r'([\\"$;])', r"\\\1", acados.root.as_posix())
            self._context["acados_defines"] = " ".join(acados.defines)
            self._context["acados_root"] = f'"{escaped}"'

    def controller(self, *, blank: bool = False) -> dict[str, str]:
        """The header, the source and any solver from acados, by path. If ``blank``, the tables of
        an updatable controller are left out, so that the code is the same for any model."""
        more = {"blank": blank, "signature": self.signature if self.tables.roomy else 0}
        own = {f"{self.name}.{end}": self.render(f"controller.{end}.j2", **more) for end in "hc"}
        return own | self._solver

    @functools.cached_property
    def signature(self) -> int:
        """Of all but the name, the tables' values and the release."""
        if self.name != "rtmpc":
            return Source(self._problem, "rtmpc", self.precision).signature
        both = "".join(self.render(f"controller.{e}.j2", blank=True, signature=0) for e in "hc")
        return zlib.crc32(re.sub(r"(?s)/\*.*?\*/", "", both).encode())

    def parameters(self) -> bytes:
        """What ``rtmpc_set_model`` takes."""
        values = np.concatenate([table.values for table in self.tables.tables])
        with np.errstate(over="ignore"):
            data = values.astype(np.dtype(PRECISIONS[self.precision]).newbyteorder("<")).tobytes()
        return np.array([self.signature, zlib.adler32(data)], "<u4").tobytes() + data

    def render(self, template: str, **more: Any) -> str:
        return self._templates.get_template(template).render(self._context | more)

    def kernel(self, file: str) -> str:
        return self._named("kernels", file)

    def _named(self, folder: str, file: str) -> str:
        text = (bundled("codegen") / folder / file).read_text(encoding="utf-8")
        prefixes = {"rtmpc_": f"{self.name}_", "RTMPC_": f"{self.name.upper()}_"}
        return re.sub(r"\b(rtmpc|RTMPC)_", lambda found: prefixes[found[0]], text)

    def _interface(self, problem: Problem) -> dict[str, Any]:
        plant, names = problem.plant, problem.model.names
        return {
            "name": self.name,
            "version": rtmpc.__version__,
            "kernel": self.kernel,
            "real": "float" if self.precision == "float32" else "double",
            "dt": problem.model.dt,
            "nu": plant.m,
            "ny": len(problem.measured.scale),
            "nr": plant.p,
            "nd": plant.nd,
            "nx": plant.n,
            "limits_states": limits_states(problem),
            "horizon": problem.cost.horizon,
            "preview": problem.preview,
            "stepped": problem.options.resolution is not None,
            "issued_rows": issued_rows(problem),
            "nonlinear": not isinstance(problem, LinearProblem),
            "measured": problem.measured_names,
            "channels": [
                ("u", names.inputs),
                ("y", problem.measured_names),
                ("reference", names.outputs),
                ("disturbances", names.disturbances),
            ],
        }

    def _constants(self, problem: Problem, acados: bool) -> dict[str, Any]:
        tables, plant, guards = self.tables, problem.plant, problem.guards
        signals = {"u": plant.u, "y": plant.y, "measured": problem.measured}
        gates = {"measured": guards.measurement, "u": guards.input}
        if plant.nd:
            signals["d"], gates["d"] = plant.d, guards.disturbance
        for name, units in signals.items():
            tables.reals(f"{name}_offset", units.offset)
            tables.reals(f"{name}_scale", units.scale)
        for name, gate in gates.items():
            tables.reals(f"{name}_gate", np.column_stack([gate.low, gate.high, gate.jump]))
        tables.reals("y_reach", guards.farthest_reference)
        tables.reals("u_centre", guards.input_centre)
        tables.reals("face_limit", guards.input_region.g)
        if not acados:
            tables.indices("successor", successors(problem.rows))
        tables.matrix("faces", guards.input_region.F)

        if isinstance(problem, LinearProblem):
            own = linear_parts(problem, tables)
        else:
            from rtmpc.backends.c.nonlinear import NonlinearProblem, nonlinear_parts

            assert isinstance(problem, NonlinearProblem)
            own = nonlinear_parts(problem, tables, self.name, acados)
        solves, layout = own["problems"].values(), problem.layout
        horizon, target = own["problems"]["horizon"], own["problems"]["target"]
        factors = [n * (n + 1) // 2 for n in (horizon["capacity"], target["capacity"])]
        horizon |= {"edges_at": 0, "at": 0, "factor_at": 0}
        target |= {"edges_at": horizon["rows"], "at": horizon["capacity"], "factor_at": factors[0]}
        if stiffens := bool(own["stiffening"].any()) and not acados:
            tables.reals("stiffening", own["stiffening"])
            horizon["softness"] = "s->work.softness"
        estimates = layout["estimate"].stop - layout["estimate"].start
        macros = {
            "SINGLE_PRECISION": int(self.precision == "float32"),
            "NONLINEAR": int(not isinstance(problem, LinearProblem)),
            "ACADOS": int(acados),
            "STIFFENS": int(stiffens),
            "ESTIMATES": estimates,
            "IS_SMALL": int(plant.n + plant.m <= 4),
            "ROWS": len(problem.rows),
            "FARTHEST": literal(FARTHEST, self.precision),
            "SOFTENED": literal(SOFTENED, self.precision),
        }
        macros |= {f"AT_{part.upper()}": at.start for part, at in layout.parts.items()}
        macros |= limit_tables(problem, own["target_rows"], tables)
        macros |= level_tables(problem, tables)
        size = {
            "parameters": layout.size,
            "rows": len(problem.rows),
            "target_rows": target["rows"],
            # The linear estimator borrows the solver's rows to build its next estimate in.
            "work_rows": max(estimates, *(solve["rows"] for solve in solves)),
            "work_variables": max(solve["variables"] for solve in solves),
            "capacity": max(solve["capacity"] for solve in solves),
            "set": sum(solve["capacity"] for solve in solves),
            "factor": sum(factors),
            "bounds": macros["BOUNDS"],
            "edges": macros["EDGES"],
        }
        return own | {
            "acados": acados,
            "stiffens": stiffens,
            "updatable": tables.roomy,
            "model_bytes": 8
            + sum(t.size for t in tables.tables) * np.dtype(PRECISIONS[self.precision]).itemsize,
            "tables": tables.tables,
            "rows": tables.rows,
            "index": tables.index_type,
            "macros": macros | own["macros"],
            "size": size | own["size"],
        }
