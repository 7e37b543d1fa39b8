"""The ``casadi`` back end for nonlinear models: an extended Kalman filter, and IPOPT."""

from typing import Any

import casadi
import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.backends import constants
from rtmpc.backends.base import Outcome, Status
from rtmpc.backends.reference.ipopt import plan_program, target_program
from rtmpc.backends.reference.step import Reference
from rtmpc.estimation.sensors import FARTHEST
from rtmpc.tracking.nonlinear import NonlinearProblem


class _NoValue(Exception):
    """The model gives NaN, or something absurd."""


class NonlinearReference(Reference[NonlinearProblem]):
    def __init__(self, problem: NonlinearProblem) -> None:
        plant = problem.plant
        self._n, self._nz = plant.n, plant.n + plant.m
        self._f, self._h = (
            _with_jacobian(each, self._nz) for each in (problem.dynamics.f, problem.dynamics.h)
        )
        self._target, self._horizon = target_program(problem), plan_program(problem)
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
            if not _sane(jacobian):
                z = z * (1 - share)
                jacobian = function(np.append(z, d))[1].full()
        if not (_sane(value) and _sane(jacobian)):
            raise _NoValue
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
        except _NoValue:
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
        except _NoValue:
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
        return _sane(estimate) and bool((np.diag(P) >= 0).all())

    def _begin(self, at_rest: bool) -> bool:
        problem, p, at, n = self._problem, self._p, self._at, self._n
        estimate, target, measured = p[at["estimate"]], p[at["target"]], p[at["measured"]]
        estimate[:] = target[:] = p[at["nominal_input"]] = 0
        self._unknowns: Array | None = None
        self._terminal, self._sweeps = problem.weights.terminal, problem.cost.horizon
        self._trusted = 0  # samples until a target that misses is sought again
        if problem.filter:
            self._seek(measured)
            self._covariance, self._trusted = problem.filter.covariance, 0
        if not self._knows_input:
            guesses = problem.filter and problem.model.training
            self._note_input(self._outward(target[n : self._nz] if guesses else 0 * self._last))
        p[at["nominal_input"]] = p[at["last"]]
        z = np.append(target[:n], p[at["applied"]])
        estimate[:n] = self._matched(z, measured)[:n] if problem.filter else measured
        if at_rest:
            self._find_loads()
            target[: self._nz] = np.append(estimate[:n], p[at["applied"]])
        return _sane(estimate)

    def _matched(self, z: Array, y: Array, stage: int = 0) -> Array:
        """``z`` with its state moved, by as little as will do, to where the output is ``y``."""
        best, furthest = z, np.inf
        for _ in range(constants.MATCH_ITERATIONS):
            try:
                value, jacobian = self._evaluate(self._h, z, stage)
            except _NoValue:
                break
            if np.abs(value - y).max() > furthest:
                break
            best, furthest, C = z, np.abs(value - y).max(), jacobian[:, : self._n]
            step = C.T @ np.linalg.solve(
                C @ C.T + constants.MATCH_DAMPING * np.eye(len(C)), y - value
            )
            z = z + np.pad(step, (0, len(z) - self._n))
        return best

    def _find_loads(self) -> None:
        """Find the state and loads under which the model rests at the measurement."""
        estimate, n = self._p[self._at["estimate"]], self._n
        before = estimate.copy()
        try:
            for _ in range(constants.LOAD_ITERATIONS * (len(estimate) > n)):
                (x, F), (y, H) = self._at_estimate(self._f), self._at_estimate(self._h)
                residual = np.append(x - estimate[:n], y - self._p[self._at["measured"]])
                step = np.linalg.lstsq(np.vstack([F - np.eye(*F.shape), H]), residual)[0]
                estimate -= step * min(1, constants.STRIDE / (np.abs(step).max() or 1.0))
                if np.abs(step).max() < 1e-9:
                    return
        except _NoValue:
            pass
        estimate[:] = before

    def _settle(self, guess: Array, reference: Array) -> Outcome:
        p = self._p.copy()
        set_point = p[self._at["set_point"]]
        set_point[:] = reference
        for _ in range(self._problem.seeking.passes):
            found = self._target.solve(np.append(p, guess), guess)
            if found.unknowns is None:
                break
            guess = found.unknowns
            set_point += reference - guess[self._nz :]
        return found

    def _seek(self, reference: Array) -> Status:
        target, problem = self._p[self._at["target"]], self._problem
        weight = problem.seeking.weight[problem.plant.m :, problem.plant.m :]

        def distance(point: Array) -> float:
            residual = point[self._nz :] - reference
            return float(residual @ weight @ residual)

        found = self._settle(target, reference)
        if found.unknowns is None and target.any():
            found = self._settle(0 * target, reference)
        if found.unknowns is None:
            return found.status
        target[:] = found.unknowns
        if self._trusted:
            self._trusted -= 1
        elif distance(target) > constants.ELSEWHERE:
            # Steady states can lie apart. Try from the operating point, moved to the reference.
            self._trusted = constants.PATIENCE - 1
            start = self._matched(0 * target, reference, problem.cost.horizon)
            other = self._settle(start, reference).unknowns
            if other is not None and distance(other) < constants.CLEARLY_NEARER * distance(target):
                target[:], self._sweeps = other, problem.cost.horizon
        return Status.OK

    def _find_target(self, set_point: Array) -> Status:
        if (self._p[self._at["set_point"]] != set_point).any():
            self._p[self._at["set_point"]] = set_point
            self._trusted, self._sweeps = 0, self._problem.cost.horizon
        status = self._seek(set_point)
        if status is not Status.OK:
            self._unknowns = None
        return status

    def _follow_target(self) -> None:
        """Take the terminal weight a few steps of the Riccati recursion on, at the target."""
        problem, n, m = self._problem, self._n, self._problem.plant.m
        weights, target, P = problem.weights, self._p[self._at["target"]], self._terminal
        if P is None or not weights.follows_target:
            return
        try:
            F, C = (self._evaluate(g, target, problem.cost.horizon)[1] for g in (self._f, self._h))
            A, B = np.pad(F[:, :n], (0, m)), np.vstack([F[:, n:], np.eye(m)])
            R, S = weights.input[-1], weights.move[-1]
            stage = C.T @ weights.output[-1] @ C + linalg.block_diag(weights.state[-1], S)
            for _ in range(self._sweeps + constants.SWEEPS):
                coupling = B.T @ P @ A - np.pad(S, ((0, 0), (n, 0)))
                P = (
                    stage
                    + A.T @ P @ A
                    - coupling.T @ np.linalg.solve(B.T @ P @ B + R + S, coupling)
                )
                P = (P + P.T) / 2
                if not np.abs(P).max() <= problem.weights.largest_terminal:
                    raise _NoValue
        except (_NoValue, np.linalg.LinAlgError):
            P = weights.terminal  # no input can hold this target
        self._terminal, self._sweeps = P, 0

    def _find_plan(self) -> Outcome:
        problem, p, at, nz = self._problem, self._p, self._at, self._nz
        self._follow_target()
        terminal = np.zeros((nz, nz)) if self._terminal is None else self._terminal
        now = np.concatenate([p[at["estimate"]][: self._n], p[at["last"]], p[at["target"]][nz:]])
        guesses = [np.tile(now, problem.cost.horizon + 1)]
        if (last := self._unknowns) is not None:
            guesses.insert(0, np.append(last[problem.point :], last[-problem.point :]))
        for guess in guesses:
            found = self._horizon.solve(np.append(p, terminal), guess)
            if found.unknowns is not None:
                self._plan = found.unknowns.reshape(-1, problem.point)[1:, self._n : nz].copy()
                break
        self._unknowns = found.unknowns
        return found


def _with_jacobian(function: Any, count: int) -> Any:
    column = casadi.MX.sym("in", function.numel_in(0))
    value = function(column)
    return casadi.Function("g", [column], [value, casadi.jacobian(value, column)[:, :count]])


def _sane(values: Array) -> bool:
    return bool((np.abs(values) <= FARTHEST).all())
