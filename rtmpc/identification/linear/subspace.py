"""Subspace identification by canonical variate analysis.

The state is the combination of past samples that says most about future outputs, once the
effect of future inputs is taken out. With states in hand, the matrices follow by regression.
In a closed loop future inputs depend on the noise, so their effect is taken from a one-step
regression instead, as in Jansson's SSARX.
All sums run over blocks of the data, so memory does not grow with its length.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.identification.realisation import Realisation, Record, flat, triangle, windows
from rtmpc.models.recursion import spectral_radius

# Directions weaker than this, relative to the strongest, are rounding error: on noise-free data
# the regressors lose rank.
_RANK = 1e-10


def longest_window(records: Sequence[Record]) -> int:
    """The longest past and future that leave the regression well overdetermined."""
    width, p = records[0].v.shape[1] - 1, records[0].y.shape[1]
    window = 0
    while window < 200:
        samples = sum(max(len(record.y) - 2 * (window + 1), 0) for record in records)
        if samples < 1.5 * (window + 1) * (2 * width + 2 * p):
            break
        window += 1
    return window


class Subspace:
    """One factorisation of the data, from which models of any order are read."""

    def __init__(
        self, records: Sequence[Record], window: int, feedthrough: bool, closed_loop: bool = False
    ) -> None:
        self.records, self.feedthrough, self.closed_loop = records, feedthrough, closed_loop
        width, p = records[0].v.shape[1] - 1, records[0].y.shape[1]
        R = triangle(
            np.hstack([v[:, 0, -1:], flat(v[:, :, :-1]), flat(y)])
            for v, y in windows(records, 2 * window)
        )
        # Columns of R stand for whole time series: every inner product is preserved.
        self._one = R[:, :1]
        self._v = R[:, 1 : 1 + 2 * window * width].reshape(len(R), 2 * window, width)
        self._y = R[:, 1 + 2 * window * width :].reshape(len(R), 2 * window, p)
        self._window = window

        if closed_loop:
            known, future = linalg.orth(self._one), self._unforced_future()
        else:
            known = linalg.orth(np.hstack([self._one, flat(self._v[:, window:])]), _RANK)
            future = flat(self._y[:, window:])
        past, future = (z - known @ (known.T @ z) for z in (self._past(0), future))
        U, s, Vt = np.linalg.svd(past, full_matrices=False)
        keep = s > _RANK * np.linalg.norm(R, 2)
        # Whitening the future exactly would make all correlations 1 on clean data, and leave
        # their order to rounding. The floor ranks those by strength instead.
        Uf, sf, _ = np.linalg.svd(future, full_matrices=False)
        white = Uf * (sf / np.hypot(sf, 1e-4 * sf[0] + 1e-300))
        directions, self.strengths, _ = np.linalg.svd(U[:, keep].T @ white, full_matrices=False)
        self._to_state = (Vt[keep].T / s[keep]) @ directions
        self.highest_order = int((self.strengths > 1e-6).sum())

    def _past(self, shift: int) -> Array:
        rows = slice(shift, shift + self._window)
        return np.hstack([flat(self._v[:, rows]), flat(self._y[:, rows])])

    def _unforced_future(self) -> Array:
        """Future outputs, less what the predictor makes of future samples."""
        window, both = self._window, np.concatenate([self._v, self._y], axis=2)
        direct = self._v * self.feedthrough
        regressors = np.hstack([flat(both[:, :window]), direct[:, window], self._one])
        weights = np.linalg.lstsq(regressors, self._y[:, window], _RANK)[0]
        lagged, present = np.vsplit(weights[:-1], [window * both.shape[2]])
        return np.hstack(
            [
                self._y[:, window + j]
                - both[:, window : window + j].reshape(len(both), j * both.shape[2])
                @ lagged[len(lagged) - j * both.shape[2] :]
                - direct[:, window + j] @ present
                for j in range(window)
            ]
        )

    def realise(self, order: int) -> Realisation:
        """The model of this order, with its innovation gain."""
        x, x_next = (self._past(shift) @ self._to_state[:, :order] for shift in (0, 1))
        size = np.linalg.norm(x, axis=0) / np.linalg.norm(self._v[:, 0], axis=0).mean()
        x, x_next = x / size, x_next / size
        v, y = self._v[:, self._window], self._y[:, self._window]
        regressors = np.hstack([x, v, self._one])
        CD = np.linalg.lstsq(np.hstack([x, v * self.feedthrough, self._one]), y, _RANK)[0].T
        CD[:, order:-1] *= self.feedthrough
        # A controller passes the present surprise on to the input, which must not take its credit.
        surprise = (y - regressors @ CD.T) * self.closed_loop
        AB = np.linalg.lstsq(np.hstack([regressors, surprise]), x_next, _RANK)[0][: -y.shape[1]].T
        for matrix in (AB, CD):
            matrix[:, -1] *= self.records[0].v[0, -1]  # exactly zero without an operating point
        A, C = AB[:, :order], CD[:, :order]
        noise = np.hstack([x_next - regressors @ AB.T, y - regressors @ CD.T])
        K = _innovation_gain(A, C, noise.T @ noise)
        starts = np.zeros((0, order))
        fit = Realisation(A, AB[:, order:], C, CD[:, order:], K, starts).started_on(self.records)
        return fit


def stabilised(fit: Realisation) -> Realisation:
    """``fit`` with each unstable pole mirrored into the unit circle."""
    if spectral_radius(fit.A) < 1:
        return fit
    poles, modes = np.linalg.eig(fit.A)
    size = np.abs(poles)
    poles = np.where(size < 1, poles, 0.9999 * poles / np.maximum(size, 1) ** 2)
    return replace(fit, A=(modes * poles @ np.linalg.pinv(modes)).real)


def _innovation_gain(A: Array, C: Array, covariance: Array) -> Array | None:
    n = len(A)
    covariance = covariance / (np.trace(covariance) or 1.0) + 1e-10 * np.eye(len(covariance))
    Q, S, R = covariance[:n, :n], covariance[:n, n:], covariance[n:, n:]
    try:
        P = linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
        K = np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + S).T).T
    except (np.linalg.LinAlgError, ValueError):
        return None
    return K if spectral_radius(A - K @ C) < 1 else None
