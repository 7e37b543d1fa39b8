"""Where a nonlinear model is linearised, to learn its ranges and its speed."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel, tangent
from rtmpc.problem.scaled import Scaled
from rtmpc.problem.settings import Limits


class _Candidate(NamedTuple):
    linear: LinearModel
    plant: Scaled
    gain: float  # how far the inputs move the outputs, in the user's units


def nominal(model: NonlinearModel, limits: Limits) -> tuple[LinearModel, Scaled]:
    """The model's linearisation at a typical steady state, where its inputs have an effect."""
    spans = [each.high - each.low for each in (limits.input, limits.output)]
    usable, found = list[_Candidate](), False
    for level, points in enumerate(_steady_states(model, limits)):
        for x, u in points:
            if (linear := tangent(model, x, u)) is None:
                continue
            found, linear.training = True, model.training
            plant = Scaled(linear, *spans, x_offset=x)
            gain = np.abs(plant.y_response * plant.y.scale[:, None]).max()
            if gain > 1e-9 * max(
                plant.x.scale.min(), *np.abs(linear.y_offset), 1e-6 * np.abs(x).max()
            ):
                usable.append(_Candidate(linear, plant, gain))
                break
        if usable and model.operating_point is not None and not level:
            break
    if not usable:
        raise Error(
            (
                "No input has any effect on the outputs at the steady states that were found."
                if found
                else "No steady state of the model was found, or it gives NaN there."
            )
            + " The controller needs one for its scales and defaults: give the model a typical "
            "one, as operating_point=(x, u). Every state must be able to rest, so a clock cannot "
            "be one."
        )
    # One near a fold or a saturation would tune the controller for there alone.
    usual = np.sort([each.gain for each in usable])[len(usable) // 2]
    linear, plant, _ = next(each for each in usable if usual / 10 <= each.gain <= 10 * usual)
    model._check_integration(plant.x.offset, linear.u_offset)
    return linear, Scaled(linear, *spans, x_offset=plant.x.offset, reach=_reach(model, plant))


def _steady_states(
    model: NonlinearModel, limits: Limits
) -> Iterator[Iterator[tuple[Array, Array]]]:
    """For each of a few levels of the inputs, steady states; the likeliest to be typical first."""
    m, _, nd = model.names.sizes
    low, high = limits.input.low, limits.input.high
    # An input with one limit or none is tried within two units of that limit, or of zero.
    low = np.where(np.abs(low) < 1e6, low, np.minimum(high, 1) - 2)
    high = np.where(np.abs(high) < 1e6, high, np.maximum(low, -1) + 2)
    span = high - low
    inside = (low + span / 20 < 0) & (high - span / 20 > 0)
    levels = [np.where(inside, 0, low + span / 2), *(low + s * span for s in (0.25, 0.75, 0.1))]
    box = np.array([limits.state.low, limits.state.high])
    boxed = np.isfinite(box).all(axis=0)
    middle = np.where(boxed, box, 0).mean(axis=0)
    states = [np.where(boxed, middle, np.clip(level, *box)) for level in (0.0, 1.0, 300.0)]

    def near(starts: list[Array], u: Array) -> Iterator[tuple[Array, Array]]:
        # An integrating plant rests under one input only, so at last the inputs may give way.
        for x, (settled, free) in itertools.product(starts, ((False, 0), (True, 0), (False, m))):
            start = model.f.mapaccum(1000)(x, u).full()[:, -1] if settled else x
            if point := _solve(model, start, u, free, span):
                yield point

    if model.operating_point is not None:
        yield near([model.operating_point[0]], model.operating_point[1])
    yield from (near(states, np.pad(u, (0, nd))) for u in levels)


def _solve(
    model: NonlinearModel, x: Array, u: Array, free: int, span: Array
) -> tuple[Array, Array] | None:
    """A steady state near (x, u), in which only the first ``free`` inputs may change."""
    n, slopes = model.order, model.f.jacobian()

    def point(z: Array) -> tuple[Array, Array]:
        return z[:n], np.concatenate([z[n:], u[free:]])

    def drift(z: Array) -> Array:
        return model.f(*point(z)).full().ravel() - z[:n]

    def jacobian(z: Array, inputs: int = free) -> Array:
        both = np.hstack([part.full() for part in slopes(*point(z), 0)])[:, : n + inputs]
        return np.nan_to_num(both, posinf=0, neginf=0) - np.eye(n, n + inputs)

    def steady(z: Array) -> bool:
        """Far out, a drift can be small only because nothing has any effect there."""
        size = np.append(np.abs(z[:n]) + 1e-3, span)
        effect = np.abs(jacobian(z, len(span))) @ size
        return bool(
            (np.abs(drift(z)) <= 1e-7 * effect + 1e-15 * size[:n]).all() and size.max() < 1e12
        )

    z = np.concatenate([x, u[:free]])
    with np.errstate(all="ignore"):
        if not np.abs(np.append(z, drift(z))).max() < 1e30:
            return None
        if not steady(z):
            z = _by_newton(drift, jacobian, z)
        if not steady(z):
            from scipy.optimize import least_squares

            z = least_squares(drift, z, jacobian, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=60).x
        return point(z) if steady(z) else None


def _by_newton(
    drift: Callable[[Array], Array], jacobian: Callable[[Array], Array], start: Array
) -> Array:
    """The root, if steps close in on it quickly; or else the start. It spares most models the
    import of SciPy's optimiser, which takes longer than building their controller."""
    z, miss = start, drift(start)
    for _ in range(12):
        step = np.linalg.lstsq(jacobian(z), miss)[0]
        if np.linalg.norm(step) <= 1e-14 * np.linalg.norm(z) + 1e-16:
            return z
        z, before, miss = z - step, np.linalg.norm(miss), drift(z - step)
        short = np.linalg.norm(step) <= (np.linalg.norm(start) or 1)
        if not np.linalg.norm(miss) <= before / (2 if short else 4) + 1e-15:
            break
    return start


def _reach(model: NonlinearModel, plant: Scaled) -> tuple[Array, Array]:
    """How far states and outputs move over the inputs' range, judged from a quarter of it.

    Of a step up and one down, the smaller response counts: the other may have run away.
    """
    run, show = (each(len(plant.y_response)) for each in (model.f.mapaccum, model.h.map))
    home, moves = np.append(plant.x.offset, plant.y.offset), []
    for step in np.vstack([np.eye(plant.m), -np.eye(plant.m)]) / 4:
        u = np.append(plant.u.outward(step), plant.d.offset)
        x = run(plant.x.offset, u)
        moves.append(np.abs(np.vstack([x.full(), show(x, u).full()]).T - home).max(axis=0))
    smaller = np.fmin(moves[: plant.m], moves[plant.m :])
    reach = 4 * np.where(smaller < 1e30, smaller, 0).max(axis=0)
    ceiling = 100 * max(plant.x.scale.max(), plant.y.scale.max())
    x_reach, y_reach = np.split(np.minimum(reach, ceiling), [plant.n])
    return x_reach, y_reach
