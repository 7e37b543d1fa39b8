"""Figures of a model."""

import io
import itertools
import warnings

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rtmpc.arrays import Array
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.problem.base import Problem
from rtmpc.report.validation import Validation
from rtmpc.runtime.plot import BLUE, GREEN, GREY, ORANGE, RED, drawable, legend, panels, style

_MOST_POINTS = 4000  # in one line; more would only make the file large


def draw_validation(validation: Validation) -> Figure:
    figure, data = Figure(), validation.data
    names, p = data.names, data.y.shape[1]
    shown = slice(None, None, -(-len(data) // _MOST_POINTS))
    t = (np.arange(len(data)) * data.dt)[shown]
    all_axes = panels(figure, [*names.outputs, *names.drivers])
    for i, axes in enumerate(all_axes[:p]):
        measured = data.y[:, i]
        axes.plot(t, measured[shown], color=GREY, lw=1.6, label="measured")
        axes.plot(t, drawable(validation.final[shown, i]), color=BLUE, lw=1, label="model")
        if not validation.same_model:
            label = "model that never saw this stretch"
            axes.plot(t, drawable(validation.scored[shown, i]), color=RED, lw=1.2, label=label)
        (low, high), span = axes.get_ylim(), np.ptp(measured) or 1.0
        axes.set_ylim(max(low, measured.min() - span), min(high, measured.max() + span))
    for i, axes in enumerate(all_axes[p:]):
        colour = ORANGE if i < len(names.inputs) else GREEN
        axes.step(t, data.drivers[shown, i], color=colour, where="post", lw=1)
    if validation.basis == "aside":
        aside = ~np.isnan(validation.scored[shown, 0])
        for axes in all_axes:
            across = axes.get_xaxis_transform()
            axes.fill_between(
                t,
                0,
                1,
                where=aside,
                transform=across,
                color="#f5edd6",
                lw=0,
                zorder=0,
                label="scored, kept aside",
            )
    legend(figure)
    return figure


def _unit_responses(problem: Problem) -> Array:
    """Entry [k, output, driver, direction]. A nonlinear model is stepped both up and down."""
    model, plant = problem.model, problem.plant
    samples = 3000 if plant.radius < 1 - 1e-9 else 60
    if isinstance(model, LinearModel):
        return model.step_response(samples)[..., None]
    assert isinstance(model, NonlinearModel)
    home = np.append(plant.u.offset, plant.d.offset)
    sizes = np.append(plant.u.scale, plant.d.scale) / 4
    responses = np.empty((samples, plant.p, len(home), 2))
    for (j, size), (i, sign) in itertools.product(enumerate(sizes), enumerate((1, -1))):
        drivers = np.tile(home + sign * size * np.eye(len(home))[j], (samples, 1))
        y = model._outputs(plant.x.offset, drivers)
        responses[:, :, j, i] = (y - plant.y.offset) / (sign * size)
    return responses


def draw_steps(problem: Problem) -> Figure:
    """Each output's response to a unit step in each input and measured disturbance."""
    model, response = problem.model, _unit_responses(problem)
    with np.errstate(all="ignore"):
        peak = np.abs(response).max(axis=0)
        moving = (np.abs(response - response[-1]) > 0.01 * peak).any(axis=(1, 2, 3))
    response = drawable(response[: max(int(1.1 * np.flatnonzero(moving).max(initial=0)), 12)])
    p = response.shape[1]
    columns = min(p, 3 if p > 4 else 2)
    rows = -(-p // columns)
    figure = Figure(figsize=(9, 0.7 + 1.9 * rows), layout="constrained")
    for i, name in enumerate(model.names.outputs):
        axes = figure.add_subplot(rows, columns, i + 1)
        style(axes, name)
        axes.axhline(0, color="k", lw=0.6)
        for j, driver in enumerate(model.names.drivers):
            t, colour = np.arange(len(response)) * model.dt, f"C{j}"
            axes.plot(t, response[:, i, j, 0], color=colour, lw=1.4, label=f"step in {driver}")
            if response.shape[3] > 1:
                axes.plot(t, response[:, i, j, 1], "--", color=colour, lw=1.4, label="downwards")
        if i >= p - columns:
            axes.set_xlabel("time (s)")
    legend(figure)
    return figure


def draw_order(values: list[float], order: int, title: str) -> Figure:
    """The singular values or variances that an order was read from."""
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes = figure.add_subplot()
    style(axes, title)
    shown = np.maximum(values[: max(20, 2 * order)], 1e-17 * values[0])
    index = np.arange(1, len(shown) + 1)
    axes.semilogy(index[:order], shown[:order], "o", color=BLUE, label="kept as states")
    axes.semilogy(index[order:], shown[order:], "o", color=GREY, label="dropped")
    axes.set(xlim=(0.5, len(shown) + 0.5), xticks=index[:: -(-len(index) // 20)])
    legend(figure)
    return figure


def to_image(figure: Figure, kind: str) -> bytes:
    """The figure as "svg" or "png". In SVG, text stays text, so any script shows."""
    buffer = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rtmpc"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer, format=kind, dpi=120, metadata={"Date": None} if kind == "svg" else None
        )
    return buffer.getvalue()
