"""Pull as hard as possible, and stay above a least height. The best flight is a periodic orbit,
which the controller finds by itself: no steady state is as good."""

import casadi

import rtmpc

LINE, LOWEST = 300.0, 80.0  # m


def problem(model: rtmpc.NonlinearModel, horizon: int = 40) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    polar, round_the_wind, _ = casadi.vertsplit(problem.x)
    ratio = 5 - 0.03 * problem.u**2
    problem.minimize(-15 * casadi.cos(polar) ** 3 * ratio * casadi.sqrt(ratio**2 + 1))  # kN
    problem.least_squares(problem.du, weight=2)
    height = LINE * casadi.sin(polar) * casadi.cos(round_the_wind)
    problem.subject_to(height >= LOWEST, name="height")
    return problem
