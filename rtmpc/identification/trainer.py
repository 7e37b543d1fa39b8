"""Training one network on one part of the data, and scoring it on the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification import holdout, ssnno
from rtmpc.identification.descent import Penalty, Point, descend, segments
from rtmpc.identification.free_run import FreeRun
from rtmpc.identification.realisation import Record
from rtmpc.identification.scoring import size
from rtmpc.identification.seeding import revived
from rtmpc.models.nonlinear import likely_start

# Weights on the squared parameters, beside the mean square error in standardised units. Each fit
# starts from the one before, so the nonlinear part grows only as far as the data bears out.
DECAYS = (1e-3, 2e-4, 4e-5, 8e-6, 1.6e-6, 3e-7, 6e-8)
STRENGTHS = (0.01, 0.03, 0.1)  # of the price on states, in mean square errors
_TYPICAL = 32  # states kept to say where a run may start


@dataclass(frozen=True, eq=False)
class Trained:
    run: FreeRun
    point: Point
    decay: float
    trained: float  # errors, as for linear candidates
    unseen: float
    order: int  # less the states that are idle

    @property
    def error(self) -> float:
        return float(0.7 * np.log(self.unseen + 1e-7) + 0.3 * np.log(self.trained + 1e-7))

    @property
    def typical(self) -> Array:
        return typical(self.point.states)


def typical(states: Array) -> Array:
    return states[np.linspace(0, len(states) - 1, _TYPICAL).astype(int)]


class Trainer:
    """Records here have no column of ones."""

    def __init__(
        self,
        run: FreeRun,
        fitted: Sequence[Record],
        aside: Sequence[Record],
        iterations: int,
        deadline: float,
    ) -> None:
        self.run, self.parts, self.aside = run, segments(fitted), aside
        self.iterations, self.deadline = iterations, deadline

    def started(self, theta: Array, states: Array, noise: float = 0.1) -> Point:
        """With each segment begun where its first outputs say, among ``states``."""
        starts = [self._start(theta, part.v, part.y[:50], states, noise) for part in self.parts]
        return Point.at(self.run, self.parts, theta, np.array(starts))

    def path(
        self, point: Point, decays: Sequence[float], rng: np.random.Generator, whole: bool = False
    ) -> Iterator[Trained]:
        """Fits under ever less decay, until two in a row have brought nothing; or the ``whole`` way."""
        errors: list[float] = []
        for decay in decays:
            theta = revived(self.run.shape, point.theta, rng) if errors else point.theta
            point = Point.at(self.run, self.parts, theta, point.starts)
            found = self.scored(self.fit(point, Penalty(self.decay(decay))), decay)
            yield found
            point, errors = found.point, [*errors, found.error]
            if not whole and len(errors) > 2 and min(errors[-2:]) > min(errors[:-2]) - 0.005:
                return

    def thinned(self, start: Trained, kind: str, tolerance: float) -> Iterator[Trained]:
        """Fits under a rising price on the states, each with the order that it leaves."""
        point, square = start.point, start.trained**2 + 1e-6
        for strength in STRENGTHS:
            # Without decay on the weights that read it, a state could shrink and keep its effect.
            decay = max(start.decay, 0.1 * strength * square)
            penalty = ssnno.sparse(self.run.shape, self.decay(decay), kind, strength * square)
            point = self.fit(point, penalty)
            yield self.scored(point, decay, len(ssnno.active(point.states, tolerance)))

    def decay(self, weight: float) -> Array:
        """``weight`` on the parameters, but next to none on what the linear model has shown."""
        shape, decay = self.run.shape, np.full(self.run.shape.size, weight)
        blocks = shape.unpack(decay)
        for part in shape.parts:
            blocks[f"{part}_bias"] *= 1e-3
        if shape.linear_part and shape.lags:
            blocks["f_linear"] *= 1e-3
        elif shape.linear_part:
            blocks["f_linear"][np.diag_indices(shape.order)] *= 1e-3
        return decay

    def fit(self, point: Point, penalty: Penalty) -> Point:
        return descend(self.run, self.parts, point, penalty, self.iterations, self.deadline)

    def scored(self, point: Point, decay: float, order: int | None = None) -> Trained:
        trained = unseen = size(point.errors)
        if self.aside and np.abs(point.states).max() < 1e6:
            errors = []
            for v, y, _ in self.aside:
                first = holdout.warmup(len(y))
                start = self._start(point.theta, v, y[:first], point.states, trained)
                errors.append((self.run(point.theta, start, v).y - y)[first:])
            unseen = size(np.vstack(errors))
        return Trained(self.run, point, decay, trained, unseen, order or self.run.shape.order)

    def _start(self, theta: Array, v: Array, y: Array, states: Array, noise: float) -> Array:
        def outputs(x0: Array) -> Array:
            return self.run(theta, x0, v[: len(y)]).y

        return likely_start(outputs, y, typical(states), np.full(y.shape[1], noise + 1e-6))
