"""Plants with parameters drawn from a seed.

The first nine families are the test batch of K. J. Åström and T. Hägglund, "Revisiting the
Ziegler-Nichols step response method for PID control", J. Process Control 14, 2004. The columns are
those of Wood and Berry, Vinante and Luyben, Wardle and Wood, and Ogunnaike and Ray.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from rtmpc.arrays import Array

Rng = np.random.Generator


class Path(NamedTuple):
    """numerator(s) / denominator(s) exp(-delay s)"""

    numerator: Sequence[float]
    denominator: Array
    delay: float
    response_time: float  # the dead time plus the sum of the lags


def _path(
    lags: Sequence[float],
    delay: float = 0.0,
    numerator: Sequence[float] = (1.0,),
    mode: tuple[float, float] | None = None,
    integrates: bool = False,
) -> Path:
    """``mode`` is a pair of poles, as (1 / frequency, damping)."""
    factors = [[lag, 1.0] for lag in lags] + [[1.0, 0.0]] * integrates
    if mode:
        factors.append([mode[0] ** 2, 2 * mode[0] * mode[1], 1.0])
    time = delay + sum(lags) + (2 * mode[0] if mode else 0)
    return Path(numerator, reduce(np.convolve, factors, np.ones(1)), delay, time)


def _spread(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _integrating(rng: Rng) -> Path:
    delay = rng.uniform(0.01, 0.99)
    return _path([1 - delay], delay, integrates=True)


def _nearly_integrating(rng: Rng) -> Path:
    delay = rng.uniform(0.01, 0.99)
    return _path([_spread(rng, 1, 10), 1 - delay], delay)


def _resonant(rng: Rng) -> Path:
    lags, delay = [_spread(rng, 0.1, 3)] * rng.integers(2), rng.uniform(0, 1) * rng.integers(2)
    return _path(lags, delay, mode=(1.0, _spread(rng, 0.05, 0.3)))


# Rows of (gain, lag, dead time).
_COLUMNS = [
    [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]],
    [[(-2.2, 7, 1), (1.3, 7, 0.3)], [(-2.8, 9.5, 1.8), (4.3, 9.2, 0.35)]],
    [[(0.126, 60, 6), (-0.101, 93, 12)], [(0.094, 38, 8), (-0.12, 35, 8)]],
    [
        [(0.66, 6.7, 2.6), (-0.61, 8.64, 3.5), (-0.0049, 9.06, 1)],
        [(1.11, 3.25, 6.5), (-2.36, 5, 3), (-0.01, 7.09, 1.2)],
        [(-34.68, 8.15, 9.2), (46.2, 10.9, 9.4), (0.87, 11.1, 1)],
    ],
]


def _column(rng: Rng) -> list[list[Path]]:
    table = np.array(_COLUMNS[rng.integers(len(_COLUMNS))])
    table[..., 0] *= rng.uniform(0.95, 1.05, table.shape[:2])
    table[..., 1:] *= rng.uniform(0.7, 1.3, (*table.shape[:2], 2))
    for axis in (1, 0) * 10:  # ranges such that each input has a like effect
        table[..., 0] /= np.linalg.norm(table[..., 0], axis=axis, keepdims=True)
    return [[_path([lag], delay, [gain]) for gain, lag, delay in row] for row in table]


FAMILIES: dict[str, Callable[[Rng], Path | list[list[Path]]]] = {
    "lag and dead time": lambda rng: _path([_spread(rng, 0.02, 1000)], 1),
    "two lags and dead time": lambda rng: _path([_spread(rng, 0.01, 500)] * 2, 1),
    "three lags": lambda rng: _path([1, *[_spread(rng, 0.005, 10)] * 2]),
    "3 to 8 equal lags": lambda rng: _path([1] * int(rng.integers(3, 9))),
    "four graded lags": lambda rng: _path(list(rng.uniform(0.1, 0.9) ** np.arange(4))),
    "integrating": _integrating,
    "nearly integrating": _nearly_integrating,
    "inverse response": lambda rng: _path([1, 1, 1], 0, [-rng.uniform(0.1, 1.1), 1]),
    "damped mode": lambda rng: _path([1], mode=(rng.uniform(0.1, 1), 0.7)),
    "resonant": _resonant,
    "multivariable": _column,
}


@dataclass(frozen=True, eq=False)
class TruePlant:
    """x(k+1) = A x + B u and y = C x, as deviations. Inputs range from -1 to 1."""

    family: str
    A: Array
    B: Array
    C: Array
    response: int  # samples in a response time

    def run(self, u: Array) -> Array:
        return np.asarray(signal.dlsim((self.A, self.B, self.C, 0 * self.C @ self.B, 1), u)[1])

    def at(self, z: Array) -> Array:
        """The frequency response of a single loop."""
        T, U = linalg.schur(self.A, "complex")
        b, x = U.conj().T @ self.B[:, 0], np.zeros((len(T), len(z)), complex)
        for i in reversed(range(len(T))):
            x[i] = (b[i] + T[i, i + 1 :] @ x[i + 1 :]) / (z - T[i, i])
        return np.asarray(self.C[0] @ U @ x)


def draw(seed: int, family: str | None = None, extra_delay: float = 0.0) -> TruePlant:
    """Seeds take the families in turn. ``extra_delay`` is in response times."""
    rng = np.random.default_rng([seed, 0])
    family = family or list(FAMILIES)[seed % len(FAMILIES)]
    drawn = FAMILIES[family](rng)
    paths = [[drawn]] if isinstance(drawn, Path) else drawn
    response, time = int(rng.integers(15, 41)), max(p.response_time for row in paths for p in row)
    paths = [[p._replace(delay=p.delay + extra_delay * time) for p in row] for row in paths]
    return sampled(family, paths, time / response, response)


def sampled(family: str, paths: list[list[Path]], dt: float, response: int) -> TruePlant:
    """Exactly, with the inputs held, also for dead times that are no whole number of samples."""
    p, m = len(paths), len(paths[0])
    depth = int(max(path.delay for row in paths for path in row) / dt) + 1
    blocks = [signal.tf2ss(path.numerator, path.denominator)[:3] for row in paths for path in row]
    n = sum(len(block[0]) for block in blocks)
    # The last columns are the past inputs, oldest first, and then the present ones.
    AB, C = np.zeros((n + depth * m, n + depth * m + m)), np.zeros((p, n + depth * m))
    AB[n:, n + m :] = np.eye(depth * m)
    at = 0
    for (i, j), (a, b, c) in zip(np.ndindex(p, m), blocks, strict=True):
        whole, part = divmod(paths[i][j].delay, dt)
        joint = np.vstack([np.hstack([a, b]), np.zeros(len(a) + 1)])
        full, late = (linalg.expm(joint * time)[:-1] for time in (dt, dt - part))
        own, column = slice(at, at + len(a)), n + (depth - int(whole)) * m + j
        AB[own, own], C[i, own] = full[:, :-1], c[0]
        AB[own, column], AB[own, column - m] = late[:, -1], full[:, -1] - late[:, -1]
        at += len(a)
    return TruePlant(family, AB[:, :-m], AB[:, -m:], C, response)
