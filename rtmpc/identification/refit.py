"""A model of the same shape from recent data, and how well a model predicts that."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.data.dataset import Dataset
from rtmpc.identification.linear.recursive import Recursive
from rtmpc.models.base import Model
from rtmpc.models.linear import LinearModel
from rtmpc.models.prediction import predictions, runs_away
from rtmpc.models.predictor import Predictor
from rtmpc.models.recursion import spectral_radius

_DECAYS = (3e-2, 3e-3, 3e-4, 3e-5)  # on the squared change of a network's parameters


def refit(
    model: Any, data: Dataset, excited: Array, scales: tuple[Array, Array, Array], rise: float
) -> Any:
    """``excited`` marks the rows in which the loop was driven from outside."""
    if isinstance(model, Predictor):
        return _predictor(model, data)
    if not isinstance(model, LinearModel):
        return _network(model, data)
    for _ in range(2):  # the second pass filters by the poles of the first
        recursive = Recursive(model, scales, rise, np.inf)
        for drivers, y, learn in zip(data.drivers, data.y, excited, strict=True):
            recursive.update(drivers, y, learn)
        model = recursive.hold()[0]
    return model


def _predictor(model: Predictor, data: Dataset) -> Model:
    from rtmpc.identification.api import identify

    info = model.info
    options: dict[str, Any] = {
        key: info[key] for key in ("past", "horizon", "causal", "regularizer") if key in info
    }
    if info.get("relative") is False:
        weights = info["regularization"]
        options["regularization"] = weights if len(weights) > 1 else weights[0]
    found = identify(data, info["method"], progress=False, **options)
    assert found.training is not None and model.training is not None
    ranges = {key: getattr(model.training, key) for key in ("driver_range", "output_range")}
    found.training = replace(found.training, **ranges)  # the controller's scales and its gates
    return found


def _network(model: Any, data: Dataset) -> Model:
    """From its present weights, which it leaves only as far as the data bears out."""
    from rtmpc.identification.neural.free_run import FreeRun
    from rtmpc.identification.neural.shooting import Fitting, segments
    from rtmpc.identification.neural.trainer import Trainer
    from rtmpc.identification.realisation import Record

    mean, scale = model._scaling
    v, y = np.hsplit((np.hstack([data.drivers, data.y]) - mean) / scale, [len(model.delay)])
    rows = np.maximum(np.arange(len(v))[:, None] - np.array(model.delay), 0)
    v, cut = np.take_along_axis(v, rows, axis=0), 3 * len(v) // 4
    run, radius = FreeRun(model.architecture), 1.0
    run.compile()
    if model.architecture.linear_part and not model.architecture.lags:
        linear = model.architecture.unpack(model._theta)["f_linear"]
        radius = max(spectral_radius(linear[:, : len(linear)]), 0.99)

    def trainer(end: int, aside: list[Record]) -> Trainer:
        fitting = Fitting(run, segments([Record(v[:end], y[:end])]), radius)
        return Trainer(fitting, model._theta, aside, 60, np.inf)

    first, tried = trainer(cut, [Record(v[cut:], y[cut:])]), []
    point = first.started(model._theta, model._typical)
    for decay in _DECAYS:
        tried.append(first.fit(point, decay))
        point = tried[-1].point
    best = min(tried, key=lambda each: each.error)
    final = trainer(len(v), [])
    fitted = final.fit(final.started(best.point.theta, best.point.states), best.decay)
    return model._with(fitted.point.theta)


def miss(model: Model, data: Dataset, fresh: Array, steps: int, scale: Array) -> float:
    """The error in how far the outputs move over ``steps`` samples, in the ``fresh`` rows.

    A steady error does not count, since the controller's loads take that up.
    """
    warmup = min(50, len(data) // 4)
    if runs_away(model, len(data)):
        error = data.y - predictions(model, data, [steps], warmup)[0]
    else:
        error = data.y - model.simulate(data, warmup)
    rows = np.flatnonzero(fresh)
    with np.errstate(all="ignore"):
        change = (error[rows] - error[np.maximum(rows - steps, 0)]) / scale
        return float(np.nan_to_num(np.sqrt(change.var(axis=0).mean()), nan=np.inf))
