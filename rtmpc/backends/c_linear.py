"""The constants of a linear controller."""

from typing import Any

from rtmpc.backends.c_text import Tables
from rtmpc.problem.linear import LinearProblem


def linear_parts(problem: LinearProblem, tables: Tables) -> dict[str, Any]:
    """Fill in ``tables``, and return what else the templates need."""
    tables.indices("block_of_stage", problem.horizon.block_of_stage)
    for name in ("advance", "expected", "start", "guess"):
        tables.matrix(name, getattr(problem, name))
    tables.matrix("gain", problem.estimator.gain)
    problems = {}
    for name, qp, cap in (
        ("target", problem.target.qp, 2 * len(problem.target.qp.rows) + 8),
        ("horizon", problem.horizon.qp, problem.max_iterations),
    ):
        tables.matrix(f"{name}_S", qp.S.T if name == "horizon" else qp.S)
        tables.matrix(f"{name}_M", qp.M, whole=True)
        sizes = tables.limits(name, qp.rows, qp.relaxed, qp.M.shape[1])
        problems[name] = sizes | {"max_iterations": cap}
    return {
        "before_model": [],
        "functions": [],
        "kernels": ["estimator.c", "linear.c"],
        "problems": problems,
        "target_rows": problem.target.qp.rows,
        "macros": {
            "MIX": problems["target"]["variables"],
            "TARGET_PASSES": problem.target.passes,
            "HOLDS_INPUTS": int(len(problem.cost.blocks) < problem.cost.horizon),
        },
        "size": {"unknowns": problems["horizon"]["variables"]},
    }
