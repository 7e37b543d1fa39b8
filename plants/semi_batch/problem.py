"""Finish the batch soon and near 60 °C, and stay safe even if the cooling should fail."""

import casadi

import rtmpc


def problem(model: rtmpc.NonlinearModel, horizon: int = 15) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    a, _, bound, made, temperature, _ = casadi.vertsplit(problem.x)
    for terminal in (False, True):
        problem.least_squares([made - 380, temperature - 60], [1e-4, 0.5], terminal=terminal)
    problem.least_squares(problem.du, weight=[20, 0.02])

    dosed = a + bound + made
    runaway = temperature + 90 * (a + bound) / (3.5 * (100 + 0.1 * dosed))  # all of it reacts
    problem.subject_to(runaway <= 75, penalty=100, name="cooling failure")
    problem.subject_to(dosed <= 400, penalty=10, name="dosed")
    return problem
