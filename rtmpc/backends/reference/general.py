"""The ``casadi`` back end for any cost and constraints: multiple shooting, solved by IPOPT."""

from typing import Any

import casadi
import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.base import Outcome, Status
from rtmpc.backends.reference.ekf import ExtendedReference, NoValue, sane
from rtmpc.backends.reference.ipopt import OPTIONS
from rtmpc.formulation.general import LARGEST_PARAMETER, GeneralProblem
from rtmpc.formulation.stages import OCP

_FEASIBLE = 1e-6  # of its scale, by which a constraint may be exceeded and count as met
_LENIENT = 0.1  # what a soft limit with no price of its own counts for, beside a hard one
_FAR = 1e6  # in an input's scale: where it is stopped if it has no limit


class Program:
    """Its unknowns are the states and inputs of the points, and two slacks for each of the user's
    rows. A hard row's are zero, unless the rows conflict."""

    def __init__(self, problem: GeneralProblem) -> None:
        plant, at, N, ocp = problem.plant, problem.layout, problem.stages, problem.ocp
        n, nz, self._problem = plant.n, plant.n + plant.m, problem
        parameters, Z = casadi.MX.sym("p", at.size), casadi.MX.sym("z", nz, N + 1)
        loads = casadi.DM(problem.loads) @ parameters[at["estimate"]][n:, :]
        d = casadi.reshape(parameters[at["d"], :], plant.nd, N + 1)
        given = casadi.reshape(parameters[at["given"]], -1, N + 1)[: ocp.running.numel_in(5), :]
        points, balance = [], []
        for j in range(N + 1):
            x, u = Z[:n, j], Z[n:, min(j + 1, N)]
            column = casadi.vertcat(x, u + loads[: plant.m], d[:, j])
            y = ocp.dynamics.h(column) + loads[plant.m :] if ocp.reads(3) else np.zeros(plant.p)
            stage = ocp.terminal if j == N else ocp.running if j else _first_stage(ocp)
            residuals, cost, rows = stage(x, u, u - Z[n:, j], y, d[:, j], given[:, j])
            points.append(casadi.vertcat(Z[:, j], casadi.sumsqr(residuals) + cost, rows))
            if j < N:
                balance.append(ocp.dynamics.f(column) - Z[:n, j + 1])
                balance += [] if problem.is_free[j] else [u - Z[n:, j]]
        values = []
        for row in problem.rows:
            entries = np.flatnonzero(row.expression).tolist()
            point = points[row.stage + (not row.relaxable)]
            if row.kind == "move_limits":
                point = point - points[row.stage]
            values.append(casadi.dot(row.expression[entries], point[entries]))
        cost, rows = sum(point[nz] for point in points), casadi.vertcat(*values)

        own = [
            ocp.conditions[i - len(problem.constraints)]
            for i, row in zip(problem.constraint_of_row, problem.rows, strict=True)
            if row.relaxable
        ]
        self._own = np.array([row.relaxable for row in problem.rows])
        self._boxed = np.array([row.kind == "input_limits" for row in problem.rows])
        self._low, self._high = np.array([(row.low, row.high) for row in problem.rows]).T
        self._price = np.array([each.price for each in own])
        self._lenient = np.array([each.lenient for each in own], bool)
        over, under, scales, prices = (casadi.MX.sym(name, len(own)) for name in "ousp")
        weight, z = casadi.MX.sym("weight"), casadi.vec(Z)
        mine, others = (
            np.flatnonzero(each).tolist() for each in (self._own, ~self._own & ~self._boxed)
        )
        nlp = {
            "x": casadi.vertcat(z, over, under),
            "p": casadi.vertcat(parameters, weight, scales, prices),
            "f": weight * cost + casadi.dot(prices, over + under),
            "g": casadi.densify(
                casadi.vertcat(*balance, rows[others, :], rows[mine, :] / scales - over + under)
            ),
        }
        self.runaway = np.zeros(0, int)  # the inputs that the last solve drove beyond all bounds
        self._balances = casadi.vertcat(*balance).numel()
        self._solver = casadi.nlpsol("nlp", "ipopt", nlp, OPTIONS)
        self._values = casadi.Function("values", [z, parameters], [casadi.vertcat(*points), rows])
        slopes = [casadi.gradient(cost, z), casadi.jacobian(rows[mine, :], z)]
        self._slopes = casadi.Function("slopes", [z, parameters], slopes)

    def solve(self, parameters: Array, guess: Array) -> Outcome:
        """``guess`` has (x, u) for each point. The first is the present one."""
        start = guess + 1e-4 * np.cos(np.arange(guess.size)).reshape(guess.shape)  # off any kink
        start[0] = guess[0]
        weight, scales = self._scales(parameters, start)
        soft = np.isfinite(self._price)
        prices = np.where(soft, self._price, 0) * scales * weight
        room = np.where(soft, np.inf, 0)
        status, z, _ = self._run(parameters, start, weight, scales, prices, room)
        if status is not Status.OK and not soft.all():
            # First the least excess that the hard rows allow, and then the least cost with that.
            charges = np.where(soft, 1e-9, np.where(self._lenient, _LENIENT, 1))
            status, z, excess = self._run(parameters, start, 0.0, scales, charges, room + np.inf)
            if status is Status.OK:
                room = np.where(soft, np.inf, excess + 0.1 * _FEASIBLE)
                better = self._run(parameters, z, weight, scales, prices, room)
                status, z, _ = (
                    better
                    if better[0] is Status.OK or excess[~soft].max() <= _FEASIBLE
                    else (status, z, excess)
                )
        points, values = (each.full().ravel() for each in self._values(z.ravel(), parameters))
        if status is not Status.OK or not np.isfinite(points).all():
            failure = Status.SOLVER_FAILURE if status is Status.OK else status
            return Outcome(failure, None, np.zeros(0), np.zeros(len(values), np.int8))
        near = np.full(len(values), 1e-7)
        near[self._own] = _FEASIBLE * scales
        side = (values > self._high - near).astype(np.int8) - (values < self._low + near)
        broken = self._own & ((values > self._high + near) | (values < self._low - near))
        side[broken] *= 2
        side[self._own & (self._low == self._high) & ~broken] = 1
        fails = (broken[self._own] & ~soft & ~self._lenient).any()
        return Outcome(Status.INFEASIBLE if fails else Status.OK, points, values, side)

    def _scales(self, parameters: Array, start: Array) -> tuple[float, Array]:
        """IPOPT's tolerances are absolute, so the cost and the rows get slopes of about one."""
        near = [self._slopes(start.ravel() + shift, parameters) for shift in (0, 0.1)]
        gradient, jacobian = (
            np.max([np.nan_to_num(np.abs(each[i].full()), posinf=0) for each in near], axis=0)
            for i in (0, 1)
        )
        which = np.array(self._problem.constraint_of_row)[self._own]
        by_row = jacobian.max(axis=1, initial=0)
        scales = np.array([by_row[which == i].max() or 1.0 for i in which])
        return 1 / (gradient.max() or 1.0), scales

    def _run(
        self,
        parameters: Array,
        start: Array,
        weight: float,
        scales: Array,
        prices: Array,
        room: Array,
    ) -> tuple[Status, Array, Array]:
        plant, inputs = self._problem.plant, self._problem.guards.input_region
        low, high = np.full((2, *start.shape), [[[-np.inf]], [[np.inf]]])
        low[:, plant.n :], high[:, plant.n :] = np.clip([inputs.low, inputs.high], -_FAR, _FAR)
        low[0] = high[0] = start[0]
        sides = [side[self._own] for side in (self._high, self._low)]
        rooms = np.concatenate([np.where(np.isfinite(side), room, 0) for side in sides])
        others, zeros = ~self._own & ~self._boxed, np.zeros(self._balances)
        found = (
            self._solver(
                x0=np.append(start, np.zeros(len(rooms))),
                p=np.concatenate([parameters, [weight], scales, prices]),
                lbx=np.append(low, np.zeros(len(rooms))),
                ubx=np.append(high, rooms),
                lbg=np.concatenate([zeros, self._low[others], sides[1]]),
                ubg=np.concatenate([zeros, self._high[others], sides[0]]),
            )["x"]
            .full()
            .ravel()
        )
        stats, z = self._solver.stats(), found[: start.size].reshape(start.shape)
        self.runaway = np.flatnonzero((np.abs(z[1:, plant.n :]) > 0.99 * _FAR).any(axis=0))
        status = Status.OK if stats["success"] and not len(self.runaway) else Status.SOLVER_FAILURE
        if stats["return_status"] == "Maximum_Iterations_Exceeded":
            status = Status.ITERATION_LIMIT
        return status, z, found[start.size :].reshape(2, -1).sum(axis=0)

    def unbounded_inputs(self, given: Array) -> set[int]:
        """Those that the cost drives beyond all bounds, from the operating point."""
        problem, plant = self._problem, self._problem.plant
        parameters = np.zeros(problem.layout.size)
        parameters[problem.layout["given"]] = np.tile(given, problem.stages + 1)
        start = np.full((problem.stages + 1, plant.n + plant.m), 1e-4)
        weight, scales = self._scales(parameters, start)
        soft = np.isfinite(self._price)
        prices = np.where(soft, self._price, 0) * scales * weight
        self._run(parameters, start, weight, scales, prices, np.where(soft, np.inf, 0))
        return set(self.runaway.tolist()) if self._solver.stats()["success"] else set()


