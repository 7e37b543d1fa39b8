"""The units of a ``Problem``'s estimator and checks on readings. Its solver finds its own."""

import contextlib
import copy
from dataclasses import replace

import casadi
import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error, warn
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel, tangent
from rtmpc.ocp.guessed_ranges import within_limits
from rtmpc.ocp.operating_point import NoSteadyState, any_point, nominal
from rtmpc.ocp.problem import Condition, Problem
from rtmpc.ocp.ranges import DOUBTFUL, REMOTE, ROUNDING
from rtmpc.ocp.scaled import Scaled
from rtmpc.ocp.settings import Limits

_DEAD = 1e-9  # of the largest state's scale


def scaled_model(
    problem: Problem, conditions: list[Condition], limits: Limits
) -> tuple[LinearModel, Scaled]:
    """A huge input limit may be real, or stand for none. The constraints' sizes tell which."""
    linear, plant = _scaled(problem.model, limits)
    sides = np.array([limits.input.low, limits.input.high])
    huge = np.isfinite(sides).all(axis=0) & (plant.u.scale >= DOUBTFUL / 2)
    if not (huge.any() and conditions):
        return linear, plant
    crossings = _crossings(problem, conditions, plant)
    if (huge & (crossings == 0)).any():
        warn(
            f"The limits of input {np.argmax(huge & (crossings == 0))} are very wide. They are "
            "taken as its range, which sets the constraints' tolerances. For no limit, write None."
        )
    if not (belied := huge & (crossings > REMOTE)).any():
        return linear, plant
    far = belied & (np.abs(sides) >= DOUBTFUL / 2)
    low, high = np.where(far, [[-np.inf], [np.inf]], sides)
    return _scaled(problem.model, replace(limits, input=replace(limits.input, low=low, high=high)))


def _crossings(problem: Problem, conditions: list[Condition], plant: Scaled) -> Array:
    """How many times over each input's range soon takes some constraint from its value at the
    operating point to its limit. It is 0 if no constraint shows that."""
    signals = casadi.vertcat(problem.x, problem.u, problem.du, problem.y)
    rows = casadi.vertcat(*(each.expression for each in conditions))
    known = [signals, problem.d, *(each.symbol for each in problem._parameters)]
    values, slopes = casadi.Function("g", known, [rows, casadi.jacobian(rows, signals)])(
        point := np.r_[plant.x.offset, plant.u.offset, np.zeros(plant.m), plant.y.offset],
        plant.d.offset,
        *(np.nan if each.default is None else each.default for each in problem._parameters),
    )
    room, slopes, x = np.abs(values.full()), np.abs(slopes.full()), np.zeros_like(plant.B)
    for _ in range(min(problem.horizon, plant.n + 3)):
        x = plant.A @ x + plant.B
    u, y = np.diag(plant.u.scale), plant.y.scale[:, None] * (plant.C @ x + plant.D)
    with np.errstate(all="ignore"):
        times = slopes @ np.abs(np.vstack([plant.x.scale[:, None] * x, u, u, y])) / room
        telling = np.isfinite(times) & (room > 1e3 * ROUNDING * slopes @ np.abs(point[:, None]))
    return np.where(telling, times, 0).max(axis=0)


def _scaled(model: LinearModel | NonlinearModel, limits: Limits) -> tuple[LinearModel, Scaled]:
    """From the operating point, steady or not; or else a steady state; or else any point."""
    if isinstance(model, LinearModel):
        return model, within_limits(model, limits, True)
    if model.operating_point is None or model.is_network:
        with contextlib.suppress(NoSteadyState):
            at_rest, plant = nominal(model, limits)
            # Where a state has died out, as the cells of a reactor can, nothing shows its size.
            if model.is_network or plant.x.scale.min() > _DEAD * plant.x.scale.max():
                return at_rest, plant
    x, u = any_point(model, limits)
    model._check_integration(x, u)
    if (linear := tangent(model, x, u)) is None:
        raise Error(
            "The model gives NaN, or has no finite derivatives, at "
            + ("its operating_point." if model.operating_point else "every point that was tried.")
            + " Give it operating_point=(x, u): any typical values, which need not be at rest."
        )
    linear.training = model.training
    plant = copy.copy(within_limits(linear, limits, True, x))
    # The plant may travel far from a point that is not steady, so no response there is a range.
    plant.spans_known, plant.sized = False, True
    return linear, plant
