"""Fly a figure of eight. The path and the thrust that it needs are given for every stage."""

import numpy as np

import rtmpc


def problem(model: rtmpc.NonlinearModel, horizon: int = 20) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    x = problem.x
    path, thrust = problem.parameter("path", 6), problem.parameter("thrust", default=1)
    for terminal in (False, True):
        problem.least_squares(x[:6] - path, weight=[20, 20, 20, 1, 1, 1], terminal=terminal)
        problem.least_squares(x[9:], weight=[5, 0.05, 0.05, 0.2], terminal=terminal)
    problem.least_squares(problem.u - thrust, weight=1)
    return problem


def parameters(t: np.ndarray) -> dict[str, np.ndarray]:
    """A lap takes six seconds."""
    size, rate = np.array([2, 1, 0]), np.array([1, 2, 0]) * 2 * np.pi / 6
    angle = t[:, None] * rate
    position, velocity = size * np.sin(angle) + [0, 0, 1], size * rate * np.cos(angle)
    acceleration = -size * rate**2 * np.sin(angle) + [0, 0, 9.81]
    return {
        "path": np.hstack([position, velocity]),
        "thrust": np.linalg.norm(acceleration, axis=1) / 9.81,
    }
