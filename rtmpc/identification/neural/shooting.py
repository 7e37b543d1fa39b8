"""Levenberg-Marquardt on the free-run error of a network, with multiple shooting."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.identification.least_squares import Damping, Step, levenberg_marquardt
from rtmpc.identification.neural.free_run import FreeRun
from rtmpc.identification.realisation import Record

_LONGEST, _SEGMENT = 1500, 500  # a longer record is cut into segments of about this many samples
_JOINT = 100.0  # a gap between two segments counts as much as this many errors of its size
_START = 1e-5  # keeps initial states that no output shows from wandering


class Segment(NamedTuple):
    v: Array
    y: Array
    joined: bool  # it goes on where the one before ends


def segments(records: Sequence[Record]) -> list[Segment]:
    """Over a long record, a small error in the weights grows until it hides which way is down."""
    found = []
    for record in records:
        count = 1 if len(record.y) <= _LONGEST else round(len(record.y) / _SEGMENT)
        for a, b in itertools.pairwise(np.linspace(0, len(record.y), count + 1).astype(int)):
            found.append(Segment(np.ascontiguousarray(record.v[a:b]), record.y[a:b], a > 0))
    return found


@dataclass(frozen=True, eq=False)
class Penalty:
    """What is added to the mean square of the errors."""

    decay: Array  # on the squared distance of each parameter from its anchor
    anchor: Array
    variance: Array | None = None  # on the variance of each state
    groups: Array | None = None  # one row a group: its norm is the root of row @ theta²

    def of(self, theta: Array) -> tuple[float, Array, Array]:
        """The part on the parameters; half its gradient; and a diagonal for half its Hessian."""
        away = theta - self.anchor
        value, weights = float(self.decay @ away**2), np.zeros(len(theta))
        if self.groups is not None:
            norms = np.sqrt(self.groups @ theta**2 + 1e-12 * self.groups.max(axis=1))
            value, weights = value + norms.sum(), (0.5 / norms) @ self.groups
        return value, self.decay * away + weights * theta, self.decay + weights


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters and one initial state a segment, with the run that they give."""

    theta: Array
    starts: Array
    states: Array
    errors: Array
    overshoot: float  # of the linear part's poles
    gaps: Array  # between each segment's initial state and the end of the one before

    def loss(self, penalty: Penalty) -> float:
        if not np.abs(self.states).max() < 1e6:
            return np.inf
        squares = np.sum(self.errors**2) + _JOINT * np.sum(self.gaps**2)
        total = (squares + _START * np.sum(self.starts**2)) / len(self.errors)
        if penalty.variance is not None:
            total += penalty.variance @ self.states.var(axis=0)
        return float(total + self.overshoot**2 + penalty.of(self.theta)[0])


