"""Training one network on one part of the data, and scoring it on the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification import holdout
from rtmpc.identification.neural import ssnno
from rtmpc.identification.neural.free_run import FreeRun
from rtmpc.identification.neural.initial_weights import revived
from rtmpc.identification.neural.shooting import Fitting, Penalty, Point
from rtmpc.identification.realisation import Record
from rtmpc.identification.scoring import independent_values, size
from rtmpc.models.nonlinear import likely_start

# Weights on the squared parameters, beside the mean square error in standardised units. Each fit
# starts from the one before, so the nonlinear part grows only as far as the data bears out.
DECAYS = (5e-3, 1e-3, 2e-4, 4e-5, 8e-6, 1.6e-6, 3e-7, 6e-8)
# Beyond the data a network is its linear part. Left free, that could turn its gain over unseen.
_FIRM = 1e-3
STRENGTHS = (0.005, 0.03, 0.2, 1.0, 6.0, 36.0)  # of the price on states, in mean square errors
_EVIDENCE = 2.0  # one over the variance that weights are expected to have
_TYPICAL = 32  # states kept to say where a run may start


@dataclass(frozen=True, eq=False)
class Trained:
    run: FreeRun
    anchor: Array
    point: Point
    decay: float
    trained: float  # errors, as for linear candidates
    unseen: float
    order: int  # less the states that are idle
    share: float  # of the errors on the validation data, how many are independent

    @property
    def least_decay(self) -> float:
        """By Bayes' rule: the noise's variance, over the number of independent values."""
        return _EVIDENCE * self.unseen**2 / (self.share * len(self.point.errors))

    @property
    def error(self) -> float:
        return float(0.7 * np.log(self.unseen + 1e-7) + 0.3 * np.log(self.trained + 1e-7))


def typical(states: Array) -> Array:
    return states[np.linspace(0, len(states) - 1, _TYPICAL).astype(int)]


@dataclass(frozen=True, eq=False)
class Trainer:
    """``anchor`` is what the parameters decay to: the linear model, and no hidden layers."""

    fitting: Fitting
    anchor: Array
    aside: Sequence[Record]  # with no column of ones
    iterations: int
    deadline: float

    def started(self, theta: Array, states: Array, noise: float = 0.1) -> Point:
        """With each segment begun where its first outputs say, among ``states``."""
        starts = [self._start(theta, v, y[:50], states, noise) for v, y, _ in self.fitting.parts]
        return self.fitting.at(theta, np.array(starts))

    def fit(self, point: Point, decay: float) -> Trained:
        weights, shape = self._decay(decay), self.fitting.run.shape
        for name, block in shape.unpack(weights).items():
            if name.endswith("_linear") and not shape.lags:
                block[:] = max(decay, _FIRM)
        penalty = Penalty(weights, self.anchor)
        return self.scored(self._descend(point, penalty), decay)

    def path(
        self, point: Point, decays: Sequence[float], rng: np.random.Generator, whole: bool = False
    ) -> Iterator[Trained]:
        """Fits under ever less decay, until two in a row bring nothing; or the ``whole`` way."""
        errors: list[float] = []
        for decay in decays:
            theta = revived(self.fitting.run.shape, point.theta, rng) if errors else point.theta
            yield (found := self.fit(self.fitting.at(theta, point.starts), decay))
            point, errors = found.point, [*errors, found.error]
            if not whole and len(errors) > 2 and min(errors[-2:]) > min(errors[:-2]) - 0.005:
                return

    def thinned(self, start: Trained, kind: str, tolerance: float) -> Iterator[Trained]:
        """Fits under a rising price on the states, each with the order that it leaves."""
        point, square = start.point, start.trained**2 + 1e-6
        for strength in STRENGTHS:
            # Without decay on the weights that read it, a state could shrink and keep its effect.
            decay = 0.3 * strength * square
            plain = Penalty(self._decay(decay), 0 * self.anchor)
            point = self._descend(
                point, ssnno.sparse(start.run.shape, plain, kind, strength * square)
            )
            yield (found := self.scored(point, decay, len(ssnno.active(point.states, tolerance))))
            if found.order == 1 or found.trained > 2 * start.trained:
                return

    def scored(self, point: Point, decay: float, order: int | None = None) -> Trained:
        run = self.fitting.run
        trained = unseen = size(point.errors)
        share = np.inf
        if self.aside and np.abs(point.states).max() < 1e6:
            errors = []
            for v, y, _ in self.aside:
                first = holdout.warmup(len(y))
                start = self._start(point.theta, v, y[:first], point.states, trained)
                errors.append((run(point.theta, start, v).y - y)[first:])
            unseen = size(missed := np.vstack(errors))
            share = independent_values(missed) / missed.size if unseen < 1e3 else share
        return Trained(
            run, self.anchor, point, decay, trained, unseen, order or run.shape.order, share
        )

    def _decay(self, weight: float) -> Array:
        """``weight`` on each parameter, but next to none on the biases of the results."""
        shape = self.fitting.run.shape
        decay = np.full(shape.size, weight)
        for part in shape.parts:
            shape.unpack(decay)[f"{part}_bias"] *= 1e-3
        return decay

    def _descend(self, point: Point, penalty: Penalty) -> Point:
        return self.fitting.descend(point, penalty, self.iterations, self.deadline)

    def _start(self, theta: Array, v: Array, y: Array, states: Array, noise: float) -> Array:
        def outputs(x0: Array) -> Array:
            return self.fitting.run(theta, x0, v[: len(y)]).y

        return likely_start(outputs, y, typical(states), np.full(y.shape[1], noise + 1e-6))
