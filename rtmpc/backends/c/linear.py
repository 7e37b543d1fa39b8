"""The constants of a linear controller."""

from typing import Any

import numpy as np

from rtmpc.backends.c.text import Tables
from rtmpc.tracking.linear import LinearProblem


def linear_parts(problem: LinearProblem, tables: Tables) -> dict[str, Any]:
    """Fill in ``tables``, and return what else the templates need."""
    tables.indices("block_of_stage", problem.horizon.block_of_stage)
    for name in ("advance", "expected", "start", "guess"):
        tables.matrix(name, getattr(problem, name))
    tables.matrix("gain", problem.estimator.gain)
    # Rows in whole vectors spare the solver their odd ends, which is worth it once they are long.
    problems, quantum = {}, 4 if problem.horizon.qp.M.shape[1] >= 16 else 1
    for name, qp, cap in (
        ("target", problem.target.qp, 2 * len(problem.target.qp.rows) + 8),
        ("horizon", problem.horizon.qp, problem.max_iterations),
    ):
        tables.matrix(f"{name}_S", qp.S.T if name == "horizon" else qp.S)
        M = np.pad(qp.M, [(0, 0), (0, -qp.M.shape[1] % quantum)])
        tables.matrix(f"{name}_M", M, quantum=quantum)
        sizes = tables.limits(name, qp.rows, qp.relaxed, qp.M.shape[1])
        problems[name] = sizes | {"max_iterations": cap, "variables": M.shape[1]}
    stiffening, standstill = problem.horizon.qp.stiffening, problem.horizon.qp.standstill
    if stiffening.any():  # another model's may have more rows
        spare = tables.roomy * (problem.layout.size - len(standstill))
        tables.matrix(
            "standstill", np.pad(standstill, [(0, max(spare, not len(standstill))), (0, 0)])
        )
    return {
        "stiffening": stiffening,
        "before_model": [],
        "functions": [],
        "kernels": ["estimator.c", "linear.c"],
        "problems": problems,
        "target_rows": problem.target.qp.rows,
        "macros": {
            "MIX": problem.target.qp.M.shape[1],
            "VARIABLES": problem.horizon.qp.M.shape[1],
            "QUANTUM": quantum,
            "TARGET_PASSES": problem.target.passes,
            "HOLDS_INPUTS": int(len(problem.cost.blocks) < problem.cost.horizon),
        },
        "size": {"unknowns": problems["horizon"]["variables"]},
    }
