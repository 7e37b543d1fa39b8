"""A parametric QP solved by DAQP, through CasADi."""

from typing import Any

import casadi
import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.backends.base import Outcome, Status
from rtmpc.problem.qp import QP

_SOLVED, _ITERATION_LIMIT = 1, -4  # DAQP's exit flags
_NO_LIMIT = 1e30


class Solver:
    """Solves the problem as it is stated, with a slack variable for each soft row.

    It shares neither the factorisation nor the handling of soft rows with the C kernel, which
    is what makes it a reference for that.
    """

    def __init__(self, qp: QP, max_iterations: int) -> None:
        self._qp = qp
        self._gradient = qp.F.T @ qp.Fp
        # DAQP passes over rows that no unknown reaches, so those are judged here.
        self._reached = qp.G.any(axis=1)
        softnesses = [qp.softness, qp.relaxed][: 1 + qp.can_relax]
        self._forms = [self._form(softness, max_iterations) for softness in softnesses]

    def _form(self, softness: Array, max_iterations: int) -> tuple[Any, Any, Any, Array]:
        qp, soft = self._qp, softness > 0
        H = casadi.DM(linalg.block_diag(qp.F.T @ qp.F, np.eye(soft.sum())))
        G = casadi.DM(np.hstack([qp.G, np.diag(np.sqrt(softness))[:, soft]])[self._reached | soft])
        options = {
            "primal_tol": 1e-10,
            "zero_tol": 1e-16,
            "progress_tol": 1e-18,
            "cycle_tol": 100,
            "iter_limit": max_iterations + 1,
        }
        solver = casadi.conic(
            "qp",
            "daqp",
            {"h": H.sparsity(), "a": G.sparsity()},
            {"error_on_fail": False, "daqp": options},
        )
        return solver, H, G, softness

    def solve(self, parameters: Array) -> Outcome:
        qp = self._qp
        base, flag = qp.Gp @ parameters, None
        for (solver, H, G, softness), status in zip(
            self._forms, (Status.OK, Status.INFEASIBLE), strict=False
        ):
            rows = self._reached | (softness > 0)
            found = solver(
                h=H,
                g=np.pad(self._gradient @ parameters, (0, H.shape[0] - qp.F.shape[1])),
                a=G,
                lba=np.maximum(qp.low - base, -_NO_LIMIT)[rows],
                uba=np.minimum(qp.high - base, _NO_LIMIT)[rows],
            )
            flag = solver.stats()["return_status"]
            if flag == _ITERATION_LIMIT:
                break
            if flag != _SOLVED:
                continue
            unknowns = found["x"].full().ravel()[: qp.F.shape[1]]
            values = base + qp.G @ unknowns
            excess = np.maximum(values - qp.high, qp.low - values)[softness == 0]
            if np.isfinite(values).all() and (excess <= 1e-6).all():
                side = np.zeros(len(rows), np.int8)
                side[rows] = np.sign(found["lam_a"].full().ravel())
                return Outcome(status, unknowns, values, side)
        failure = Status.ITERATION_LIMIT if flag == _ITERATION_LIMIT else Status.SOLVER_FAILURE
        return Outcome(failure, None, base, np.zeros(len(base), np.int8))
