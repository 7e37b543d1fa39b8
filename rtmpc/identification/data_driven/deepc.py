"""DeePC's regularisers, and the choice of their weights."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.identification.data_driven.hankel import RANK, Hankel
from rtmpc.models.predictor import Outlook

REGULARIZERS = ("squared", "projection", "gamma", "generalized")
HEAVIEST = 1e3  # weight tried, for each column of the data


class Weights(NamedTuple):
    inputs: float  # on the part of the combination that the known rows fix
    outputs: float  # on the part that changes the next outputs alone
    slack: float  # on changes to the past outputs; infinite for none


def outlook(hankel: Hankel, regularizer: str, weights: Weights, slack_unit: Array) -> Outlook:
    """The reduced problem in standardised units; its first column is that of the constant.

    ``slack_unit`` is the size, for each output, of the unit that the slack is weighed in.
    """
    freedom = hankel.unexplained()
    if freedom.size and weights.outputs == 0:
        raise Error(
            "The data is noisy, so with no regularization DeePC could predict any output for any "
            "input. Give a positive regularization, or leave it out."
        )
    penalty = np.zeros((0, len(hankel.known)))
    if regularizer != "projection" and weights.inputs > 0:
        penalty = np.sqrt(weights.inputs) * hankel.size_of(beyond_window=regularizer != "squared")
    slack = np.zeros((len(hankel.known), 0))
    if np.isfinite(weights.slack):
        slack = np.eye(len(slack))[:, hankel.past_outputs] * np.tile(slack_unit, hankel.past)
        # A slack may not leave the trajectories that the data spans, as on clean data it could.
        outside = linalg.null_space(hankel.known.T, RANK).T @ slack
        if np.abs(outside).max(initial=0) > 1e-6 * slack_unit.max():
            slack = slack @ linalg.null_space(outside, 1e-6)
        slack = slack / np.sqrt(weights.slack)
    return Outlook(hankel.response(), penalty, slack, freedom / np.sqrt(weights.outputs or 1.0))


def choose_weights(fitted: Hankel, aside: Hankel, regularizer: str) -> Weights:
    """The weights, for an output weight of one, whose plans do best on the validation data.

    From each window there, DeePC plans inputs towards the outputs that really followed. The
    regression on that data, which the plan knows nothing of, then says where they would lead.
    Too little weight plans on noise; too much hardly moves.
    """
    judge, window = aside.response(causal=True), fitted.window
    fixed = np.vstack([aside.known[:window], np.zeros_like(aside.known[window:])])
    coming = np.eye(len(fixed))[:, window:]
    grid = fitted.columns * np.geomspace(1e-4, HEAVIEST, 15)
    pairs = (
        itertools.product(grid[::2], repeat=2)
        if regularizer == "gamma"
        else zip(grid, grid, strict=True)
    )
    unit = outlook(fitted, regularizer, Weights(1.0, 1.0, np.inf), np.ones(fitted.p))

    def miss(weights: Weights) -> float:
        penalty = np.sqrt(weights.inputs) * unit.penalty
        # Freedom is an unknown too. Solving for it first leaves a lighter weight on the outputs.
        spread = np.eye(len(unit.freedom)) + unit.freedom @ unit.freedom.T / weights.outputs
        root = np.linalg.inv(np.linalg.cholesky(spread))
        lhs = [root @ unit.response @ coming, penalty @ coming, 0.03 * np.eye(coming.shape[1])]
        rhs = [root @ (aside.outputs - unit.response @ fixed), -penalty @ fixed, 0 * fixed[window:]]
        planned = fixed + coming @ np.linalg.lstsq(np.vstack(lhs), np.vstack(rhs))[0]
        return float(np.linalg.norm(judge @ planned - aside.outputs))

    # The judge is itself noisy. Of the weights that it can hardly tell apart, the heaviest leaves
    # the plan least room to count on noise.
    misses = {weights: miss(weights) for weights in (Weights(a, b, np.inf) for a, b in pairs)}
    good = [
        weights for weights, value in misses.items() if value <= 1.25 * min(misses.values()) + 1e-9
    ]
    return max(good, key=lambda weights: (weights.outputs, -misses[weights]))
