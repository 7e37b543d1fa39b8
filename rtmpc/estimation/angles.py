"""Channels that wrap round, as a heading does."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.errors import Error, suggestion
from rtmpc.ocp.scaled import Scaled

TURNS = 1e4  # a reading that is this many turns from what was expected is not turned, but checked


def output_periods(angles: Any, outputs: Sequence[str]) -> Array | None:
    """A whole turn of each output, or 0. ``angles`` lists outputs, or maps them to their turns."""
    if angles is None:
        return None
    if isinstance(angles, str | int):
        angles = [angles]
    if not isinstance(angles, Mapping | list | tuple):
        raise Error(f"angles must list outputs, or map them to a whole turn, but is {angles!r}.")
    periods = np.zeros(len(outputs))
    for key in angles:
        if isinstance(key, str) and key not in outputs:
            raise Error(f"angles names {key!r}, which is no output. {suggestion(key, outputs)}")
        i = outputs.index(key) if isinstance(key, str) else arrays.whole(key, "Each of angles", 0)
        if i >= len(outputs):
            raise Error(f"angles names output {i}, but the last is {len(outputs) - 1}.")
        turn = angles[key] if isinstance(angles, Mapping) else 2 * math.pi
        periods[i] = arrays.positive(turn, f"A whole turn of {outputs[i]!r}")
    return periods if periods.any() else None


def measurements_of(periods: Array, plant: Scaled, measures_state: bool) -> dict[int, int]:
    """For each output that is an angle, the entry of the measurement that holds it."""
    found = {i: i for i in np.flatnonzero(periods).tolist()}
    for i in found if measures_state else ():
        slope = plant.C[i] * plant.y.scale[i] / plant.x.scale
        found[i] = j = int(np.abs(slope).argmax())
        same = np.isclose(plant.y.offset[i], plant.x.offset[j]) and not plant.D[i].any()
        if not (same and np.allclose(slope, np.eye(plant.n)[j], rtol=0, atol=1e-9)):
            raise Error(
                f"With estimator=None the state is measured, so the angle at output {i} must be "
                "one of the states. Use the default estimator."
            )
    return found


def unwrapped(value: Array, near: Array, period: Array) -> Array:
    """``value``, plus the whole turns that bring it nearest to ``near``."""
    with np.errstate(all="ignore"):
        turns = np.floor((near - value) / period + 0.5)
        is_sane = np.minimum(np.abs(turns), np.abs(value / period)) <= TURNS
        return np.where((period > 0) & is_sane, value + turns * period, value)
