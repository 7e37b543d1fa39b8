"""Steady states spread over the working range of a nonlinear model."""

from collections.abc import Callable

import numpy as np

from rtmpc.arrays import Array
from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.ocp.limits import Region
from rtmpc.ocp.scaled import Scaled, Units
from rtmpc.ocp.settings import Limits

_SHARES = (0.15, 0.5, 0.85)  # of the working range; at its very ends, gains often vanish
# All below are in internal units.
_WIDEST = 1e4  # limits further apart than this say nothing about where the plant works
_SAME = 0.02  # points nearer than this have all but the same dynamics
_SOLVED = 1e-10  # a Newton step or residual that is rounding, even far from zero
_ON_LIMIT = 1e-6  # a point this little beyond a limit lies on it
_INTEGRATES = 1e-9  # a singular value of I - A that is rounding
_SHORTEST_STRIDE = 1 / 64  # of the way; a branch that needs less ends in a fold

# From the unknowns (x, u) and the share of the way: the residual and its Jacobian.
_Equations = Callable[[Array, float], tuple[Array, Array]]


def working_points(
    model: NonlinearModel, plant: Scaled, limits: Limits
) -> list[tuple[Array, Array]]:
    """Up to three steady states (x, drivers) beside the operating point, in the user's units.

    The inputs are spread over their limits, or over the training data where that is narrower. If
    the plant integrates, or no input has a range, the outputs are spread instead. Only points
    within all limits and on the operating point's own branch are given.
    """
    n, m, training = plant.n, plant.m, model.training
    inputs = _range(limits.input, plant.u, training.driver_range[:, :m] if training else None)
    outputs = _range(limits.output, plant.y, training.output_range if training else None)
    integrates = np.linalg.svd(np.eye(n) - plant.A, compute_uv=False)[-1] < _INTEGRATES
    # The entries of (x, u, y) that are set, and their lows and highs.
    if outputs.any() and (integrates or not inputs.any()):
        chosen = np.flatnonzero(outputs.any(axis=0))
        held, (low, high) = n + m + chosen, outputs[:, chosen]
    else:
        held, (low, high) = n + np.arange(m), inputs
    evaluate = _in_internal_units(model, plant)
    regions = ((limits.state, plant.x), (limits.input, plant.u), (limits.output, plant.y))

    def towards(goal: Array) -> _Equations:
        def equations(z: Array, way: float) -> tuple[Array, Array]:
            value, jacobian = evaluate(z)
            point, tangent = np.append(z, value[n:]), np.vstack([np.eye(n + m), jacobian[n:]])
            return (
                np.append(value[:n] - z[:n], point[held] - way * goal),
                np.vstack([jacobian[:n] - np.eye(n, n + m), tangent[held]]),
            )

        return equations

    found = [np.zeros(n + m)]
    for share in _SHARES:
        try:
            with np.errstate(all="ignore"):
                z = _follow(towards(low + share * (high - low)), n + m)
        except (RuntimeError, np.linalg.LinAlgError):  # CasADi's, if the model refuses a point
            continue
        if z is None or any(np.abs(z - other).max() < _SAME for other in found):
            continue
        parts = (z[:n], z[n:], evaluate(z)[0][n:])
        if all(_within(part, *each) for part, each in zip(parts, regions, strict=True)):
            found.append(z)
    return [
        (plant.x.outward(z[:n]), np.append(plant.u.outward(z[n:]), plant.d.offset))
        for z in found[1:]
    ]


def _range(limits: Region, units: Units, logged: Array | None) -> Array:
    """The lows and the highs, in internal units. Both are zero on a channel that has no range."""
    low, high = limits.low, limits.high
    if logged is not None:
        low, high = np.clip(logged, low, high)
    sides = units.inward(np.array([low, high]))
    return np.where(sides[1] - sides[0] < _WIDEST, sides, 0.0)


def _in_internal_units(
    model: NonlinearModel, plant: Scaled
) -> Callable[[Array], tuple[Array, Array]]:
    """From (x, u) to (next x, y) and its Jacobian."""
    n, functions = plant.n, [(each, each.jacobian()) for each in (model.f, model.h)]
    columns = np.append(plant.x.scale, plant.u.scale)
    rows = Units(np.append(plant.x.offset, plant.y.offset), np.append(plant.x.scale, plant.y.scale))

    def evaluate(z: Array) -> tuple[Array, Array]:
        at = plant.x.outward(z[:n]), np.append(plant.u.outward(z[n:]), plant.d.offset)
        value = np.concatenate([function(*at).full().ravel() for function, _ in functions])
        jacobian = np.block([[part.full() for part in each(*at, 0)] for _, each in functions])
        return rows.inward(value), jacobian[:, : len(z)] * columns / rows.scale[:, None]

    return evaluate


def _follow(equations: _Equations, size: int) -> Array | None:
    """Continuation: the root at the end of the way, from the root zero at its start."""
    z, way, stride = np.zeros(size), 0.0, 0.5
    while way < 1:
        stride = min(stride, 1 - way)
        if (root := _newton(equations, z, way + stride)) is not None:
            z, way, stride = root, way + stride, 2 * stride
        elif (stride := stride / 4) < _SHORTEST_STRIDE:
            return None
    return z


def _newton(equations: _Equations, z: Array, way: float) -> Array | None:
    """The root near ``z``. Each step must halve the last, or it may be one on another branch."""
    last = np.inf
    for _ in range(12):
        residual, jacobian = equations(z, way)
        if not np.isfinite(np.append(residual, jacobian)).all():
            return None
        step = np.linalg.lstsq(jacobian, residual, rcond=1e-12)[0]
        length = float(np.linalg.norm(step))
        if np.abs(residual).max() < _SOLVED and not _SOLVED < length < last / 2:
            return z
        if length >= last / 2:
            return None
        z, last = z - step, length
    return None


def _within(value: Array, limits: Region, units: Units) -> bool:
    inner = limits.inward(units)[0]
    excess = np.concatenate([inner.low - value, value - inner.high, inner.F @ value - inner.g])
    return bool((excess <= _ON_LIMIT).all())
