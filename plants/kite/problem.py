"""Pull as hard as possible, and stay above a least height. That takes a periodic orbit.

The problem has many local optima, and some park the kite at the edge of the wind. So each plan must
end on a heading that swings with the period of a figure of eight. The orbit itself is left free.
"""

import casadi
import numpy as np

import rtmpc

LINE, LOWEST, PERIOD = 300.0, 80.0, 18.0  # m, m, s


def problem(model: rtmpc.NonlinearModel, horizon: int = 30) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    polar, round_the_wind, heading = casadi.vertsplit(problem.x)
    ratio = 5 - 0.03 * problem.u**2
    problem.minimize(-15 * casadi.cos(polar) ** 3 * ratio * casadi.sqrt(ratio**2 + 1))  # kN
    problem.least_squares(problem.du, weight=2)
    height = LINE * casadi.sin(polar) * casadi.cos(round_the_wind)
    problem.subject_to(height >= LOWEST, name="height")

    swing = problem.parameter("swing", 2)
    problem.subject_to(heading == swing[0], terminal=True, name="phase")
    problem.least_squares(round_the_wind - swing[1], weight=3000, terminal=True)
    return problem


def parameters(t: np.ndarray) -> dict[str, np.ndarray]:
    """The heading, and the angle round the wind that goes with it."""
    phase = 2 * np.pi * t / PERIOD
    return {"swing": np.column_stack([2 * np.cos(phase), -0.7 * np.sin(phase)])}
