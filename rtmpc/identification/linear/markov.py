"""The response to a unit pulse: read off an experiment, or estimated from any other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.data.dataset import Dataset
from rtmpc.errors import Error
from rtmpc.identification.realisation import Record, flat, triangle, windows

_MOST_LAGS = 30


class Markov(NamedTuple):
    """Entry [k, i, j] of ``response`` is output i, k samples after a unit pulse in driver j."""

    response: Array
    rank: int | None  # the order of the regression behind it, if there is one


def pulse_baseline(parts: Sequence[Dataset]) -> tuple[Array, Array] | None:
    """The drivers and outputs at rest, if the experiments are a few brief pulses from there."""
    drivers = np.vstack([part.drivers for part in parts])
    rest = np.median(drivers, axis=0)
    if ((drivers != rest).sum(axis=0) > max(len(parts), len(drivers) // 20)).any():
        return None
    # An output in the same row as a pulse was measured before it.
    before = [part.y[: np.argmax((part.drivers != rest).any(axis=1)) + 1] for part in parts]
    return rest, np.vstack(before).mean(axis=0)


def from_pulses(records: Sequence[Record]) -> Markov | None:
    """Where each record is one pulse of one sample from zero, its response is the answer."""
    found: dict[int, list[Array]] = {}
    for v, y, _ in records:
        pulses = np.argwhere(v[:, :-1])
        if len(pulses) != 1:
            return None
        row, driver = pulses[0]
        found.setdefault(driver, []).append(y[row:] / v[row, driver])
    if len(found) < records[0].v.shape[1] - 1:
        return None
    length = min(len(response) for responses in found.values() for response in responses)
    means = [np.mean([r[:length] for r in found[driver]], axis=0) for driver in sorted(found)]
    return Markov(np.stack(means, axis=2), None)


def by_regression(
    records: Sequence[Record], length: int, feedthrough: bool, rested: bool
) -> Markov:
    """The pulse response of a long regression of each output on past drivers and outputs.

    A regression on the drivers alone would need to be as long as the slowest transient.
    ``rested`` says that all was zero before each record.
    """
    width, p = records[0].v.shape[1] - 1, records[0].y.shape[1]
    samples = sum(len(record.y) for record in records)
    lags = min(_MOST_LAGS, samples // (4 * (width + p)), max(len(r.y) for r in records) // 3)
    if lags < 2:
        raise Error("The experiments are too short to estimate a pulse response. Log for longer.")
    if rested:
        before = ((lags, 0), (0, 0))
        records = [Record(np.pad(r.v, before), np.pad(r.y, before)) for r in records]
    R = triangle(
        np.hstack([flat(v[:, :, :-1]), flat(y[:, :-1]), v[:, 0, -1:] * (not rested), y[:, -1]])
        for v, y in windows(records, lags + 1)
    )
    R[:, lags * width : (lags + 1) * width] *= feedthrough
    weights = np.linalg.lstsq(R[:, :-p], R[:, -p:], 1e-10)[0].T  # clean data loses rank
    of_drivers = weights[:, : (lags + 1) * width].reshape(p, lags + 1, width)[:, ::-1]
    of_outputs = weights[:, (lags + 1) * width : -1]
    response = np.zeros((lags + length, p, width))
    for k in range(length):
        response[lags + k] = of_outputs @ response[k : lags + k].reshape(-1, width)
        response[lags + k] += of_drivers[:, k] if k <= lags else 0
    return Markov(response[lags:], p * lags)
