"""Which readings are believed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.ocp.ranges import preferred
from rtmpc.ocp.scaled import Scaled, Units

FARTHEST = 1e8  # in internal units; no reading beyond this is believed, whatever the limits
_FAR = 1e4  # in internal units; beyond this, a reading is a fault if the inputs' ranges are known
FARTHEST_UNSIZED = 1e13  # the same where the scales are a guess, which any unit may belie


@dataclass(frozen=True, eq=False)
class Gate:
    """A reading is believed within (low, high), or within ``jump`` of what was expected.

    The second rule lets a plant travel far from where it was logged. All are in the user's units.
    """

    low: Array
    high: Array
    jump: Array


def gate(
    plant: Scaled, units: Units, logged: Array | None, given: Any = None, name: str = ""
) -> Gate:
    """The user's limits if ``given``, or else limits that only a fault would pass."""
    if given is not None:
        low, high = arrays.bounds(given, name, len(units.scale))
        far = _farthest(plant) * _sizes(plant, units)
        low, high = np.maximum(low, units.offset - far), np.minimum(high, units.offset + far)
        return Gate(low, high, np.full(len(low), -1.0))
    if logged is not None:
        # Twenty logged ranges, and never less than the way to zero: that may be a cold start.
        margin = np.maximum(20 * np.ptp(logged, axis=0), np.abs(logged).max(axis=0))
        return Gate(logged[0] - margin, logged[1] + margin, margin)
    # A model given by hand says little about its signals, and without input limits nothing.
    scales = _farthest(plant)
    if plant.spans_known and units is not plant.d:
        scales = _FAR * float(np.clip(plant.travel / 100, 1, 100))  # some integrate twice
    margin = scales * _sizes(plant, units) + np.abs(units.offset)
    return Gate(units.offset - margin, units.offset + margin, margin)


def input_gate(plant: Scaled, low: Array, high: Array) -> Gate:
    """For the input that is said to have acted: within ten spans of its limits."""
    far = _farthest(plant) * plant.u.scale
    margin = 10 * np.maximum(high - low, plant.u.scale)
    low, high = (
        np.maximum(low - margin, plant.u.offset - far),
        np.minimum(high + margin, plant.u.offset + far),
    )
    return Gate(low, high, np.full(plant.m, -1.0))


def _farthest(plant: Scaled) -> float:
    return FARTHEST if plant.sized else FARTHEST_UNSIZED


def _sizes(plant: Scaled, units: Units) -> Array:
    """The scales. Where the units are trusted, the largest of them may be nearer the truth."""
    return preferred(
        np.full_like(units.scale, units.scale.max(initial=1)), units.scale, plant.unit_free
    )
