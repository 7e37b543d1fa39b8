"""Timing several controllers side by side."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from contest.problems import STEPS, Controller, Problem

# Gives a controller that starts from nothing, once for each round.
Entry = Callable[[], Controller]


class Score(NamedTuple):
    """Times are in microseconds."""

    median: float
    p99: float
    cost: float


def contest(
    problem: Problem, entries: Mapping[str, Entry], rounds: int, steps: int = STEPS
) -> dict[str, Score]:
    """The entries take turns, so that a slow spell of the machine meets them all. Each step counts
    with its least time over the rounds, which leaves out interruptions."""
    times, costs = {name: np.full(steps, np.inf) for name in entries}, {}
    for _ in range(rounds):
        for name, start in entries.items():
            taken, costs[name] = problem.closed_loop(start(), steps)
            times[name] = np.minimum(times[name], taken)
    return {
        name: Score(float(np.median(taken)), float(np.percentile(taken, 99)), costs[name])
        for name, taken in times.items()
    }
