"""The result of one step of a controller."""

from typing import Any, NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.base import Backend, Solution, Status
from rtmpc.tracking.kinds import TrackingProblem
from rtmpc.tracking.problem import SOFTENED


class Limit(NamedTuple):
    """A limit that shapes the plan."""

    kind: str  # the argument of MPC that set it, such as "output_limits"
    channel: int  # or the row of a polytope
    side: str  # "low" or "high"
    stage: int  # samples from now
    excess: float  # by how much the plan exceeds it, in the user's units


class Target(NamedTuple):
    """The reachable steady state that is nearest to the reference."""

    u: Array
    y: Array


class Step:
    """``u`` is the input to apply now. ``ok`` is true if ``status`` is ``Status.OK``.

    The other attributes are worked out when first read, so they cost nothing otherwise. If the
    step fell back on its last plan, nothing was predicted: ``prediction`` and ``target`` are NaN.
    """

    # MPC.step fills these in itself, since even a constructor's call would show in its time.
    __slots__ = ("_record", "_source", "status", "u")
    status: Status
    u: Array
    _record: Any
    _source: tuple[Backend, TrackingProblem]

    @property
    def _problem(self) -> TrackingProblem:
        return self._source[1]

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    @property
    def plan(self) -> Array:
        """The inputs planned from now on, one row for each sample of the horizon."""
        limits = self._problem.limits.input
        plan = np.clip(
            self._problem.plant.u.outward(self._solution().plan), limits.low, limits.high
        )
        plan[0] = self.u
        return plan

    @property
    def prediction(self) -> Array:
        """The outputs expected from the next sample on, one row for each sample of the horizon."""
        plant = self._problem.plant
        return plant.y.outward((self._problem.prediction @ self._point()).reshape(-1, plant.p))

    @property
    def target(self) -> Target:
        """Where the plant is being steered to. Its ``y`` is the reference, if that is in reach."""
        problem, point = self._problem, self._point()
        u, y = np.split(problem.steady @ point[: problem.layout.size], [problem.plant.m])
        return Target(problem.plant.u.outward(u), problem.plant.y.outward(y))

    @property
    def active(self) -> list[Limit]:
        """The limits that hold the plan back, the softened ones among them."""
        return [limit for limit, _ in self._limits()]

    @property
    def softened(self) -> list[Limit]:
        """The limits that the plan exceeds: hard ones at all, soft ones by 0.1% of the range."""
        return [limit for limit, exceeded in self._limits() if exceeded]

    @property
    def iterations(self) -> int | None:
        """Iterations of the QP solver, where the back end reports them."""
        return self._solution().iterations

    def _solution(self) -> Solution:
        return self._source[0].solution(self._record)

    def _point(self) -> Array:
        solution = self._solution()
        if solution.unknowns is None:
            return np.full(self._problem.prediction.shape[1], np.nan)
        return np.concatenate([solution.parameters, solution.unknowns])

    def _limits(self) -> list[tuple[Limit, bool]]:
        solution, point, found = self._solution(), self._point(), []
        if solution.unknowns is None:
            return []
        for index in np.flatnonzero(solution.side):
            row, high = self._problem.rows[index], solution.side[index] > 0
            value = float(row.expression @ point)
            excess = max(value - row.high if high else row.low - value, 0) * row.relaxable
            exceeded = row.relaxable if self.status is Status.INFEASIBLE else excess > SOFTENED
            limit = Limit(
                row.kind,
                row.channel,
                "high" if high else "low",
                row.stage,
                float(excess * row.unit),
            )
            found.append((limit, bool(exceeded)))
        return found

    def __repr__(self) -> str:
        return f"<Step: u={self.u}, {self.status}>"
