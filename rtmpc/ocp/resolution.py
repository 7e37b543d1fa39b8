"""Actuators that move in steps: the checks on ``input_resolution``, and the limits that it leaves.

The problem stays continuous. Back ends round its first input to a level afterwards.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.errors import Error, warn
from rtmpc.ocp.limits import Region
from rtmpc.ocp.settings import Limits

_SLACK = 1e-9  # in steps: 0.3 holds three steps of 0.1, though 0.3 / 0.1 is under 3
# The largest input, in steps, at which rounding errors stay well below half a step.
_MOST_STEPS = {"float64": 2.0**40, "float32": 2.0**18}


def lowest_level(inputs: Region) -> Array:
    """Where levels are counted from: the low limit, or zero if there is none."""
    return np.where(np.isfinite(inputs.low), inputs.low, 0.0)


def with_resolution(limits: Limits, given: Any) -> tuple[Limits, Array | None]:
    """The limits narrowed to whole steps, and each input's step; None if all are continuous."""
    inputs, move = limits.input, limits.move
    step = arrays.vector(0 if given is None else given, "input_resolution", len(inputs.low))
    if (step < 0).any():
        raise Error(f"input_resolution is {given}; expected the size of a step, or 0 for none.")
    if not step.any():
        return limits, None
    if inputs.stages or move.stages:
        raise Error("input_resolution does not go with input or move limits that vary by stage.")
    check_precision(inputs, step, "float64")
    origin, high, down, up = lowest_level(inputs), inputs.high.copy(), -move.low, move.high.copy()
    for i in np.flatnonzero(step):
        what = f"Input {i} moves in steps of {step[i]:g} (input_resolution)"
        if inputs.F[:, i].any():
            raise Error(
                f"{what}, so rounding could carry it out of input_polytope. Leave it out of the "
                "polytope, and limit it by input_limits."
            )
        high[i] = min(origin[i] + _whole_steps(high[i] - origin[i], step[i]), high[i])
        if high[i] == inputs.low[i] < inputs.high[i]:
            span = inputs.high[i] - inputs.low[i]
            raise Error(
                f"{what}, but its input_limits span only {span:g}. For an on/off actuator, give "
                "that span as the resolution."
            )
        if np.isfinite(high[i]) and inputs.high[i] - high[i] > 0.9 * step[i]:
            warn(
                f"{what}, so its highest level is {high[i]:g}, nearly a step under its limit of "
                f"{inputs.high[i]:g}. If the limit is a level, give the resolution more digits."
            )
        for side in (down, up):
            whole = _whole_steps(side[i], step[i])
            if whole == 0 < side[i]:
                raise Error(
                    f"{what}, but move_limits allow only {side[i]:g} a sample, so it could never "
                    "take one. Allow at least one step, or sample more slowly."
                )
            side[i] = min(whole, side[i])
    inputs, move = replace(inputs, high=high), replace(move, low=-down, high=up)
    return replace(limits, input=inputs, move=move), step.copy()


def too_fine(inputs: Region, step: Array, precision: str) -> Array:
    """Which inputs have levels that numbers of this precision cannot tell apart."""
    ends = np.abs([inputs.low, inputs.high])
    largest = np.where(np.isfinite(ends), ends, 0).max(axis=0)
    return (step > 0) & (largest > _MOST_STEPS[precision] * step)


def check_precision(inputs: Region, step: Array, precision: str) -> None:
    for i in np.flatnonzero(too_fine(inputs, step, precision)):
        raise Error(
            f"input_resolution of {step[i]:g} is too fine for {precision} beside the limits of "
            f"input {i}, {inputs.low[i]:g} and {inputs.high[i]:g}. Give 0 for so fine an actuator"
            f"{', or use float64' * (precision == 'float32')}."
        )


def rounding_band(inputs: Region, scale: Array) -> Array:
    """How far an actuator of unknown resolution may stay from its command through rounding alone.

    3% of the range covers steps of 5%. It is also the most that an override can be mistaken by,
    so limits that are far wider than the input's scale do not count as its range.
    """
    span = inputs.high - inputs.low
    return 0.03 * np.where(np.isfinite(span), np.minimum(span, 5 * scale), scale)


def _whole_steps(length: float, step: float) -> float:
    return float(step * np.floor(length / step * (1 + 1e-15 * np.sign(length)) + _SLACK))
