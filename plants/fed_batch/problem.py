"""Make the most product, before the vessel is full and with no faster growth than it can aerate."""

import casadi

import rtmpc


def problem(model: rtmpc.NonlinearModel, horizon: int = 25) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    cells, sugar, product, volume = casadi.vertsplit(problem.x)
    problem.minimize(-product * volume, terminal=True)  # g
    problem.least_squares(problem.du, weight=20)
    problem.subject_to(volume <= 107, name="volume")
    problem.subject_to(cells * sugar / (1 + sugar) <= 2, name="oxygen")  # in proportion to growth
    return problem
