"""A parametric QP solved by DAQP, through CasADi."""

import casadi
import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.backends.base import Outcome, Status
from rtmpc.ocp.qp import PRICE_SHARES, QP, stiffened

_SOLVED, _ITERATION_LIMIT = 1, -4  # DAQP's exit flags
_NO_LIMIT = 1e30
_MET = 1e-6  # the most by which a solution may miss a row


class Solver:
    """Solves the problem as it is stated, with a slack variable for each soft row.

    It shares neither the factorisation nor the handling of soft rows with the C kernel, which
    is what makes it a reference for that.
    """

    def __init__(self, qp: QP, max_iterations: int) -> None:
        self._qp = qp
        self._strict = _Form(qp, qp.softness > 0, max_iterations)
        self._relaxed = _Form(qp, qp.relaxed > 0, max_iterations) if qp.can_relax else None

    def solve(self, parameters: Array) -> Outcome:
        qp = self._qp
        cost = float(np.sum((qp.standstill @ parameters) ** 2))
        for share in PRICE_SHARES if cost else [0.0]:
            softness = stiffened(qp.softness, qp.stiffening, share * cost)
            found = self._strict.solve(parameters, softness)
            if found.status is not Status.SOLVER_FAILURE:
                return found
        if self._relaxed is None:
            return found
        found = self._relaxed.solve(parameters, qp.relaxed)
        return found._replace(status=Status.INFEASIBLE) if found.status is Status.OK else found


class _Form:
    """The problem with a slack variable on each of the ``soft`` rows."""

    def __init__(self, qp: QP, soft: Array, max_iterations: int) -> None:
        self._qp, self._soft = qp, soft
        self._gradient = qp.F.T @ qp.Fp
        # DAQP passes over rows that no unknown reaches, so those are judged here.
        self._rows = qp.G.any(axis=1) | soft
        self._is_capped = max_iterations < qp.ample_iterations
        self._H = casadi.DM(linalg.block_diag(qp.F.T @ qp.F, np.eye(soft.sum())))
        self._set_softness(1.0 * soft)
        options = {
            "primal_tol": 1e-10,
            "zero_tol": 1e-16,
            "progress_tol": 1e-18,
            "cycle_tol": 100,
            "iter_limit": max_iterations + 1,
        }
        self._solver = casadi.conic(
            "qp",
            "daqp",
            {"h": self._H.sparsity(), "a": self._G.sparsity()},
            {"error_on_fail": False, "daqp": options},
        )

    def _set_softness(self, softness: Array) -> None:
        self._softness = softness
        self._dense = np.hstack([self._qp.G, np.diag(np.sqrt(softness))[:, self._soft]])
        self._G = casadi.DM(self._dense[self._rows])

    def solve(self, parameters: Array, softness: Array) -> Outcome:
        """SOLVER_FAILURE also stands for rows that conflict."""
        qp, rows = self._qp, self._rows
        if (softness != self._softness).any():
            self._set_softness(softness)
        base = qp.Gp @ parameters
        found = self._solver(
            h=self._H,
            g=np.pad(self._gradient @ parameters, (0, int(self._soft.sum()))),
            a=self._G,
            lba=np.maximum(qp.low - base, -_NO_LIMIT)[rows],
            uba=np.minimum(qp.high - base, _NO_LIMIT)[rows],
        )
        flag, side = self._solver.stats()["return_status"], np.zeros(len(rows), np.int8)
        failure = Outcome(Status.SOLVER_FAILURE, None, base, side.copy())
        if flag == _ITERATION_LIMIT and self._is_capped:
            return failure._replace(status=Status.ITERATION_LIMIT)
        solution = found["x"].full().ravel()
        side[rows] = np.sign(np.nan_to_num(found["lam_a"].full().ravel()))
        if flag != _SOLVED or not self._meets_rows(base, solution):
            # Among nearly dependent rows DAQP can cycle, or give up on a problem that has a
            # solution. So its failure proves nothing.
            solution, side[rows] = self._without_daqp(parameters)
            if not self._meets_rows(base, solution):
                return failure
        unknowns = solution[: qp.F.shape[1]]
        return Outcome(Status.OK, unknowns, base + qp.G @ unknowns, side)

    def _meets_rows(self, base: Array, solution: Array) -> bool:
        values = base + self._dense @ solution
        return bool(
            np.isfinite(values).all()
            and (np.maximum(values - self._qp.high, self._qp.low - values) <= _MET).all()
        )

    def _without_daqp(self, parameters: Array) -> tuple[Array, Array]:
        """The solution, if there is one, and the side that each row is held at."""
        qp, slacks = self._qp, int(self._soft.sum())
        Q, R = np.linalg.qr(qp.F)
        inverse = linalg.block_diag(np.linalg.inv(R), np.eye(slacks))
        free = inverse @ np.pad(-Q.T @ (qp.Fp @ parameters), (0, slacks))
        values = qp.Gp @ parameters + self._dense @ free
        low, high = (qp.low - values)[self._rows], (qp.high - values)[self._rows]
        shortest, side = least_distance(self._dense[self._rows] @ inverse, low, high)
        return free + inverse @ shortest, side


def least_distance(M: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The shortest v with low <= M v <= high, and the side that each row is held at.

    If there is none, the v returned misses some row or is NaN.

    This is algorithm LDP of Lawson and Hanson,
    Solving Least Squares Problems, chapter 23. It is slow, but works on orthogonal factors, so
    it keeps twice the digits that a method on M M' does.
    """
    for give in (1e-10, 1e-9, 1e-8):  # rounding may still decide a tie wrongly, which then shows
        v, held = _perturbed(M, low, high, give)
        if np.isfinite(v).all():
            break
    return v, held


def _perturbed(M: Array, low: Array, high: Array, give: float) -> tuple[Array, Array]:
    from scipy.optimize import nnls

    v, held = np.zeros(M.shape[1]), np.zeros(2 * len(M), np.int8)
    bounds = np.append(low, -high)
    rows = np.flatnonzero(np.isfinite(bounds) & np.tile(M.any(axis=1), 2))
    A = np.vstack([M, -M])[rows]
    lengths = np.linalg.norm(A, axis=1)
    A, b = A / lengths[:, None], bounds[rows] / lengths
    size, active = b.max(initial=0), np.zeros(len(b), bool)
    for _ in range(2):  # it is most accurate when v has a length near one, which one pass tells
        if not 0 < size < _NO_LIMIT:
            break
        # Each row gives way by its own tiny amount, so that few ties are left for rounding to
        # decide: the perturbation method for degeneracy.
        loose = b / size - np.linspace(give / 10, give, len(b))
        try:
            dual = nnls(np.vstack([A.T, loose]), np.eye(len(v) + 1)[-1], maxiter=30 * len(b))[0]
        except RuntimeError:
            break
        active = dual > 0
        held[rows] = active
        v = np.linalg.lstsq(A[active], b[active])[0]
        size = np.linalg.norm(v)
    if active.any() and nnls(A[active].T, v, maxiter=30 * len(b))[1] > 1e-6 * size:
        v = np.full(len(v), np.nan)  # it would need a negative multiplier, so is not the shortest
    return v, held[len(M) :] - held[: len(M)]
