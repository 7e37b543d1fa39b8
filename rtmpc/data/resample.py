"""From logged time stamps to an even grid."""

import numpy as np

from rtmpc.arrays import Array

_REACH = 5  # of the filter against aliasing, in new periods to either side


def sample_period(steps: Array) -> float:
    """The period that the logger was keeping: a round number, if one is within 0.5%."""
    typical = np.median(steps)
    # The mean is far finer than the median when stamps are rounded; gaps must stay out of it.
    steps = steps[steps < 1.75 * typical]
    period = float(steps.mean())
    if np.ptp(steps) < 1e-9 * period:
        return float(f"{period:.9g}")
    for digits in (1, 2):
        rounded = float(f"{period:.{digits}g}")
        # Stamps that are exact but for their last digit give the period as well as they can.
        if abs(rounded - period) <= min(0.005 * period, 10 * np.ptp(steps)):
            return rounded
    return float(f"{period:.6g}")


def resample(
    time: Array, held: Array, smooth: Array, logged: float, dt: float
) -> tuple[Array, Array]:
    """``held`` (inputs) and ``smooth`` (outputs) every ``dt`` from the first stamp.

    Outputs are interpolated. An input is the one in force half-way through the period: read at
    the period's start, a stamp that is a microsecond late would delay it by a whole sample.
    Where a period spans several rows, it is their mean over time, and outputs are filtered.
    """
    time = time - time[0]
    if np.abs(time - dt * np.arange(len(time))).max() < 0.02 * dt:
        return held, smooth
    grid = dt * np.arange(int((time[-1] + 0.25 * min(dt, logged)) / dt) + 1)
    if dt < 1.5 * logged:
        inputs = held[np.searchsorted(time, grid + dt / 2, side="right") - 1]
        return inputs, _interpolate(grid, time, smooth)
    edges = np.append(time, grid[-1] + 2 * dt)
    area = np.cumsum(np.vstack([0 * held[:1], (held - held[0]) * np.diff(edges)[:, None]]), 0)
    inputs = np.diff(_interpolate(np.append(grid, grid[-1] + dt), edges, area), axis=0) / dt
    inputs = np.clip(held[0] + inputs, held.min(axis=0), held.max(axis=0))
    factor = int(np.ceil(dt / logged - 0.01))
    fine = dt / factor * np.arange(max(int(time[-1] / dt * factor), (len(grid) - 1) * factor) + 1)
    return inputs, _decimated(_interpolate(fine, time, smooth), factor)[: len(grid)]


def _decimated(values: Array, factor: int) -> Array:
    """Every ``factor``-th row, after a low-pass filter that shifts nothing in time."""
    from scipy import signal

    half = _REACH * factor
    taps = signal.firwin(2 * half + 1, 0.8 / factor, window=("kaiser", 4.5))

    def beyond(end: Array) -> Array:
        """Mirrored through the end of a fitted line: a noisy last sample would pass unfiltered."""
        near = end[: 2 * factor + 1]
        level = np.polynomial.polynomial.polyfit(np.arange(len(near)), near, 1)[0]
        return np.asarray(2 * level - end[np.minimum(np.arange(1, half + 1), len(end) - 1)])

    level = values[0]  # taken out, so that a signal that never moves stays exactly so
    values = values - level
    padded = np.vstack([beyond(values)[::-1], values, beyond(values[::-1])])
    return np.asarray(level + signal.upfirdn(taps, padded, down=factor, axis=0)[2 * _REACH :])


def _interpolate(at: Array, time: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, time, column) for column in values.T])
