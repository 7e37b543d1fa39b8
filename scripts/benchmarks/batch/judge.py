"""A controller on the true plant, measured through its step alone; and the PID to compare with."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

import rtmpc
from batch.plants import TruePlant
from rtmpc.arrays import Array

_SMALL = 1e-5  # of a signal's spread, so that no limit is met
_PID_PEAK = 1.6


class Judged(NamedTuple):
    peak: float  # of the sensitivity; infinite if the loop is unstable
    iae: float  # after a unit step of load on the first input


def judge(mpc: rtmpc.MPC, plant: TruePlant, u: Array, y: Array) -> Judged:
    """``u`` and ``y`` are the log. The loop runs about their means, and is scaled by ``y``."""
    spread, (p, m) = y.std(axis=0), (len(plant.C), plant.B.shape[1])

    def response(pulse: Array, load: Array) -> Array | None:
        """The measured outputs until they have settled, or None if they never do."""
        mpc.reset(y.mean(axis=0), u.mean(axis=0))
        x, seen, rest_y, rest_u = np.zeros(len(plant.A)), [], y.mean(axis=0), u.mean(axis=0)
        for k in range(1, 2000 * plant.response):
            seen.append(plant.C @ x + _SMALL * pulse * (k == 1))
            x = plant.A @ x + plant.B @ (mpc.step(rest_y + seen[-1], rest_y).u - rest_u + load)
            if k % (20 * plant.response) == 0:
                size = np.abs(np.array(seen) / spread).max(axis=1) / _SMALL
                if size[-k // 4 :].max() < 1e-5 * size.max():
                    break
                if size.max() > 1e3:
                    return None
        size = np.abs(np.array(seen) / spread).max(axis=1)
        return np.array(seen) / _SMALL if size[-k // 4 :].max() < 0.01 * size.max() else None

    pulses = [response(spread * each, np.zeros(m)) for each in np.eye(p)]
    settled = [each for each in pulses if each is not None]
    loaded = response(np.zeros(p), _SMALL * np.eye(m)[0]) if len(settled) == p else None
    if len(settled) < p:
        return Judged(np.inf, np.inf)
    length = 4 * max(map(len, settled))
    S = np.stack([np.fft.rfft(each / spread, length, axis=0) for each in settled], axis=2)
    iae = np.inf if loaded is None else np.abs(loaded).sum()
    return Judged(float(np.linalg.norm(S, 2, axis=(1, 2)).max()), float(iae))


def best_pid(plant: TruePlant) -> tuple[float, tuple[Array, Array]]:
    """The least load IAE of a PID with Ms and Mt at most 1.6, and its polynomials in 1/z.

    It is sampled as the plant is, and its derivative is filtered with Td / 10.
    """
    samples = 4096
    turn = np.exp(-2j * np.pi * (np.arange(samples // 2) + 0.5) / samples)  # 1/z, never 1
    G, s = plant.at(1 / turn), 1 - turn
    open_poles = np.prod(1 - np.linalg.eigvals(plant.A)[:, None] * turn, axis=0)
    unit = 1 / np.abs(G[np.argmin(np.abs(np.abs(s) - 1 / plant.response))])

    def gains(point: Array) -> tuple[Array, Array, Array]:
        return (
            unit * 10 ** point[0],
            plant.response * 10 ** point[1],
            plant.response * 10 ** point[2],
        )

    def cost(points: Array) -> Array:
        K, Ti, Td = gains(points.reshape(3, -1, 1))
        S = 1 / (1 + G * K * (1 + 1 / (Ti * s) + Td * s / (1 + Td / 10 * s)))
        peak = np.maximum(np.abs(S), np.abs(1 - S)).max(axis=1)
        half = G * S / s
        load = np.abs(np.fft.ifft(np.hstack([half, half[:, ::-1].conj()])))
        # Nyquist: the characteristic polynomial of a stable loop does not wind round zero.
        phase = np.unwrap(np.angle(open_poles * s / S), axis=1)
        excess = np.maximum(peak - _PID_PEAK, 0) + 10 * (np.abs(phase[:, -1]) > np.pi / 2)
        return np.asarray(np.log(load.sum(axis=1)) + 30 * excess)

    found = optimize.differential_evolution(
        cost,
        [(-2.5, 2.5), (-2.5, 1.5), (-3, 1.5)],
        seed=0,
        popsize=10,
        maxiter=70,
        tol=0,
        atol=2e-3,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    K, Ti, Td = gains(found.x)
    change, lag = np.array([1, -1]), np.array([1 + Td / 10, -Td / 10])
    numerator = np.convolve(change + np.array([1 / Ti, 0]), lag) + Td * np.convolve(change, change)
    return float(np.exp(found.fun)), (K * numerator, np.convolve(change, lag))
