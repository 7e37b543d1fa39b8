"""The plots of 'rtmpc inspect'."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rtmpc.arrays import Array
from rtmpc.data.dataset import Dataset
from rtmpc.data.survey import Surveyed
from rtmpc.runtime.plot import BLUE, GREEN, GREY, ORANGE, panels

_MOST_PANELS, _MOST_POINTS = 24, 4000


def draw_experiments(parts: Sequence[Dataset]) -> Figure:
    """End to end, with a line between them."""
    figure, names, dt = Figure(), parts[0].names, parts[0].dt
    values = np.vstack([np.hstack([part.y, part.drivers]) for part in parts])
    m, p, nd = names.sizes
    colours = [BLUE] * p + [ORANGE] * m + [GREEN] * nd
    all_axes = panels(figure, [*names.outputs, *names.drivers])
    for axes, signal, colour in zip(all_axes, values.T, colours, strict=True):
        rows = _telling(signal)
        held = "default" if colour == BLUE else "steps-post"
        axes.plot(dt * rows, signal[rows], color=colour, lw=1, drawstyle=held)
        for end in np.cumsum([len(part) for part in parts[:-1]]):
            axes.axvline(dt * end, color=GREY, lw=1, ls="--")
    return figure


def draw_columns(columns: Sequence[Surveyed]) -> Figure | None:
    """Those that move, by row."""
    shown = [column for column in columns if column.kind == "signal"][:_MOST_PANELS]
    if not shown:
        return None
    figure = Figure()
    for axes, column in zip(panels(figure, [each.name for each in shown]), shown, strict=True):
        rows = _telling(column.values)
        axes.plot(rows, column.values[rows], color=BLUE, lw=1)
    for axes in figure.axes:
        axes.set_xlabel("row" * bool(axes.get_xlabel()))
    return figure


def _telling(signal: Array) -> Array:
    """Rows that keep every peak in sight."""
    size = 2 * len(signal) // _MOST_POINTS
    if size < 2:
        return np.arange(len(signal))
    blocks = np.pad(signal, (0, -len(signal) % size), "edge").reshape(-1, size)
    blocks = np.nan_to_num(blocks, nan=float(np.nanmedian(signal)))
    ends = size * np.arange(len(blocks)) + np.array([blocks.argmin(axis=1), blocks.argmax(axis=1)])
    return np.unique(ends)
