"""Heat at the least bill, within a comfort band. On a linear model this is a linear program."""

import numpy as np

import rtmpc

HOUR = 3600  # s


def problem(model: rtmpc.LinearModel, horizon: int = 24) -> rtmpc.Problem:
    problem = rtmpc.Problem(model, horizon)
    price, band = problem.parameter("price"), problem.parameter("band", 2)
    problem.minimize(price * problem.u)
    problem.subject_to(problem.y >= band[0], penalty=20, name="too cold")
    problem.subject_to(problem.y <= band[1], penalty=20, name="too warm")
    return problem


def parameters(t: np.ndarray) -> dict[str, np.ndarray]:
    """The price of a kWh of heat peaks in the morning and the evening. Nights may be cooler."""
    hour = t / HOUR % 24
    peaks = np.exp(-(((hour - 8) / 2) ** 2)) + 1.5 * np.exp(-(((hour - 18.5) / 2.5) ** 2))
    is_day = ((hour >= 7) & (hour < 22))[:, None]
    return {"price": 0.06 + 0.08 * peaks, "band": np.where(is_day, [20, 22.5], [18, 22.5])}


def disturbances(t: np.ndarray) -> np.ndarray:
    return 3 - 4 * np.cos(2 * np.pi * (t / HOUR - 3) / 24)
