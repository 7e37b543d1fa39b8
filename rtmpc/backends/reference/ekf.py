"""The extended Kalman filter of the ``casadi`` back end."""

from typing import Any, TypeVar

import casadi
import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.backends import constants
from rtmpc.backends.reference.step import Reference
from rtmpc.estimation.sensors import FARTHEST
from rtmpc.formulation.base import Stagewise

Kind = TypeVar("Kind", bound=Stagewise)


class NoValue(Exception):
    """The model gives NaN, or something absurd."""


class ExtendedReference(Reference[Kind]):
    def __init__(self, problem: Kind) -> None:
        plant, dynamics = problem.plant, problem.dynamics
        self._n, self._nz = plant.n, plant.n + plant.m
        self._f, self._h = (_with_jacobian(each, self._nz) for each in (dynamics.f, dynamics.h))
        self._covariance: Array = np.zeros(0)
        super().__init__(problem)

    def _evaluate(self, function: Any, z: Array, stage: int = 0) -> tuple[Array, Array]:
        """The next state or the output, loads included, and its derivatives by z = (x, u)."""
        problem, n = self._problem, self._n
        loads = problem.loads @ self._p[self._at["estimate"]][n:]
        z = z[: self._nz] + np.pad(loads[: problem.plant.m], (n, 0))
        d = self._p[self._at["d"]].reshape(self.d.shape)[stage * problem.preview]
        value, jacobian = (part.full() for part in function(np.append(z, d)))
        # With no Jacobian here, take one nearer the operating point.
        for share in constants.NEARBY * constants.NEARBY_GROWTH ** np.arange(3):
            if not sane(jacobian):
                z = z * (1 - share)
                jacobian = function(np.append(z, d))[1].full()
        if not (sane(value) and sane(jacobian)):
            raise NoValue
        return value.ravel() + (loads[problem.plant.m :] if function is self._h else 0), jacobian

    def _at_estimate(self, function: Any) -> tuple[Array, Array]:
        """The same at the estimate, with derivatives by the estimate."""
        n, p, at = self._n, self._p, self._at
        on_inputs, on_outputs = np.vsplit(self._problem.loads, [self._problem.plant.m])
        value, jacobian = self._evaluate(
            function, np.append(p[at["estimate"]][:n], p[at["applied"]])
        )
        by_loads = jacobian[:, n:] @ on_inputs + (on_outputs if function is self._h else 0)
        return value, np.hstack([jacobian[:, :n], by_loads])

    def _predict(self) -> bool:
        estimate, kalman = self._p[self._at["estimate"]], self._problem.filter
        try:
            estimate[: self._n], jacobian = self._at_estimate(self._f)
        except NoValue:
            return False
        if kalman:
            F = np.vstack([jacobian, np.eye(len(estimate))[self._n :]])
            self._covariance = F @ self._covariance @ F.T + kalman.process_noise
        return True

    def _expect(self) -> Array | None:
        if not self._problem.filter:
            return self._p[self._at["estimate"]].copy()
        try:
            expected, self._shown = self._at_estimate(self._h)
        except NoValue:
            return None
        return expected

    def _correct(self, error: Array) -> bool:
        estimate, kalman = self._p[self._at["estimate"]], self._problem.filter
        if not kalman:
            estimate[:] = self._p[self._at["measured"]]
            return True
        H, P = self._shown, self._covariance
        try:
            gain = linalg.cho_solve(linalg.cho_factor(H @ P @ H.T + kalman.sensor_noise), H @ P).T
        except (linalg.LinAlgError, ValueError):
            return False
        estimate += gain @ error
        P = P - gain @ H @ P
        self._covariance = (P + P.T) / 2
        return sane(estimate) and bool((np.diag(P) >= 0).all())

    def _matched(self, z: Array, y: Array, stage: int = 0) -> Array:
        """``z`` with its state moved, by as little as will do, to where the output is ``y``."""
        best, furthest = z, np.inf
        for _ in range(constants.MATCH_ITERATIONS):
            try:
                value, jacobian = self._evaluate(self._h, z, stage)
            except NoValue:
                break
            if np.abs(value - y).max() > furthest:
                break
            best, furthest, C = z, np.abs(value - y).max(), jacobian[:, : self._n]
            step = C.T @ np.linalg.solve(
                C @ C.T + constants.MATCH_DAMPING * np.eye(len(C)), y - value
            )
            z = z + np.pad(step, (0, len(z) - self._n))
        return best


def _with_jacobian(function: Any, count: int) -> Any:
    column = casadi.MX.sym("in", function.numel_in(0))
    value = function(column)
    return casadi.Function("g", [column], [value, casadi.jacobian(value, column)[:, :count]])


def sane(values: Array) -> bool:
    return bool((np.abs(values) <= FARTHEST).all())
