"""Drawing a closed loop, and the look that all figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from rtmpc.arrays import Array
from rtmpc.backends.base import Status

if TYPE_CHECKING:
    from rtmpc.runtime.loop import Result
    from rtmpc.runtime.record import Run

BLUE, ORANGE, GREEN, RED, GREY = "#1f66b0", "#e07b00", "#2a8a5b", "#c62828", "#9aa3ad"


def panels(figure: Figure, titles: list[str]) -> list[Any]:
    """One axes a signal over a shared time axis: stacked, or in two columns if they are many."""
    columns = 1 if len(titles) <= 5 else 2
    rows = -(-len(titles) // columns)
    figure.set_size_inches(9, 0.7 + (1.55 if columns == 1 else 1.3) * rows)
    figure.set_layout_engine("constrained")
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for axes in grid[-1]:
        axes.set_xlabel("time (s)")
    axes_list = list(grid.T.ravel())
    for axes, title in zip(axes_list, titles, strict=False):
        style(axes, title)
    for axes in axes_list[len(titles) :]:
        axes.yaxis.set_visible(False)
        axes.spines[["top", "right", "left"]].set_visible(False)
    return axes_list[: len(titles)]


def style(axes: Any, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)  # users' names are not TeX
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.tick_params(labelsize=9)
    axes.margins(x=0)


def legend(figure: Any) -> None:
    """One legend above all the axes, with each label once."""
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines |= dict(zip(labels, handles, strict=True))
    key = figure.legend(
        lines.values(),
        [""] * len(lines),
        loc="outside upper right",
        ncols=6,
        frameon=False,
        fontsize=9,
    )
    for text, label in zip(key.get_texts(), lines, strict=True):
        text.set(text=label, parse_math=False)


def drawable(values: Array) -> Array:
    """Without what a diverged run leaves, which no axis can span."""
    return np.where(np.abs(values) < 1e30, values, np.nan)


def draw_loop(figure: Figure, result: "Result") -> Figure:
    names, t = result.names, result.t
    all_axes = panels(figure, [*names.outputs, *names.inputs, *names.disturbances])
    failed = np.array([status is not Status.OK for status in result.status])
    noisy = result.measured.shape == result.y.shape and (result.measured != result.y).any()
    for i, axes in enumerate(all_axes[: len(names.outputs)]):
        if noisy:
            axes.plot(t, drawable(result.measured[:, i]), color=GREY, lw=0.5, label="measured")
        axes.step(t, result.reference[:, i], "k--", where="post", lw=1, label="reference")
        axes.plot(t, drawable(result.y[:, i]), color=BLUE, lw=1.5, label="output")
        _draw_limits(axes, result.output_limits, i)
    for i, axes in enumerate(all_axes[len(names.outputs) :][: len(names.inputs)]):
        axes.step(t, result.u[:, i], color=ORANGE, where="post", lw=1.2, label="input")
        if failed.any():
            axes.plot(t[failed], result.u[failed, i], "x", color=RED, ms=4, label="step not ok")
        _draw_limits(axes, result.input_limits, i)
    for i, axes in enumerate(all_axes[len(names.outputs + names.inputs) :]):
        axes.step(t, result.d[:, i], color=GREEN, where="post", lw=1.2, label="disturbance")
    _draw_changes(all_axes, result.changes, t[1] if len(t) > 1 else 0)
    legend(figure)
    return figure


def draw_run(figure: Figure, run: "Run") -> Figure:
    names, t = run.names, run.t
    *signals, timing = panels(figure, [*names.outputs, *names.inputs, "Timing (ms)"])
    failed = np.array([status is not Status.OK for status in run.status], bool)
    for i, axes in enumerate(signals[: len(names.outputs)]):
        axes.step(t, drawable(run.reference[:, i]), "k--", where="post", lw=1, label="reference")
        axes.plot(t, drawable(run.y[:, i]), color=BLUE, lw=1, label="measured")
    for i, axes in enumerate(signals[len(names.outputs) :]):
        axes.step(t, run.u[:, i], color=ORANGE, where="post", lw=1.2, label="input")
        if failed.any():
            axes.plot(t[failed], run.u[failed, i], "x", color=RED, ms=4, label="step not ok")
    timing.plot(t, 1e3 * run.latency, ".", color=GREEN, ms=3, label="latency")
    timing.plot(t, 1e3 * run.jitter, ".", color=GREY, ms=3, label="jitter")
    timing.axhline(1e3 * run.dt, color=RED, lw=1, ls=":", label="period")
    timing.set_yscale("log")
    _draw_changes(signals, run.changes, run.dt)
    legend(figure)
    return figure


def _draw_changes(all_axes: list[Any], changes: list[Any], dt: float) -> None:
    for change in changes:
        look = (GREEN, "new model") if change.model else (GREY, "model turned down")
        for axes in all_axes:
            axes.axvline(change.step * dt, color=look[0], lw=1, ls="-.", label=look[1])


def _draw_limits(axes: Any, limits: tuple[Array, Array], channel: int) -> None:
    """Those near enough not to flatten the signal."""
    low, high = axes.get_ylim()
    for side in limits:
        if low - 2 * (high - low) < side[channel] < high + 2 * (high - low):
            axes.axhline(side[channel], color=RED, lw=1, ls=":", label="limit")
