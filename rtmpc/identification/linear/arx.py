"""What a long regression on past samples says of the data, before any model is chosen."""

from collections.abc import Sequence

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification.realisation import Record, flat, windows
from rtmpc.models.recursion import spectral_radius

_LAGS = 12
_ECHO = 3  # samples within which a controller is expected to answer a surprise
_SURE = 5.5  # standard deviations; models are never exact, so chance is not all there is to fear


class Arx:
    """Each output regressed on the past of all signals. ``records`` must be few enough to hold."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.width, self.p = records[0].v.shape[1] - 1, records[0].y.shape[1]
        longest, samples = max(len(r.y) for r in records), sum(len(r.y) for r in records)
        self.lags = min(_LAGS, samples // (8 * (self.width + self.p)), longest // 4)
        self.usable = self.lags >= 2 and longest >= 40
        if not self.usable:
            return
        v, y = zip(*windows(records, self.lags + _ECHO + 1), strict=True)
        self._v, self._y = np.vstack(v)[:, :, :-1], np.vstack(y)
        self._weights = np.linalg.lstsq(self._past(0), self._y[:, -1], 1e-9)[0]

    def _past(self, back: int) -> Array:
        rows = slice(_ECHO - back, -1 - back)
        one = np.ones((len(self._y), 1))
        return np.hstack([flat(self._y[:, rows]), flat(self._v[:, rows]), one])

    def _surprise(self, back: int) -> Array:
        return np.asarray(self._y[:, -1 - back] - self._past(back) @ self._weights)

    def growth(self) -> float:
        """The size of its largest pole."""
        if not self.usable:
            return 0.0
        size = self.lags * self.p
        return spectral_radius(np.vstack([np.eye(size)[self.p :], self._weights[:size].T]))

    def feedback(self) -> Array:
        """For each driver, the share of its unforeseen moves that answers to surprises in the
        outputs; or 0, if that could be chance.

        An answer within the same row could as well be feedthrough. But then the outputs would
        follow the driver's jumps too, and those of a set point they do not.
        """
        found = np.zeros(self.width)
        if not self.usable or self._surprise(0).std() < 1e-7:
            return found
        known = np.hstack([flat(self._v[:, :-1]), np.ones((len(self._v), 1))])
        earlier = np.hstack([self._surprise(back) for back in range(1, _ECHO + 1)])
        present, past = self._y[:, -1], self._past(0)
        for j in range(self.width):
            driver = self._v[:, -1, j, None]
            moves = np.abs(driver - self._v[:, -2, j, None])[:, 0]
            # Where levels are held, a model's errors can tell a little about when the next is due.
            share = _explained(driver, earlier, known)
            found[j] = share * (share > (0.01 if np.median(moves) else 0.03))
            calm = moves <= min(6 * np.median(moves), 3 * moves.std() + np.median(moves))
            if 0.8 < calm.mean() < 1:
                both = np.hstack([driver, present])
                fresh = both - past @ np.linalg.lstsq(past[calm], both[calm], 1e-9)[0]
                slopes = [np.linalg.lstsq(fresh[at, :1], fresh[at, 1:])[0] for at in (calm, ~calm)]
                share = _explained(driver[calm], present[calm], past[calm])
                if share > 0.1 and np.linalg.norm(slopes[1]) < 0.4 * np.linalg.norm(slopes[0]):
                    found[j] = max(found[j], share)
        return found

    def feedthrough(self) -> bool:
        """Whether the present drivers say more about some output than the past does."""
        if not self.usable:
            return False
        shares = [_explained(y[:, None], self._v[:, -1], self._past(0)) for y in self._y[:, -1].T]
        return max(shares) > 0.05

    def mirrors(self) -> Array:
        """For each driver, whether it wanders in step with the outputs, with no jumps of its own.

        A controller at a fixed set point does so. So may the input of a plant with feedthrough,
        but white noise that drives smooth outputs is taken for a test signal.
        """
        found = np.zeros(self.width, bool)
        for j in range(self.width * self.usable):
            driver, before = self._v[:, -1, j], self._v[:, -2, j]
            wanders = np.mean(driver != before) > 0.3 and len(np.unique(driver)) > 3
            one = np.ones((len(driver), 1))
            coloured = _explained(driver[:, None], self._v[:, :-1, j], one) > 0
            rough = (
                np.mean((self._y[:, -1] - self._y[:, -2]) ** 2, axis=0) > self._y[:, -1].var(axis=0)
            ).any()
            if wanders and (coloured or rough):
                found[j] = _explained(driver[:, None], self._y[:, -1], self._past(0)) > 0.3
        return found

    def lawful(self) -> Array:
        """For each driver, whether a fixed law gives it from the outputs and the past."""
        if not self.usable:
            return np.zeros(self.width, bool)
        known = np.hstack([self._past(0), self._y[:, -1]])
        return np.asarray(np.abs(_residual(self._v[:, -1], known)).max(axis=0) < 0.1)


def _residual(signals: Array, known: Array) -> Array:
    return np.asarray(signals - known @ np.linalg.lstsq(known, signals, 1e-9)[0])


def _explained(signal: Array, by: Array, known: Array) -> float:
    """The share of what ``known`` leaves of a signal that ``by`` explains; 0 if luck could."""
    signal, by = np.hsplit(_residual(np.hstack([signal, by]), known), [1])
    if signal.std() < 1e-6 or by.std() < 1e-7:
        return 0.0
    rest = _residual(signal, by)
    share = float(1 - np.sum(rest**2) / np.sum(signal**2))
    # Where both are large in the same few samples, only those count.
    left, taken = rest**2 + 1e-30, (signal - rest) ** 2 + 1e-30
    samples = (len(signal) - known.shape[1]) / max(
        np.mean(left * taken) / left.mean() / taken.mean(), 1
    )
    return share if share * samples > (np.sqrt(by.shape[1]) + _SURE) ** 2 * (1 - share) else 0.0
