"""Predictions over the horizon from an SPC or DeePC predictor."""

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.models.predictor import Predictor
from rtmpc.ocp.scaled import Scaled
from rtmpc.ocp.settings import Cost


def check_settings(
    model: Predictor, horizon: int, of_states: list[object], terminal: object
) -> None:
    if horizon > model.horizon:
        raise Error(
            f"The horizon is {horizon}, but the model predicts {model.horizon} samples. "
            f"Identify it with horizon={horizon}."
        )
    if any(setting is not None for setting in of_states) or not (
        terminal is None or (isinstance(terminal, str) and terminal == "auto")
    ):
        raise Error(
            "SPC and DeePC have no state, so state weights, state limits and a terminal weight do "
            "not apply. Use those on the outputs, or a state-space method."
        )


def extra_unknowns(model: Predictor) -> int:
    return model.outlook.slack.shape[1] + model.outlook.freedom.shape[1]


def predict(model: Predictor, plant: Scaled, window: Array, drivers: Array) -> Array:
    """The outputs of each stage, from one row of ``drivers`` a stage.

    All are expressions for deviations from one steady state. The predictor's own unknowns are
    their last columns.
    """
    freedom = _own(model, window)[model.outlook.slack.shape[1] :]
    outputs = (
        model.outlook.response @ _known(model, plant, window, drivers)
        + model.outlook.freedom @ freedom
    )
    return outputs.reshape(model.horizon, plant.p, -1)[: len(drivers)] / plant.y.scale[:, None]


def regulariser(
    model: Predictor,
    plant: Scaled,
    cost: Cost,
    window: Array,
    drivers: Array,
    tracking: Array,
    parameters: int,
) -> Array:
    """The residuals that the predictor adds to those of ``tracking``."""
    known = _known(model, plant, window, drivers)
    if model.info.get("regularizer") == "generalized":
        # The data corrects a baseline: the plan of SPC, with no limits.
        inputs = slice(parameters, window.shape[1] - extra_unknowns(model))
        baseline = -np.linalg.lstsq(tracking[:, inputs], tracking[:, :parameters])[0]
        known[:, :parameters] = -known[:, inputs] @ baseline
    price = 1.0
    if model.info.get("relative") and model.training is not None:
        # A chosen weight keeps its proportion to the controller's cost, whatever the size of that.
        spread = model.training.state_spread[-plant.p :]
        price = float(np.sqrt(np.mean(np.diag(cost.output.mean(axis=0)) * spread**2)))
    return price * np.vstack([model.outlook.penalty @ known, _own(model, window)])


def _own(model: Predictor, window: Array) -> Array:
    size, width = extra_unknowns(model), window.shape[1]
    return np.eye(size, width, width - size)


def _known(model: Predictor, plant: Scaled, window: Array, drivers: Array) -> Array:
    """Window and drivers in the user's units. If the predictor sees further, the last is held."""
    scale = np.concatenate([plant.u.scale, plant.d.scale])[:, None]
    held = drivers[np.minimum(np.arange(model.horizon), len(drivers) - 1)]
    slack = model.outlook.slack @ _own(model, window)[: model.outlook.slack.shape[1]]
    return np.vstack([plant.x.scale[:, None] * window, *(scale * held)]) + slack
