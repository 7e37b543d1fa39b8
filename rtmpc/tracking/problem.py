"""What linear and nonlinear problems share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.estimation.kalman import Kalman
from rtmpc.estimation.sensors import FARTHEST, Gate, gate, input_gate
from rtmpc.models.base import Model
from rtmpc.ocp.limits import Region, centre
from rtmpc.ocp.qp import Constraint, Layout
from rtmpc.ocp.scaled import Scaled, Units
from rtmpc.ocp.settings import Cost, Limits

# A soft limit counts as softened once the plan exceeds it by this share of the signal's range.
SOFTENED = 1e-3


@dataclass(frozen=True, eq=False)
class Options:
    """The user's choices beside the cost and the limits."""

    kalman: Kalman | None
    preview: bool
    measurement_limits: Any
    disturbance_limits: Any
    max_iterations: int | None
    sqp_iterations: int
    qp_solver: str | None  # of acados
    updatable: bool = False  # whether its C takes another model's numbers at run time
    resolution: Array | None = None  # each input's step, or 0; None if all are continuous


@dataclass(frozen=True, eq=False)
class Guards:
    """What keeps a step safe, whatever it is told and whatever the solver does."""

    input_region: Region  # in internal units
    input_centre: Array  # a point within it
    measurement: Gate
    disturbance: Gate
    input: Gate
    farthest_reference: Array  # from the operating point, in the user's units


@dataclass(frozen=True, eq=False)
class Problem:
    """A step fills in one vector of parameters, in internal units, whose parts include:

    - ``measured``: the measurement;
    - ``estimate``: states and loads;
    - ``applied``: the input that acted since the last step;
    - ``d``: the measured disturbances now and, with a preview, at stages 1 to N;
    - ``last``: ``applied`` brought within the input limits, which moves are counted from;
    - ``ahead``: with a preview, the references of stages 1 to N less the target's outputs;
    - ``set_point``: the reference that the target is sought for;
    - ``nominal_input``: where spare inputs are drawn to: their value at the last reset.

    The matrices here multiply that vector, followed by the unknowns.
    """

    model: Model
    plant: Scaled  # of a nonlinear model, its linearisation at the operating point
    cost: Cost
    limits: Limits
    options: Options
    guards: Guards
    kalman: Kalman | None  # with every default filled in
    layout: Layout
    preview: bool
    max_iterations: int
    rows: tuple[Constraint, ...]
    stiffening: Array  # of each row's price, per unit of the standstill cost
    target_rows: tuple[Constraint, ...]
    prediction: Array  # outputs of stages 1 to N
    steady: Array  # the target's inputs, then its outputs, from the parameters alone
    target_limits: Array  # the lows, then the highs, of the target's outputs

    @property
    def measured(self) -> Units:
        return self.plant.y if self.kalman else self.plant.x

    @property
    def measured_names(self) -> tuple[str, ...]:
        if self.kalman is None:
            return tuple(f"state {i}" for i in range(self.plant.n))
        return self.model.names.outputs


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


def guards(model: Model, plant: Scaled, limits: Limits, options: Options) -> Guards:
    input_region = limits.input.inward(plant.u)[0]
    input_centre = centre(input_region)
    assert input_centre is not None
    training, measured = model.training, plant.y if options.kalman else plant.x
    logged_y = None if training is None or options.kalman is None else training.output_range
    logged_d = None if training is None else training.driver_range[:, plant.m :]
    return Guards(
        input_region,
        input_centre,
        gate(plant, measured, logged_y, options.measurement_limits, "measurement_limits"),
        gate(plant, plant.d, logged_d, options.disturbance_limits, "disturbance_limits"),
        input_gate(plant, limits.input.low, limits.input.high),
        np.maximum(
            (1e4 if plant.settles else FARTHEST) * plant.y.scale,
            gate(plant, plant.y, logged_y).jump,
        ),
    )
