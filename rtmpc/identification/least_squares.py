"""The Levenberg-Marquardt iteration (Madsen, Nielsen and Tingleff, Methods for Non-Linear Least
Squares Problems, 2004). Each user brings its own normal equations and its rule for stopping."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

Point = TypeVar("Point")
# From a damping: the point that its step leads to, the loss there, and the decrease foretold.
Step = Callable[[float], tuple[Point, float, float]]

_ATTEMPTS = 12  # after which the damping is so high that only rounding is left


class Damping(NamedTuple):
    """With no ``factors`` for a refused and a taken step, it follows Nielsen's rule."""

    first: float
    least: float
    factors: tuple[float, float] | None = None


def levenberg_marquardt(
    point: Point, linearise: Callable[[Point], tuple[float, Step[Point]] | None], damping: Damping
) -> Iterator[tuple[Point, float, float]]:
    """Each better point, its loss and the loss before. ``linearise`` gives a point's own loss and
    its step, or None to stop."""
    value, factors = damping.first, damping.factors
    while local := linearise(point):
        before, step = local
        for attempt in range(_ATTEMPTS):
            try:
                point, loss, foretold = step(value)
            except np.linalg.LinAlgError:
                value *= 10
                continue
            if loss < before:
                break
            value *= factors[0] if factors else 2 ** (attempt + 1)
        else:
            return
        if factors:
            value /= factors[1]
        else:
            value *= max(1 / 5, 1 - (2 * min((before - loss) / foretold, 1) - 1) ** 3)
        value = max(value, damping.least)
        yield point, loss, before
