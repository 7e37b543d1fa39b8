"""A cost-to-go as a sum of squares, which Gauss-Newton can use, and its fit to samples."""

import itertools
from dataclasses import dataclass

import casadi
import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.identification.least_squares import Damping, Step, levenberg_marquardt

_UNITS, _ITERATIONS, _DECAY = 16, 120, 1e-6
_SLOPES = 1.0  # their weight beside the values'


@dataclass(frozen=True, eq=False)
class CostToGo:
    """|L e + V (tanh(W e + T t + b) - tanh(T t + b))|², where e is (x, u) less its target t.

    It is zero at every target, so it leaves no offset.
    """

    L: Array
    V: Array
    W: Array
    T: Array
    b: Array
    error: Array  # of its square root, relative, on samples that it was not fitted to

    def function(self, factor: float) -> casadi.Function:
        """``factor`` times what is squared, from one column of (x, u) and its target."""
        given = casadi.SX.sym("in", 2 * len(self.L))
        into = np.block([[self.W, self.T - self.W], [0 * self.W, self.T]])
        units = casadi.tanh(casadi.mtimes(into, given) + np.tile(self.b, 2))
        out = factor * np.hstack([self.L, -self.L, self.V, -self.V])
        return casadi.Function("g", [given], [casadi.mtimes(out, casadi.vertcat(given, units))])


def fit_cost(z: Array, targets: Array, costs: Array, slopes: Array, states: int) -> CostToGo:
    """Levenberg-Marquardt on the relative error of the root, from the best quadratic.

    A controller follows the cost's ``slopes``, so those are fitted too, where they are not NaN.
    """
    size = np.sqrt(np.mean((z - targets) ** 2, axis=0)) + 1e-9
    unit, n = np.sqrt(costs.mean()), z.shape[1]
    e, t, roots = (z - targets) / size, targets / size, np.sqrt(costs) / unit
    weight, rng = 1 / (roots + 0.05), np.random.default_rng(0)
    shapes = [(n, n), (n, _UNITS), (_UNITS, n), (_UNITS, n), (_UNITS,)]
    cuts = np.cumsum([np.prod(shape) for shape in shapes])[:-1]

    def unpacked(theta: Array) -> list[Array]:
        return [part.reshape(s) for part, s in zip(np.split(theta, cuts), shapes, strict=True)]

    # The last input acts on the cost directly, and so the least error in its slope would be used.
    wanted = slopes * size / (2 * unit**2 * roots[:, None] + 1e-9)
    care = np.where(np.arange(n) < states, 1.0, 10.0) * np.isfinite(wanted) * _SLOPES
    wanted = np.nan_to_num(wanted)

    def root_at(theta: Array, e: Array, t: Array, derive: bool) -> Array:
        """In its last column; after its derivatives by the parameters, if they are asked for."""
        L, V, W, T, b = unpacked(theta)
        there = t @ T.T + b
        here, there = np.tanh(e @ W.T + there), np.tanh(there)
        r = e @ L.T + (here - there) @ V.T
        root = np.sqrt(np.sum(r**2, axis=1, keepdims=True) + 1e-18)
        if not derive:
            return root
        by_r = r / root
        by_w, by_t = (by_r @ V) * (1 - here**2), (by_r @ V) * (there**2 - here**2)
        pairs = [(by_r, e), (by_r, here - there), (by_w, e), (by_t, t)]
        parts = [(a[:, :, None] * c[:, None]).reshape(len(r), -1) for a, c in pairs]
        return np.hstack([*parts, by_t, root])

    def misses(theta: Array, rows: slice, derive: bool = False) -> tuple[Array, Array]:
        middle = root_at(theta, e[rows], t[rows], derive)
        blocks = [middle * weight[rows, None]]
        for j in range(n):
            change = (
                root_at(theta, e[rows] + 1e-6 * np.eye(n)[j], t[rows], derive) - middle
            ) / 1e-6
            change[:, -1] -= wanted[rows, j]
            blocks.append(change * care[rows, j, None])
        blocks[0][:, -1] -= (weight * roots)[rows]
        both = np.vstack(blocks)
        return both[:, -1], both[:, :-1]

    fitted, aside = slice(len(e) // 10, None), slice(len(e) // 10)
    first = [_quadratic_root(e, roots, weight), np.zeros(shapes[1])]
    first += [
        0.7 / np.sqrt(n) * rng.normal(size=shapes[2]),
        np.zeros(shapes[3]),
        rng.normal(size=_UNITS),
    ]
    theta = np.concatenate([part.ravel() for part in first])
    decay = _DECAY * (np.arange(len(theta)) >= n * n)

    def linearise(at: Array) -> tuple[float, Step[Array]]:
        miss, J = misses(at, fitted, True)
        # Where the long plan found a poor optimum, its cost is an outlier.
        trust = 1 / (1 + (miss / (3 * np.abs(miss).mean() + 1e-9)) ** 2) / len(miss)
        H, g = (J.T * trust) @ J + np.diag(decay), (trust * miss) @ J + decay * at

        def step(damping: float) -> tuple[Array, float, float]:
            trial = at - linalg.solve(H + damping * np.eye(len(g)), g, assume_a="pos")
            return trial, trust @ misses(trial, fitted)[0] ** 2 + decay @ trial**2, np.nan

        return trust @ miss**2 + decay @ at**2, step

    descent = levenberg_marquardt(theta, linearise, Damping(1e-2, 1e-10, (4, 3)))
    for found in itertools.islice(descent, _ITERATIONS):
        theta = found[0]
    L, V, W, T, b = unpacked(theta)
    error = np.percentile(np.abs(misses(theta, aside)[0][aside]), 90)
    return CostToGo(unit * L / size, unit * V, W / size, T / size, b, np.array(error))


def _quadratic_root(e: Array, roots: Array, weight: Array) -> Array:
    n = e.shape[1]
    squares = (e[:, :, None] * e[:, None]).reshape(len(e), -1) * weight[:, None] ** 2
    P = np.linalg.lstsq(squares, (weight * roots) ** 2)[0].reshape(n, n)
    values, axes = np.linalg.eigh((P + P.T) / 2)
    return np.asarray((axes * np.sqrt(np.maximum(values, 1e-4 * values[-1]))).T)
