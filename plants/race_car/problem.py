"""Drive as fast as the track and the tyres allow."""

import casadi

import rtmpc

HALF_WIDTH, GRIP, WHEELBASE = 1.0, 8.0, 2.5  # m, m/s², m


def problem(model: rtmpc.NonlinearModel, horizon: int = 25) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    _, offset, heading, speed, steering = casadi.vertsplit(problem.x)
    problem.least_squares(speed - 25, weight=0.02)  # more than it can reach
    problem.least_squares([offset, heading], weight=[0.01, 5])
    problem.least_squares(problem.u, weight=[0.02, 2])
    problem.least_squares([offset, heading], weight=[0.5, 20], terminal=True)

    sideways = speed**2 * casadi.tan(steering) / WHEELBASE
    problem.subject_to(problem.u[0] ** 2 + sideways**2 <= GRIP**2, name="grip")
    problem.subject_to(casadi.fabs(offset) <= HALF_WIDTH, name="track")
    return problem