@dataclass(frozen=True, eq=False)
class Fitting:
    """A network and the data that it is fitted to."""

    run: FreeRun
    parts: Sequence[Segment]
    radius: float  # the linear part pays for poles beyond this: they would run away off the data

    def at(self, theta: Array, starts: Array) -> Point:
        pairs = list(zip(starts, self.parts, strict=True))
        runs = [self.run(theta, start, part.v) for start, part in pairs]
        gaps = np.zeros_like(starts)
        with np.errstate(all="ignore"):
            for i in (i for i, part in enumerate(self.parts) if part.joined):
                gaps[i] = runs[i - 1].x[-1] - starts[i]
            errors = np.vstack([each.y for each in runs]) - np.vstack([p.y for p in self.parts])
        return Point(
            theta,
            starts,
            np.vstack([r.x[:-1] for r in runs]),
            errors,
            self._overshoot(theta)[0],
            gaps,
        )

    def descend(self, point: Point, penalty: Penalty, iterations: int, deadline: float) -> Point:
        # Damping all parameters alike makes the first steps those of gradient descent, which grow
        # the nonlinear part from zero gently. Scaled damping would send it far at once.
        losses, size = [point.loss(penalty)], len(point.theta)

        def linearise(at: Point) -> tuple[float, Step[Point]] | None:
            if (
                len(losses) > iterations
                or not np.isfinite(losses[-1])
                or time.monotonic() >= deadline
            ):
                return None
            with np.errstate(all="ignore"):
                H, g = self._normal_equations(at, penalty)

            def step(damping: float) -> tuple[Point, float, float]:
                factor = linalg.cho_factor(H + damping * np.eye(len(g)), check_finite=False)
                change = linalg.cho_solve(factor, -g, check_finite=False)
                starts = at.starts + change[size:].reshape(at.starts.shape)
                trial = self.at(at.theta + change[:size], starts)
                return trial, trial.loss(penalty), change @ (damping * change - g)

            return (losses[-1], step) if np.isfinite(H).all() else None

        for found in levenberg_marquardt(point, linearise, Damping(1.0, 1e-12)):
            point = found[0]
            losses.append(found[1])
            if len(losses) > 15 and losses[-1] > 0.998 * losses[-8]:
                break
        return point

    def _overshoot(self, theta: Array) -> tuple[float, Array]:
        """How far the largest pole of the linear part lies beyond ``radius``, and its gradient."""
        shape, gradient = self.run.shape, np.zeros(len(theta))
        if not shape.linear_part or not np.isfinite(theta).all():
            return 0.0, gradient
        rows = len(linear := shape.unpack(theta)["f_linear"])
        size = rows * (shape.lags[0] if shape.lags else 1)
        A = np.vstack([linear[:, :size], np.eye(size - rows, size)])
        poles, left, right = linalg.eig(A, left=True, check_finite=False)
        i = int(np.argmax(np.abs(poles)))
        if abs(poles[i]) <= self.radius:
            return 0.0, gradient
        slope = np.outer(left[:, i].conj(), right[:, i]) / (np.vdot(left[:, i], right[:, i]) + 1e-9)
        shape.unpack(gradient)["f_linear"][:, :size] = (slope * abs(poles[i]) / poles[i]).real[
            :rows
        ]
        return abs(poles[i]) - self.radius, gradient

    def _normal_equations(self, point: Point, penalty: Penalty) -> tuple[Array, Array]:
        """Half the loss's Gauss-Newton Hessian and gradient, by (parameters, initial states)."""
        size, n, samples = len(point.theta), point.starts.shape[1], len(point.errors)
        total = size + point.starts.size
        H, g, mean = np.zeros((total, total)), np.zeros(total), point.states.mean(axis=0)

        def add(at: Array, J: Array, residual: Array, weight: float) -> None:
            J = J.reshape(residual.size, -1)
            H[np.ix_(at, at)] += weight * (J.T @ J)
            g[at] += weight * (residual.ravel() @ J)

        for i, part in enumerate(self.parts):
            found = self.run(
                point.theta, point.starts[i], part.v, n * (penalty.variance is not None)
            )
            residual, J = found.y - part.y, found.slopes
            if penalty.variance is not None:
                root = np.sqrt(penalty.variance)
                residual = np.hstack([residual, root * (found.x[:-1] - mean)])
                J[:, -n:] *= root[:, None]
            own = np.append(size + i * n + np.arange(n), np.arange(size))
            add(own, J, residual, 1 / samples)
            if i + 1 < len(self.parts) and self.parts[i + 1].joined:
                joint = np.hstack([found.end_slopes, -np.eye(n)])
                add(np.append(own, own[:n] + n), joint, point.gaps[i + 1], _JOINT / samples)
        overshoot, gradient = self._overshoot(point.theta)
        add(np.arange(size), gradient, np.array([overshoot]), 1)
        _, slope, weights = penalty.of(point.theta)
        H += np.diag(np.append(weights, np.full(total - size, _START / samples)))
        return H, g + np.append(slope, _START / samples * point.starts)


def seconds_an_iteration(run: FreeRun, samples: int) -> float:
    """About what one takes on a desktop computer. Plans rest on this, so that results repeat."""
    shape = run.shape
    width, rows = shape.order + shape.size, shape.outputs
    a_sample = 5e-11 * rows * width**2 + 6e-10 * shape.order * (shape.order + rows) * width
    return 5e-4 + samples * (a_sample + 1.2e-8 * shape.size) + 5e-11 * width**3
