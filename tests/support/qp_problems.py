"""Seeded quadratic programs: min 1/2 z'Hz + g'z with low <= G z <= high, some rows soft."""

import os
from dataclasses import dataclass

import numpy as np


def seeds(usual):
    """The seeds of a random test. RTMPC_SEEDS multiplies their number."""
    return range(usual * int(os.environ.get("RTMPC_SEEDS", "1")))


@dataclass
class Problem:
    H: np.ndarray
    g: np.ndarray
    G: np.ndarray
    low: np.ndarray
    high: np.ndarray
    softness: np.ndarray
    optimum: np.ndarray | None = None  # where it is known by construction


def hessian(rng, n, condition):
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    H = (Q * np.geomspace(1, 1 / condition, n)) @ Q.T
    return (H + H.T) / 2


def plain(rng, condition=100.0):
    n = rng.integers(1, 30)
    G = np.vstack([np.eye(n), rng.normal(size=(rng.integers(0, 3 * n), n)) / np.sqrt(n)])
    inside = G @ rng.normal(size=n)
    low, high = inside - rng.random(len(G)), inside + rng.random(len(G))
    low[rng.random(len(G)) < 0.2] = -np.inf
    high[rng.random(len(G)) < 0.2] = np.inf
    H = hessian(rng, n, condition)
    return Problem(H, H @ rng.normal(size=n) * 5, G, low, high, np.zeros(len(G)))


def ill_conditioned(rng):
    return plain(rng, condition=10 ** rng.uniform(5, 10))


def soft(rng):
    p = plain(rng)
    rows = np.arange(len(p.G)) >= len(p.H)
    shift = 3 * rng.normal(size=len(p.G)) * rows  # as hard rows these would conflict
    p.low, p.high = p.low + shift, p.high + shift
    p.softness = rows * 10 ** rng.uniform(-2, 0, len(p.G))
    return p


def degenerate(rng):
    """More rows meet at the optimum than there are variables: copies, sums, and idle ones."""
    n = rng.integers(2, 20)
    z = rng.normal(size=n)
    own = rng.normal(size=(rng.integers(1, n + 1), n)) / np.sqrt(n)
    sums = rng.random((n, len(own))) * (rng.random((n, len(own))) < 0.4) @ own
    touching = np.vstack([own, own[:2], 3 * own[-1:], sums, np.zeros((1, n))])
    G = np.vstack([touching, rng.normal(size=(n, n))])
    high = G @ z + (np.arange(len(G)) >= len(touching))
    low = np.full(len(G), -np.inf)
    if rng.random() < 0.5:
        low[0] = high[0]  # an equality
    force = rng.random(len(own)) * (rng.random(len(own)) < 0.7)
    H = hessian(rng, n, 100.0)
    order = rng.permutation(len(G))
    return Problem(H, -H @ z - own.T @ force, G[order], low[order], high[order], 0 * high, z)


def infeasible(rng):
    """A positive combination of some rows contradicts one more, by as little as 1e-4."""
    p = plain(rng, condition=10 ** rng.uniform(0, 6))
    rows = rng.choice(len(p.G), rng.integers(1, min(len(p.G), 6) + 1), replace=False)
    p.high[rows] = np.minimum(p.high[rows], np.maximum(p.low[rows], 0) + 1)
    share = rng.uniform(0.2, 1, len(rows))
    p.G = np.vstack([p.G, share @ p.G[rows]])
    p.low = np.append(p.low, share @ p.high[rows] + 10 ** rng.uniform(-4, 0))
    p.high, p.softness = np.append(p.high, np.inf), np.append(p.softness, 0)
    return p
