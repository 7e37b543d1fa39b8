"""Each path of a model as a gain, a time constant and a dead time, with their uncertainty."""

from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.models.base import Model
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel, tangent

_LONGEST = 20_000  # samples
_INTEGRATOR = 1e-7  # the distance of its pole from 1


def paths(model: Model) -> list[dict[str, Any]]:
    """Empty if the model is unstable. Each figure is [value, lowest, highest] over the plausible
    plants, or [value] if there are none. Times are in seconds."""
    linear: Model | None = model
    if isinstance(model, NonlinearModel):
        linear = model.operating_point and tangent(model, *model.operating_point)
    if not isinstance(linear, LinearModel):
        return []
    poles = np.linalg.eigvals(linear.A)
    integrators = np.abs(poles - 1) < _INTEGRATOR
    slowest = np.abs(poles[~integrators]).max(initial=0.1)
    if slowest >= 1:
        return []
    samples = int(min(linear.order - 8 / np.log(max(slowest, 0.1)), _LONGEST)) + 10
    own, found = linear.step_response(samples), []
    # Of a response that keeps rising, the slope is described.
    slope = np.abs(own[-1] - own[-2]) * samples
    integrates = integrators.any() & (slope > 0.1 * np.abs(own).max(axis=0))
    responses = [own, *(plant.step_response(samples) for plant in linear.plausible)]
    figures = np.array([_figures(each, integrates, model.dt) for each in responses])
    for i, j in np.ndindex(integrates.shape):
        path = {"output": model.names.outputs[i], "driver": model.names.drivers[j]}
        ranges = {
            key: [values[0], *[np.fmin.reduce(values), np.fmax.reduce(values)] * (len(values) > 1)]
            for key, values in zip(
                ("gain", "time_constant", "dead_time"), figures[..., i, j].T, strict=True
            )
        }
        found.append(path | {"integrates": integrates[i, j]} | ranges)
    return found


def _figures(steps: Array, integrates: Array, dt: float) -> Array:
    """The lag and dead time that reach 28% and 63% of the gain when the response does (Smith,
    Digital Computer Process Control, 1972). They are exact for one lag with dead time."""
    steps = np.where(integrates, np.gradient(steps, dt, axis=0), steps)
    with np.errstate(all="ignore"):
        shares, times = steps / steps[-1], []
        for level in 1 - np.exp([-1 / 3, -1]):
            after = np.maximum(np.argmax(shares >= level, axis=0), 1)[None]
            low, high = (np.take_along_axis(shares, after - back, axis=0) for back in (1, 0))
            times.append(np.maximum(after - (high - level) / (high - low), 0)[0] * dt)
    lag = np.minimum(1.5 * (times[1] - times[0]), times[1])
    return np.array([steps[-1], lag, times[1] - lag])


def response_time(found: list[dict[str, Any]], inputs: list[str]) -> float | None:
    """Of the slowest output to the input that is quickest for it, in seconds."""
    quickest: dict[str, float] = {}
    for path in found:
        if path["driver"] in inputs and path["time_constant"][0] is not None:
            time = path["time_constant"][0] + path["dead_time"][0]
            quickest[path["output"]] = min(time, quickest.get(path["output"], np.inf))
    return max(quickest.values(), default=None)


def in_words(figure: list[float | None]) -> str:
    """For example '3.95 (3.88 to 4.03)'."""
    if figure[0] is None:
        return "none"
    value, *limits = ("?" if each is None else f"{each + 0.0:.3g}" for each in figure)
    return value + f" ({' to '.join(limits)})" * bool(limits)
