"""Recursive least squares on a linear model, which keeps its order and its dead time.

With a fixed, stable F = A - L C, the models x(k+1) = F x + G v + H y and y = C x + D v include
every plant of that order, and their outputs are linear in G and H. Where the plant is stable L is
zero, so that noise on y biases nothing until the poles have moved.
"""

from collections import deque

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.models.linear import LinearModel
from rtmpc.models.recursion import spectral_radius

_DAMPING = 1e-5  # directions with less than this share of the information hardly move


class Recursive:
    """The scales are those of the states, drivers and outputs. The plant responds in ``rise``
    samples, and what was learnt fades over ``memory`` samples of learning."""

    def __init__(
        self, model: LinearModel, scales: tuple[Array, Array, Array], rise: float, memory: float
    ) -> None:
        self._model, self._rate, self._keep = model, 1 / (2 * rise + 4), 1 - 1 / memory
        n = len(model._given["A"])
        self._scales = x, v, y = scales[0][:n], *scales[1:]
        A, B, C, D = (model._given[key] for key in "ABCD")
        A, B = A * x / x[:, None], B * v / x[:, None]
        self._C, self._D = C * x / y[:, None], D * v / y[:, None]
        L = self._observer(A, self._C, rise)
        # The last parameters are an error in each output that the slow means have yet to take up.
        self._F, first = A - L @ self._C, np.hstack([B - L @ self._D, L])
        self._first = self._used = self._held = np.append(first, np.zeros(len(y)))
        self._moves_poles = np.append(
            np.tile(np.arange(first.shape[1]) >= len(v), n), [False] * len(y)
        )
        self._sums = np.zeros((len(self._first) + 1,) * 2)  # of the regressors and the first error
        self._slopes = np.zeros((n, *first.shape))
        self._lines = deque[Array](maxlen=max(model.delay) + 1)
        self._level: Array | None = None

    @staticmethod
    def _observer(A: Array, C: Array, rise: float) -> Array:
        slowest = 1 - 1 / (10 * rise + 20)
        if spectral_radius(A) < slowest:
            return np.zeros(C.T.shape)
        A, R = A / slowest, np.eye(len(C))
        P = linalg.solve_discrete_are(A.T, C.T, np.eye(len(A)) / (3 * rise) ** 2, R)
        return np.asarray(slowest * np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T).T)

    def update(self, drivers: Array, y: Array, learn: bool) -> tuple[float, float]:
        """Take in a sample. Returns the squared errors of the model in use and of the one held."""
        self._lines.append(drivers / self._scales[1])
        lines = self._lines
        v = [lines[max(len(lines) - 1 - lag, 0)][j] for j, lag in enumerate(self._model.delay)]
        signals = np.append(v, y / self._scales[2])
        # Slow means are taken out, and with them the operating point and the loads.
        self._level = signals if self._level is None else self._level
        signals = signals - self._level
        self._level = self._level + self._rate * signals
        n, width = len(self._F), len(v)
        regressors = np.hstack([self._C @ self._slopes.reshape(n, -1), np.eye(len(y))])
        wanted = signals[width:] - self._D @ signals[:width]
        if learn:
            rows = np.column_stack([regressors, wanted - regressors @ self._first])
            self._sums = self._keep * self._sums + rows.T @ rows
        self._slopes = (self._F @ self._slopes.reshape(n, -1)).reshape(self._slopes.shape)
        self._slopes[range(n), range(n)] += signals
        used, held = (wanted - regressors @ theta for theta in (self._used, self._held))
        return float(used @ used), float(held @ held)

    def adopt(self, theta: Array) -> None:
        """These parameters are now in use. Where data is lacking, later ones stay near them."""
        self._used = theta

    def _best(self, free: Array) -> tuple[float, Array]:
        """The sum of squared errors, and the parameters, if only the ``free`` ones change."""
        information, pull = self._sums[:-1, :-1][np.ix_(free, free)], self._sums[-1, :-1][free]
        damping = _DAMPING * np.trace(information) / len(pull) + 1e-9
        near, change = (self._used - self._first)[free], np.zeros(len(free))
        change[free] = np.linalg.solve(
            information + damping * np.eye(len(pull)), pull + damping * near
        )
        both = np.append(change, -1)
        return float(both @ self._sums @ both), np.append(
            (self._first + change)[: -len(self._C)], np.zeros(len(self._C))
        )

    def hold(self) -> tuple[LinearModel, Array]:
        """The best model so far, and its parameters. Poles move only if gains alone fall short."""
        gains, everything = self._best(~self._moves_poles), self._best(self._moves_poles | True)
        self._held = everything[1] if everything[0] < 0.5 * gains[0] else gains[1]
        (x, v, _), old = self._scales, self._model
        G, H = np.hsplit(self._held[: -len(self._C)].reshape(len(x), -1), [len(v)])
        model = LinearModel(
            (self._F + H @ self._C) * x[:, None] / x,
            (G + H @ self._D) * x[:, None] / v,
            old._given["C"],
            old._given["D"],
            dt=old.dt,
            u_offset=old.u_offset,
            y_offset=old.y_offset,
            delay=old.delay,
            K=old._given.get("K"),
            **vars(old.names),
        )
        model.info, model.training = old.info | {"adapted": True}, old.training
        return model, self._held
