"""The user's choices for a neural model: checked, and with every default filled in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.errors import Error, choice
from rtmpc.identification.neural import ssnno
from rtmpc.models.architecture import ACTIVATIONS


@dataclass(frozen=True)
class Settings:
    method: str
    seed: int
    order: int | None
    lags: tuple[int, int] | None
    hidden: tuple[int, ...]
    activation: str
    linear_part: bool
    regularization: float | None
    restarts: int | None
    sparsity: str
    tolerance: float
    time_budget: float
    feedthrough: bool = False  # the data shows some, though a linear model may gain nothing by it


def settings(method: str, seed: int, options: dict[str, Any]) -> Settings:
    given = {name: value for name, value in options.items() if value is not None}
    lags = _sizes(given["lags"], "lags") if "lags" in given else None
    if lags and len(lags) > 2:
        raise Error(f"lags must be one number, or a pair (of outputs, of inputs), but is {lags}.")
    regularization = given.get("regularization")
    if regularization is not None and (np.ndim(regularization) or regularization != 0):
        regularization = arrays.positive(regularization, "regularization")
    tolerance = arrays.positive(given.get("tolerance", ssnno.TOLERANCE), "tolerance")
    if tolerance >= 1:
        raise Error(f"tolerance is a share of the largest variance, below 1, but is {tolerance}.")
    return Settings(
        method="ssnn" if method == "auto" else method,
        seed=seed,
        order=given.get("order"),
        lags=(lags[0], lags[-1]) if lags else None,
        hidden=_sizes(given.get("hidden", 8), "hidden"),
        activation=choice(given.get("activation", "tanh"), "activation", ACTIVATIONS),
        linear_part=arrays.flag(given.get("linear_part", True), "linear_part"),
        regularization=regularization,
        restarts=arrays.whole(given["restarts"], "restarts") if "restarts" in given else None,
        sparsity=choice(given.get("sparsity", "variance"), "sparsity", ssnno.SPARSITIES),
        tolerance=tolerance,
        time_budget=arrays.positive(
            given.get("time_budget", 10.0 if method == "auto" else 20.0), "time_budget, in seconds,"
        ),
    )


def _sizes(value: Any, name: str) -> tuple[int, ...]:
    listed = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not listed:
        raise Error(f"{name} is empty. Give a whole number, or a list of them.")
    return tuple(arrays.whole(each, name) for each in listed)
