"""Identification with default settings on measured data, beside SIPPY and jax-sysid.

RTMPC_DATA names the folder of the data. Name linear, tanks, silverbox or long to run some alone.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measured import peers
from scipy import signal

import rtmpc
from rtmpc.arrays import Array
from rtmpc.models.base import fit_percent

Claims = Iterator[tuple[str, bool]]
WARMUP = peers.WARMUP
# Inputs, outputs, and the order that the peers are given.
DAISY = {
    "dryer": ([0], [1], 4),
    "robot_arm": ([0], [1], 6),
    "CD_player_arm": ([0, 1], [2, 3], 8),
    "glassfurnace": ([1, 2, 3], [4, 5, 6, 7, 8, 9], 6),
}


def read(name: str, inputs: Any, outputs: Any, dt: float) -> rtmpc.Dataset:
    data = rtmpc.read_log(Path(os.environ["RTMPC_DATA"]) / name, inputs, outputs, dt=dt)
    assert isinstance(data, rtmpc.Dataset)
    return data


def timed(
    peer: peers.Peer | None, train: rtmpc.Dataset, test: rtmpc.Dataset, **options: Any
) -> tuple[Array, float]:
    """The free run after the warm-up, and the seconds. With no peer, it is ours."""
    began = time.perf_counter()
    if peer is None:
        run = rtmpc.identify(train, **options).simulate(test, WARMUP)
    else:
        run = peers.free_run(peer, train, test)
    return run[WARMUP:], time.perf_counter() - began


def linear() -> Claims:
    print(f"{'fit (%)':16}{'rtmpc':>10}{'N4SID':>10}{'CVA':>10}{'jax-sysid':>10}{'our time':>10}")
    fits = []
    for name, (inputs, outputs, order) in DAISY.items():
        data = read(f"daisy/{name}.dat", inputs, outputs, 1)
        train, test = data[: len(data) // 2], data[len(data) // 2 :]
        entries = [None, peers.sippy("N4SID", order), peers.sippy("CVA", order)]
        runs = [timed(p, train, test, method="linear") for p in [*entries, peers.jax_linear(order)]]
        fits.append([fit_percent(test.y[WARMUP:], run).mean() for run, _ in runs])
        cells = "".join(f"{fit:10.1f}" if fit > -999 else f"{'diverged':>10}" for fit in fits[-1])
        print(f"{name:16}{cells}{runs[0][1]:8.0f} s", flush=True)
    ours, best = np.array(fits)[:, 0], np.array(fits)[:, 1:].max(axis=1)
    yield "each fit is at least the best peer's, less one point", bool((ours >= best - 1).all())
    yield f"on average {ours.mean():.1f} against {best.mean():.1f}", bool(ours.mean() > best.mean())


def network(
    train: rtmpc.Dataset,
    test: rtmpc.Dataset,
    seeds: int,
    peer: Callable[[int], peers.Peer],
    **options: Any,
) -> tuple[float, float]:
    """Our median error, and our longest time."""
    rows = {
        "rtmpc": [timed(None, train, test, method="ssnn", seed=s, **options) for s in range(seeds)],
        "jax-sysid": [timed(peer(seed), train, test) for seed in range(seeds)],
    }
    tried = [
        timed(peers.sippy(m, n), train[:8000], test) for m in ("N4SID", "CVA") for n in (2, 4, 6)
    ]
    rows["SIPPY, its best"] = [
        min(tried, key=lambda run: np.nan_to_num(np.std(run[0] - test.y[WARMUP:]), nan=np.inf))
    ]
    found = []
    for name, runs in rows.items():
        errors = [np.sqrt(np.mean((run - test.y[WARMUP:]) ** 2)) for run, _ in runs]
        found.append((float(np.median(errors)), max(seconds for _, seconds in runs)))
        each = " ".join(f"{error:.3g}" for error in errors)
        print(f"{name:16}median {found[-1][0]:.3g} V, in up to {found[-1][1]:.0f} s: {each}")
    return found[0]


def tanks() -> Claims:
    train, test = (read("tanks/dataBenchmark.csv", f"u{k}", f"y{k}", 4) for k in ("Est", "Val"))
    error, seconds = network(train, test, 5, lambda seed: peers.jax_network(2, 8, seed))
    yield "at most 0.25 V, each in under 30 s", error <= 0.25 and seconds < 30


def silverbox() -> Claims:
    data = read("silverbox/SNLS80mV.mat", "V1", "V2", 1 / 610.35)

    def peer(seed: int) -> peers.Peer:
        return peers.jax_network(2, 8, seed, decay=1e-8, feedthrough=True)

    error, seconds = network(data[40650:105712], data[105712:127400], 1, peer, time_budget=60)
    yield "at most 0.35 mV, in under 10 minutes", error <= 0.35e-3 and seconds < 600


def long() -> Claims:
    script = (
        "import sys, rtmpc; "
        "rtmpc.identify(rtmpc.read_log(sys.argv[1], [1, 2], [3, 4]), 'linear'); "
        "print(next(s.split()[1] for s in open('/proc/self/status') if s.startswith('VmHWM')))"
    )
    costs = []
    for rows in (100_000, 1_000_000):
        u = rtmpc.prms(rows, channels=2)
        lags = np.column_stack([signal.lfilter([0, 1 - a], [1, -a], u, 0) for a in (0.9, 0.7)])
        y = lags @ [[1, -0.4], [0.3, 0], [-0.5, 0], [0, 1]]
        y += 0.02 * np.random.default_rng(0).normal(size=y.shape)
        with tempfile.TemporaryDirectory() as folder:
            path, table = Path(folder) / "log.csv", np.column_stack([np.arange(rows), u, y])
            np.savetxt(path, table, "%.8g", ",", header="t,u1,u2,y1,y2", comments="")
            began = time.perf_counter()
            peak = int(subprocess.check_output([sys.executable, "-c", script, path])) / 1024
        costs.append((time.perf_counter() - began, peak))
        print(f"{rows:9} rows: {costs[-1][0]:.1f} s, {peak:.0f} MB")
    yield "a million rows in under 60 s and 1 GB", costs[1][0] < 60 and costs[1][1] < 1000
    yield "neither grows faster than the rows", bool((np.divide(costs[1], costs[0]) <= 10).all())


def main() -> int:
    warnings.simplefilter("ignore", rtmpc.RtmpcWarning)
    parts, passed = {f.__name__: f for f in (linear, tanks, silverbox, long)}, True
    for name in sys.argv[1:] or parts:
        if name != "long" and "RTMPC_DATA" not in os.environ:
            sys.exit("Set RTMPC_DATA to the measured data: see docs/development.md.")
        print(f"\n{name}", flush=True)
        for text, holds in parts[name]():
            print(f"  {'ok  ' if holds else 'MISS'} {text}", flush=True)
            passed &= holds
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
