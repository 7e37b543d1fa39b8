"""Levenberg-Marquardt on the free-run error of a network, with multiple shooting."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.identification.free_run import FreeRun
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

    decay: Array  # on the square of each parameter
    variance: Array | None = None  # on the variance of each state
    groups: Array | None = None  # one row a group: its norm is the root of row @ theta²

    def of(self, theta: Array) -> tuple[float, Array]:
        """The part on the parameters, and weights on their squares that have the same slope."""
        value, weights = float(self.decay @ theta**2), self.decay
        if self.groups is not None:
            norms = np.sqrt(self.groups @ theta**2 + 1e-12 * self.groups.max(axis=1))
            value, weights = value + norms.sum(), weights + (0.5 / norms) @ self.groups
        return value, weights


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters and one initial state a segment, with the run that they give."""

    theta: Array
    starts: Array
    states: Array
    errors: Array
    gaps: Array  # between each segment's initial state and the end of the one before

    @classmethod
    def at(cls, run: FreeRun, parts: Sequence[Segment], theta: Array, starts: Array) -> "Point":
        runs = [run(theta, start, part.v) for start, part in zip(starts, parts, strict=True)]
        gaps = np.zeros_like(starts)
        for i in (i for i, part in enumerate(parts) if part.joined):
            gaps[i] = runs[i - 1].x[-1] - starts[i]
        errors = np.vstack([each.y - part.y for each, part in zip(runs, parts, strict=True)])
        return cls(theta, starts, np.vstack([each.x[:-1] for each in runs]), errors, gaps)

    def loss(self, penalty: Penalty) -> float:
        if not np.abs(self.states).max() < 1e6:
            return np.inf
        squares = np.sum(self.errors**2) + _JOINT * np.sum(self.gaps**2)
        total = (squares + _START * np.sum(self.starts**2)) / len(self.errors)
        if penalty.variance is not None:
            total += penalty.variance @ self.states.var(axis=0)
        return float(total + penalty.of(self.theta)[0])


def descend(
    run: FreeRun,
    parts: Sequence[Segment],
    point: Point,
    penalty: Penalty,
    iterations: int,
    deadline: float,
) -> Point:
    # Damping all parameters alike makes the first steps those of gradient descent, which grow
    # the nonlinear part from zero gently. Scaled damping would send it far at once.
    losses, damping, size = [point.loss(penalty)], 1.0, len(point.theta)
    while len(losses) <= iterations and np.isfinite(losses[-1]) and time.monotonic() < deadline:
        with np.errstate(all="ignore"):
            H, g = _normal_equations(run, parts, point, penalty)
        if not np.isfinite(H).all():
            break
        for attempt in range(12):
            try:
                factor = linalg.cho_factor(H + damping * np.eye(len(g)), check_finite=False)
            except linalg.LinAlgError:
                damping *= 10
                continue
            step = linalg.cho_solve(factor, -g, check_finite=False)
            starts = point.starts + step[size:].reshape(point.starts.shape)
            trial = Point.at(run, parts, point.theta + step[:size], starts)
            loss = trial.loss(penalty)
            if loss < losses[-1]:
                gain = (losses[-1] - loss) / (step @ (damping * step - g))
                damping = max(damping * max(1 / 5, 1 - (2 * min(gain, 1) - 1) ** 3), 1e-12)
                break
            damping *= 2 ** (attempt + 1)
        else:
            break
        point = trial
        losses.append(loss)
        if len(losses) > 15 and losses[-1] > 0.998 * losses[-8]:
            break
    return point


def _normal_equations(
    run: FreeRun, parts: Sequence[Segment], point: Point, penalty: Penalty
) -> tuple[Array, Array]:
    """Half the loss's Gauss-Newton Hessian and gradient, by (parameters, initial states)."""
    size, n, samples = len(point.theta), point.starts.shape[1], len(point.errors)
    total = size + point.starts.size
    H, g, mean = np.zeros((total, total)), np.zeros(total), point.states.mean(axis=0)
    for i, part in enumerate(parts):
        found = run(point.theta, point.starts[i], part.v, 0 if penalty.variance is None else n)
        residual, J = found.y - part.y, found.slopes
        if penalty.variance is not None:
            root = np.sqrt(penalty.variance)
            residual = np.hstack([residual, root * (found.x[:-1] - mean)])
            J[:, -n:] *= root[:, None]
        own = np.append(size + i * n + np.arange(n), np.arange(size))
        _add(H, g, own, J.reshape(-1, n + size), residual.ravel())
        if i + 1 < len(parts) and parts[i + 1].joined:
            joint = np.sqrt(_JOINT) * np.hstack([found.end_slopes, -np.eye(n)])
            _add(H, g, np.append(own, own[:n] + n), joint, np.sqrt(_JOINT) * point.gaps[i + 1])
    weights = np.append(penalty.of(point.theta)[1], np.full(total - size, _START / samples))
    return H / samples + np.diag(weights), g / samples + weights * np.append(
        point.theta, point.starts
    )


def _add(H: Array, g: Array, at: Array, J: Array, residual: Array) -> None:
    H[np.ix_(at, at)] += J.T @ J
    g[at] += residual @ J


def seconds_an_iteration(run: FreeRun, samples: int, states: bool = False) -> float:
    """About what one takes on a desktop computer. Plans rest on this, so that results repeat."""
    shape = run.shape
    width, rows = shape.order + shape.size, shape.outputs + shape.order * states
    a_sample = 5e-11 * rows * width**2 + 6e-10 * shape.order * (shape.order + rows) * width
    return 5e-4 + samples * (a_sample + 1.2e-8 * shape.size) + 5e-11 * width**3
