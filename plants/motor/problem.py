"""Give the torque that is asked for with the least current, within the inverter's voltage circle.

At high speed that takes field weakening, which the controller finds by itself.
"""

import casadi
import numpy as np

import rtmpc

VOLTAGE, CURRENT = 27.0, 30.0  # V, A


def problem(model: rtmpc.NonlinearModel, horizon: int = 8) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    current, wanted = problem.y, problem.parameter("torque")
    torque = 6 * current[1] * (0.02 - 2e-4 * current[0])  # Nm
    for terminal in (False, True):
        problem.least_squares(torque - wanted, weight=100, terminal=terminal)
        problem.least_squares(current, weight=0.01, terminal=terminal)
    problem.least_squares(problem.du, weight=0.02)
    problem.subject_to(casadi.sumsqr(problem.u) <= VOLTAGE**2, name="voltage")
    problem.subject_to(casadi.sumsqr(current) <= CURRENT**2, penalty=1, name="current")
    return problem


def parameters(t: np.ndarray) -> dict[str, np.ndarray]:
    return {"torque": np.select([t < 0.002, t < 0.012, t < 0.02], [0, 2.5, -1.5], 2)}


def disturbances(t: np.ndarray) -> np.ndarray:
    return 800 + 25_000 * t
