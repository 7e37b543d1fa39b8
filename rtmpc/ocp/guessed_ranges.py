"""A linear model in the internal units that the limits suggest."""

import numpy as np

from rtmpc.arrays import Array
from rtmpc.models.linear import LinearModel
from rtmpc.ocp.ranges import ENDLESS, Clues, room
from rtmpc.ocp.scaled import Scaled
from rtmpc.ocp.settings import Limits

_MOVES_ACROSS = 10  # full moves that an input is taken to need for its range


def within_limits(
    model: LinearModel,
    limits: Limits,
    unit_free: bool,
    x_offset: Array | float = 0.0,
    bends: Array | float = np.inf,
    reach: tuple[Array, Array] | None = None,
) -> Scaled:
    """The last three are of a nonlinear model: its steady state, and the ranges that it shows."""
    inputs, outputs, states = limits.input, limits.output, limits.state
    moves = np.array([-limits.move.low, limits.move.high])
    move = np.where((moves > 0) & (moves < ENDLESS), moves, np.inf).min(axis=0)
    own = room(inputs.low, inputs.high, model.u_offset[: len(move)])
    clues = Clues(
        np.minimum(np.minimum(own, _MOVES_ACROSS * move), bends),
        room(outputs.low, outputs.high, model.y_offset),
        room(states.low, states.high, np.zeros(model.order) + x_offset),
    )
    spans = (inputs.high - inputs.low, outputs.high - outputs.low)
    return Scaled(model, *spans, x_offset=x_offset, reach=reach, clues=clues, unit_free=unit_free)
