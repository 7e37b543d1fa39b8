"""A model's equations in internal units."""

from dataclasses import dataclass

import casadi
import numpy as np

from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.ocp.scaled import Scaled, Units


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The next state and the output, as functions of one column (x, u, d).

    ``substep`` is what codegen/model/integrator.h repeats, if the model comes from an ODE.
    """

    f: casadi.Function
    h: casadi.Function
    substep: casadi.Function | None
    substeps: int
    is_implicit: bool
    algebraic: int
    is_network: bool


def dynamics(model: NonlinearModel, plant: Scaled) -> Dynamics:
    f, h = _inward(model.f, plant, plant.x), _inward(model.h, plant, plant.y)
    if (method := model._integration) is None:
        return Dynamics(f, h, None, 1, False, 0, model.is_network)
    if method.is_implicit:
        per_step = Units(np.zeros(plant.n), plant.x.scale * method.substeps / method.dt)
        substep = _inward(method.ode, plant, per_step)
    else:
        substep = _inward(method.substep(), plant, plant.x)
    return Dynamics(f, h, substep, method.substeps, method.is_implicit, method.algebraic, False)


def _inward(function: casadi.Function, plant: Scaled, result: Units) -> casadi.Function:
    parts = (plant.x, plant.u, plant.d)
    offset, scale = (np.concatenate([vars(part)[key] for part in parts]) for key in vars(result))
    inward = (casadi.SX if function.is_a("SXFunction") else casadi.MX).sym("in", len(scale))
    outward = offset + scale * inward
    value = (function(outward[: plant.n], outward[plant.n :]) - result.offset) * (1 / result.scale)
    return casadi.Function("inward", [inward], [casadi.densify(value)])
