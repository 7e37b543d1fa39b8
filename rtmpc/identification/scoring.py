"""Judging candidate models: by free-run error on validation data, with a price on complexity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification import holdout
from rtmpc.identification.realisation import Realisation, Record, upper_factor
from rtmpc.models.recursion import likely_state, spectral_radius

_DIVERGED = 1e30
_ROUNDING = 1e-7  # errors below this say nothing about which model is better

# Prices, as logarithms of the factor by which the error must fall to pay them.
_STATE_PRICE = 0.01
# A pole slower than the whole record more often soaks up drift than belongs to the plant, and
# then ruins the steady gain. A plant that does integrate pays this easily.
DRIFT_PRICE = 0.2
_FREE_START_PRICE = 0.1  # where the log begins quietly, the plant was most likely at rest


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, how it was made, and its free-run errors in standardised units."""

    fit: Realisation
    method: str
    window: int
    delay: tuple[int, ...]
    trained: float  # on the data that it was fitted to
    unseen: float  # on the validation data, or the same if there is none
    luck: float  # how far one more unknown would lower the logarithm of its error by chance
    drifts: bool


def judge(
    fit: Realisation,
    method: str,
    window: int,
    delay: tuple[int, ...],
    fitted: Sequence[Record],
    aside: Sequence[Record],
) -> Candidate:
    free = fit.without_gain(fitted)
    states, error = free.run_all(fitted)
    trained = unseen = size(error)
    luck = 0.0
    if trained < _DIVERGED:
        # With no validation data, this price alone must keep the order down.
        luck = (0.5 if aside else 3.0) / independent_values(error)
        if aside:
            noise = np.sqrt(np.mean(error**2, axis=0)) + 1e-9
            error = np.vstack([_forecast(free, record, states, noise) for record in aside])
            unseen = size(error)
            luck += 0.125 / independent_values(error) if unseen < _DIVERGED else 0.0
    slow = drifts(fit, [*fitted, *aside])
    return Candidate(fit, method, window, delay, trained, unseen, luck, slow)


def best(candidates: Sequence[Candidate]) -> Candidate:
    """The candidate of least error once its states are paid for.

    A short stretch can flatter a poor model by luck, so the fitted part counts too. And where
    errors are smooth, a long record holds few independent values, and one more state can bend to
    all of them: as in Akaike's criterion the price of a state falls with the number of values,
    but only independent ones count. The shares were set on simulated plants of known truth.
    """

    def error(c: Candidate) -> float:
        return float(0.7 * np.log(c.unseen + _ROUNDING) + 0.3 * np.log(c.trained + _ROUNDING))

    closest = min(candidates, key=error)
    unknowns = closest.fit.B.shape[1] - 1 + len(closest.fit.C)  # that one more state brings
    price = _STATE_PRICE + unknowns * closest.luck

    def cost(c: Candidate) -> float:
        doubts = DRIFT_PRICE * c.drifts + _FREE_START_PRICE * (not c.fit.resting)
        return error(c) + price * (c.fit.order + any(c.delay)) + doubts

    return min(candidates, key=cost)


def drifts(fit: Realisation, records: Sequence[Record]) -> bool:
    return spectral_radius(fit.A) > np.exp(-1 / sum(len(record.y) for record in records))


def size(error: Array) -> float:
    """The mean over outputs of the root mean square error."""
    if not np.abs(error).max() < _DIVERGED:
        return _DIVERGED
    return float(np.sqrt(np.mean(error**2, axis=0)).mean())


def _forecast(fit: Realisation, record: Record, states: Array, noise: Array) -> Array:
    """Free-run errors after a warm-up, given the ``states`` that training went through."""
    first, mean = holdout.warmup(len(record.y)), states.mean(axis=0)
    _, error = fit.run(Record(record.v[:first], record.y[:first]), mean)
    spread = upper_factor((states - mean) / np.sqrt(len(states))).T
    return fit.run(record, mean + likely_state(fit.A, fit.C, error, spread, noise))[1][first:]


def independent_values(error: Array) -> float:
    """Bartlett's effective sample size, summed over the outputs."""
    samples = len(error)
    power = np.abs(np.fft.rfft(error, 2 * samples, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: samples // 4]
    correlation = covariance[1:] / (covariance[0] + 1e-300)
    return float(np.sum(samples / (1 + 2 * np.sum(correlation**2, axis=0))))
