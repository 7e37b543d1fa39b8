"""What linear and nonlinear tracking share."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from rtmpc.arrays import Array
from rtmpc.formulation.base import Formulation, Options
from rtmpc.ocp.qp import Constraint
from rtmpc.ocp.scaled import Scaled
from rtmpc.ocp.settings import Cost


@dataclass(frozen=True, eq=False)
class Tracking(Formulation):
    """Its parameters also hold:

    - ``ahead``: with a preview, the references of stages 1 to N less the target's outputs;
    - ``set_point``: the reference that the target is sought for;
    - ``nominal_input``: where spare inputs are drawn to: their value at the last reset.

    The matrices here multiply the parameters, followed by the unknowns.
    """

    is_general: ClassVar[Literal[False]] = False

    cost: Cost
    stiffening: Array  # of each row's price, per unit of the standstill cost
    target_rows: tuple[Constraint, ...]
    prediction: Array  # outputs of stages 1 to N
    steady: Array  # the target's inputs, then its outputs, from the parameters alone
    target_limits: Array  # the lows, then the highs, of the target's outputs

    @property
    def stages(self) -> int:
        return self.cost.horizon

    @property
    def unknowns(self) -> int:
        return int(self.prediction.shape[1]) - self.layout.size

    @property
    def reference_shape(self) -> tuple[int, int]:
        return self.stages if self.preview else 1, self.plant.p

    def predicted(self, parameters: Array, unknowns: Array) -> Array:
        return (self.prediction @ np.append(parameters, unknowns)).reshape(-1, self.plant.p)

    def value(self, row: int, parameters: Array, unknowns: Array) -> float:
        return float(self.rows[row].expression @ np.append(parameters, unknowns))


def shared_parts(
    plant: Scaled, cost: Cost, options: Options, estimates: int, **target: int
) -> dict[str, int]:
    """The sizes of the parameters, in an order that keeps the rows of constant matrices short."""
    return {
        "measured": plant.p if options.kalman else plant.n,
        "estimate": estimates,
        "applied": plant.m,
        "d": plant.nd * (cost.horizon + 1 if options.preview else 1),
        "last": plant.m,
        **target,
        "ahead": plant.p * cost.horizon * options.preview,
        "set_point": plant.p,
        "nominal_input": plant.m,
    }
