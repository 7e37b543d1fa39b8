"""Logs of a true plant: good ones, and ones that are poor on purpose."""

import numpy as np
from scipy import signal

from batch.judge import best_pid
from batch.plants import Rng, TruePlant, draw
from rtmpc.arrays import Array

GOOD = ("designed", "shop floor")
POOR = ("one or two steps", "heavy drift", "fixed set point", "inputs together", "long dead time")


def make(kind: str, seed: int) -> tuple[TruePlant, Array, Array]:
    """The plant, and its inputs and measured outputs from rest."""
    rng, plant = np.random.default_rng([seed, 1, (GOOD + POOR).index(kind)]), draw(seed)
    levels, hold, white, drift = (40, 1, 0.02, 0.0) if kind == "designed" else (8, 2, 0.03, 0.08)
    if kind == "fixed set point":
        plant = plant if len(plant.C) == 1 else draw(seed, "three lags")
        return plant, *_under_feedback(plant, rng)
    if kind == "one or two steps":
        levels, hold = int(rng.integers(2, 4)), int(rng.integers(1, 4))
    elif kind == "heavy drift":
        drift = rng.uniform(0.5, 2)
    elif kind == "inputs together":
        plant = draw(seed, "multivariable")
    elif kind == "long dead time":
        levels, hold = 6, 1
        plant = draw(seed, extra_delay=rng.uniform(0.5, 0.95) * levels)
    values = rng.uniform(-1, 1, (levels, plant.B.shape[1]))
    if kind == "inputs together":
        values = 0.8 * values[:, :1] + 10 ** rng.uniform(-2.3, -0.8) * values
    if kind == "one or two steps" or rng.random() < 0.5:  # or else it begins with the first step
        values[0] = 0
    u = np.repeat(values, hold * plant.response, axis=0)
    y = plant.run(u)
    size = y.std(axis=0) if kind != "long dead time" else np.maximum(y.std(axis=0), 0.3)
    noise = white * rng.normal(size=y.shape) + drift * _drift(rng, y.shape, plant)
    return plant, u, y + size * noise


def _drift(rng: Rng, shape: tuple[int, ...], plant: TruePlant) -> Array:
    """Of unit variance, with a time constant of five response times."""
    a = np.exp(-1 / (5 * plant.response))
    start = a * rng.normal(size=(1, shape[1]))
    return np.asarray(
        signal.lfilter([np.sqrt(1 - a * a)], [1, -a], rng.normal(size=shape), 0, start)[0]
    )


def _under_feedback(plant: TruePlant, rng: Rng) -> tuple[Array, Array]:
    """A PID holds the output at zero against a load that drifts."""
    numerator, denominator = best_pid(plant)[1]
    steps, detuning = 40 * plant.response, rng.uniform(0.6, 1)
    load = _drift(rng, (steps, 1), plant)[:, 0] * 0.3
    u, y = np.zeros((steps, 1)), rng.normal(size=(steps, 1)) * 10 ** rng.uniform(-3, -1.7)
    x, memory = np.zeros(len(plant.A)), np.zeros(2)
    for k in range(steps):
        y[k] += plant.C @ x
        u[k], memory = signal.lfilter(detuning * numerator, denominator, -y[k], zi=memory)
        x = plant.A @ x + plant.B @ (u[k] + load[k])
    return u, y
