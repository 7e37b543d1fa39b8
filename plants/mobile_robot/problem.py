"""Reach a goal, and keep clear of two obstacles that cross the way."""

import casadi
import numpy as np

import rtmpc

CLEARANCE = 0.6  # m


def problem(model: rtmpc.NonlinearModel, horizon: int = 20) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    position, goal = problem.x[:2], problem.parameter("goal", 2)
    problem.least_squares(position - goal)
    problem.least_squares(position - goal, weight=5, terminal=True)
    problem.least_squares(problem.u, weight=[0.2, 2])
    problem.least_squares(problem.du, weight=2)
    for name in ("cart", "walker"):
        centre = problem.parameter(name, 2)
        problem.subject_to(casadi.norm_2(position - centre) >= CLEARANCE, name=name)
    return problem


def parameters(t: np.ndarray) -> dict[str, np.ndarray]:
    """Their values at the times ``t``, one row each."""
    return {
        "goal": np.array([8, 2]),
        "cart": np.column_stack([2.5 + 0 * t, 1.2 - 0.3 * t]),
        "walker": np.column_stack([8 - 0.35 * t, 2.6 - 0.12 * t]),
    }
