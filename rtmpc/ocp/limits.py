"""Limits on one kind of signal: a box, and a polytope."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.ocp.ranges import ENDLESS
from rtmpc.ocp.scaled import Units


@dataclass(frozen=True, eq=False)
class Region:
    """low <= signal <= high, and F signal <= g."""

    low: Array
    high: Array
    F: Array
    g: Array

    def inward(self, units: Units) -> tuple["Region", Array]:
        """The region in internal units, and the user's units in one unit of each face."""
        F = self.F * units.scale
        size = np.linalg.norm(F, axis=1)
        g = (self.g - self.F @ units.offset) / size
        return Region(units.inward(self.low), units.inward(self.high), F / size[:, None], g), size

    @property
    def limited(self) -> bool:
        return bool(len(self.g) or np.isfinite([self.low, self.high]).any())


def region(kind: str, size: int, box: Any, polytope: Any = None) -> Region:
    """The checked limits of ``kind``: "input", "move", "output" or "state"."""
    low, high = arrays.bounds(box, f"{kind}_limits", size)
    if polytope is None:
        return Region(low, high, np.zeros((0, size)), np.zeros(0))
    name = f"{kind}_polytope"
    if not isinstance(polytope, tuple | list) or len(polytope) != 2:
        raise Error(f"{name} must be a pair (F, g), meaning F @ {kind} <= g.")
    F = np.atleast_2d(arrays.floats(polytope[0], f"F of {name}"))
    if F.ndim != 2 or F.shape[1] != size:
        raise Error(f"F of {name} has shape {F.shape}; expected {arrays.count(size, 'column')}.")
    if not F.any(axis=1).all():
        raise Error(f"F of {name} has a row of zeros, which limits nothing. Remove it.")
    found = Region(low, high, F, arrays.vector(polytope[1], f"g of {name}", len(F)))
    if centre(found.inward(_own_units(found))[0]) is None:
        raise Error(f"No {kind} meets both {name} and {kind}_limits. Check the signs of F and g.")
    return found


def _own_units(limits: Region) -> Units:
    """Units in which the region is of about size one, as the LP's tolerances assume."""
    offset = np.clip(0.0, limits.low, limits.high)
    gaps = np.abs(limits.g - limits.F @ offset)
    with np.errstate(divide="ignore", invalid="ignore"):
        table = np.vstack([gaps[:, None] / np.abs(limits.F), limits.high - limits.low])
    # Along each axis: the median of the ways to the faces, and across the box.
    ways = [way[(way > 0) & (way < ENDLESS)] for way in table.T]
    return Units(offset, np.array([np.sort(w)[(len(w) - 1) // 2] if len(w) else 1.0 for w in ways]))


def centre(limits: Region) -> Array | None:
    """A point within the box, up to one unit clear of the polytope's faces; None if it is empty."""
    if not len(limits.g):
        return np.clip(0.0, limits.low, limits.high)
    from scipy.optimize import linprog

    size = len(limits.low)
    solution = linprog(
        -np.eye(size + 1)[-1],
        A_ub=np.column_stack([limits.F, np.linalg.norm(limits.F, axis=1)]),
        b_ub=limits.g,
        bounds=[*zip(limits.low, limits.high, strict=True), (0, 1)],
    )
    return solution.x[:size] if solution.success else None
