"""A first estimate of dead time."""

from collections.abc import Sequence

import numpy as np

from rtmpc.identification.realisation import Record, flat, triangle, upper_factor, windows

LONGEST = 60  # samples; a longer dead time must be given, or the log sampled more slowly


def estimate_delay(records: Sequence[Record]) -> tuple[int, ...]:
    """For each driver, how many of its latest samples tell nothing about the next output.

    The output is regressed on its own past and a long past of the drivers. A driver's latest
    samples are then dropped one by one, and the Hannan-Quinn criterion says where to stop.
    """
    width, p = records[0].v.shape[1] - 1, records[0].y.shape[1]
    samples = sum(len(record.y) for record in records)
    shortest = min(len(record.y) for record in records)
    lags = min(LONGEST + 10, samples // (5 * (width + 1)), shortest // 3)
    own = min(10, lags // p)
    if lags < 6 or own < 1:
        return (0,) * width
    R = triangle(
        np.hstack([flat(v[:, :-1, :-1]), flat(y[:, -1 - own : -1]), v[:, 0, -1:], y[:, -1]])
        for v, y in windows(records, lags + 1)
    )
    samples -= lags * len(records)
    # A faint ridge keeps the regression defined on noise-free data.
    R = np.vstack([R, 1e-7 * np.sqrt(samples) * np.eye(len(R))])
    price, found = 2 * p * np.log(np.log(samples)), []
    for driver in range(width):
        oldest_first = np.arange(driver, lags * width, width)
        others = np.setdiff1d(np.arange(R.shape[1] - p), oldest_first)
        ordered = upper_factor(R[:, [*others, *oldest_first, *range(-p, 0)]])
        explained = ordered[len(others) :, -p:] ** 2
        loss = np.cumsum(explained[::-1], axis=0)[p - 1 : p + lags - 4]  # by samples dropped
        criterion = samples * np.log(loss).sum(axis=1) - price * np.arange(len(loss))
        best = int(np.argmin(criterion))
        # A driver with no effect at all would have every sample dropped.
        found.append(best if best < len(loss) - 1 else 0)
    return tuple(found)