def _first_stage(ocp: OCP) -> casadi.Function:
    """Without the rows on the present state, which no plan can change, and may have no slope."""
    residuals, cost, rows = ocp.running(*(given := ocp.symbols()))
    rows = casadi.vertcat(rows[: ocp.mixed, :], casadi.SX.zeros(rows.numel() - ocp.mixed))
    return casadi.Function("first", given, [residuals, cost, rows])


class GeneralReference(ExtendedReference[GeneralProblem]):
    def __init__(self, problem: GeneralProblem) -> None:
        self._program = Program(problem)
        self._points: Any = None
        super().__init__(problem)

    def clear(self) -> None:
        super().clear()
        self._knows_parameters = False

    def _begin(self, at_rest: bool) -> bool:
        problem, p, at, n = self._problem, self._p, self._at, self._n
        estimate, measured = p[at["estimate"]], p[at["measured"]]
        estimate[:], self._points = 0, None
        if not self._knows_input:
            self._note_input(self._outward(0 * self._last))
        if problem.filter:
            x = problem.first_state @ np.append(measured, p[at["d"]][: problem.plant.nd])
            estimate[:n] = self._matched(np.append(x, p[at["applied"]]), measured)[:n]
            self._covariance = problem.filter.covariance
        else:
            estimate[:] = measured
        return sane(estimate)

    def _pose(self) -> tuple[bool, Status]:
        stored = self._p[self._at["given"]].reshape(self.reference.shape)
        if good := bool((np.abs(self.reference) <= LARGEST_PARAMETER).all()):
            stored[:], self._knows_parameters = self.reference, True
        else:  # the last good ones stand, one sample on
            stored[:-1] = stored[1:].copy()
        return (
            good,
            Status.OK if self._running and self._knows_parameters else Status.SOLVER_FAILURE,
        )

    def _find_plan(self) -> Outcome:
        problem, p, at, n, nz = self._problem, self._p, self._at, self._n, self._nz
        now = np.append(p[at["estimate"]][:n], p[at["last"]])
        guesses = [np.tile(now, (problem.stages + 1, 1))]
        if (last := self._points) is not None:
            guesses.insert(0, np.vstack([now, last[2:, :nz], last[-1, :nz]]))
        else:
            guesses.insert(0, self._held(now))
        self._points = None
        for guess in guesses:
            if (found := self._program.solve(p, guess)).unknowns is not None:
                self._points = found.unknowns.reshape(-1, problem.point)
                self._plan = self._points[1:, n:nz].copy()
                break
        return found

    def _held(self, now: Array) -> Array:
        """The run of the model under the present input, as far as it has a value."""
        run = [now]
        for j in range(self._problem.stages):
            try:
                run.append(np.append(self._evaluate(self._f, run[-1], j)[0], now[self._n :]))
            except NoValue:
                run.append(run[-1])
        return np.array(run)
