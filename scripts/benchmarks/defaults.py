"""From a log to the true plant, with no option: are the loop and the verdict to be believed?

Name loops, verdicts or channels to run some alone. The defaults were developed on seeds below
1000; the figures in the docs are from the seeds that --first gives by default.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
from batch import logs, plants
from batch.judge import best_pid, judge

import rtmpc
from rtmpc.arrays import Array

Claims = Iterator[tuple[str, bool]]


class Loop(NamedTuple):
    family: str
    peak: float
    iae: float  # over the PID's; NaN for several channels
    verdict: str = ""


def loop(kind: str, seed: int) -> Loop:
    plant, u, y = logs.make(kind, seed)
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "linear")
    found = judge(rtmpc.MPC(model, input_limits=(-1, 1)), plant, u, y)
    ratio = found.iae / best_pid(plant)[0] if len(plant.C) == 1 else np.nan
    return Loop(plant.family, found.peak, ratio)


def built(kind: str, seed: int) -> Loop:
    """What 'rtmpc build' answers to "Does the loop behave?", beside the truth."""
    from rtmpc.cli.options import design_from
    from rtmpc.project.build import build
    from rtmpc.project.controlling import controller
    from rtmpc.project.design_file import read_design
    from rtmpc.report.verdicts import answers

    plant, u, y = logs.make(kind, seed)
    columns = {"inputs": [f"u{j}" for j in range(u.shape[1])]}
    columns["outputs"] = [f"y{i}" for i in range(y.shape[1])]
    with tempfile.TemporaryDirectory() as scratch:
        log, out = Path(scratch, "log.csv"), Path(scratch, "out")
        header = ",".join(columns["inputs"] + columns["outputs"])
        np.savetxt(log, np.hstack([u, y]), "%.7g", ",", header=header, comments="")
        try:
            verdict = answers(build(design_from([log], dt=1.0, **columns), out))[1].verdict
        except rtmpc.Error:
            return Loop(plant.family, np.nan, np.nan, "refused")
        mpc = controller(read_design(out / "design.toml"), rtmpc.load_model(out / "model.npz"))
    return Loop(plant.family, judge(mpc, plant, u, y).peak, np.nan, verdict)


def _quietly(function: Callable[[str, int], Loop], kind: str, seed: int) -> Loop:
    warnings.simplefilter("ignore", rtmpc.RtmpcWarning)
    with contextlib.redirect_stderr(io.StringIO()):
        return function(kind, seed)


def _all(function: Callable[[str, int], Loop], kind: str, seeds: Sequence[int]) -> list[Loop]:
    return list(joblib.Parallel(-1)(joblib.delayed(_quietly)(function, kind, s) for s in seeds))


def _row(name: str, found: Sequence[Loop]) -> str:
    peaks, ratios = np.array([each[1:3] for each in found]).T
    iae = "" if np.isnan(ratios).all() else f"{np.nanmedian(ratios):.2f}"
    counts = (len(peaks), np.isinf(peaks).sum(), (peaks <= 2).sum())
    cells = (name, *counts, f"{np.median(peaks):.2f}", f"{peaks.max():.2f}", iae)
    return f"| {' | '.join(map(str, cells))} |"


def loops(seeds: range) -> Claims:
    for kind in logs.GOOD:
        found = _all(loop, kind, seeds)
        print(f"| {kind} | Plants | Unstable | Ms at most 2 | Median Ms | Worst Ms | IAE / PID's |")
        for family in plants.FAMILIES:
            print(_row(family, [each for each in found if each.family == family]))
        print(_row("all", found))
        peaks, ratios = np.array([each[1:3] for each in found]).T
        yield "no loop is unstable, and no Ms is above 3", bool(peaks.max() <= 3)
        yield "95% have Ms at most 2", bool(np.mean(peaks <= 2) >= 0.95)
        yield "the median IAE is at most 1.25 times the PID's", bool(np.nanmedian(ratios) <= 1.25)


def verdicts(seeds: range) -> Claims:
    words, wrong = ("yes", "caution", "no", "refused"), 0
    print("| Log | Builds | Yes | With care | No | Refused | Unstable | Yes, and unstable |")
    for i, kind in enumerate((*logs.POOR, "designed")):
        found = _all(built, kind, seeds[:55] if kind == "designed" else seeds[20 * i : 20 * i + 20])
        said = [each.verdict for each in found]
        unstable = [each.verdict for each in found if np.isinf(each.peak)]
        cells = (kind, len(said), *map(said.count, words), len(unstable), unstable.count("yes"))
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        wrong += unstable.count("yes")
    yield "never Yes to a loop that is unstable on the true plant", not wrong
    yield "Yes to 90% of the designed logs", said.count("yes") >= 0.9 * len(said)


def many_channels(kind: str, size: int, seed: int) -> tuple[Array, Array]:
    """6,000 rows, with 2% noise, of a plant with as many outputs as inputs."""
    rng = np.random.default_rng([seed, size])
    if kind == "paths":  # each with a lag and a dead time of its own
        paths = [
            [
                plants.Path([gain], np.array([rng.uniform(5, 25), 1]), rng.uniform(0, 8), 0)
                for gain in row
            ]
            for row in np.eye(size) + 0.3 * rng.normal(size=(size, size))
        ]
        plant = plants.sampled(kind, paths, 1, 20)
    else:  # twice as many states as outputs, which all paths share
        turn = np.linalg.qr(rng.normal(size=(2 * size, 2 * size)))[0]
        A = turn * rng.uniform(0.6, 0.97, 2 * size) @ turn.T
        B, C = (
            (np.eye(len(A)) - A) @ rng.normal(size=(len(A), size)),
            rng.normal(size=(size, len(A))),
        )
        plant = plants.TruePlant(kind, A, B, C, 20)
    u = np.repeat(rng.uniform(-1, 1, (300, size)), 20, axis=0)
    y = plant.run(u)
    return u, y + 0.02 * y.std(axis=0) * rng.normal(size=y.shape)


def channels(seeds: range) -> Claims:
    print("| Plant | Size | Seconds | Worst fit on later data (%) |")
    for size, allowed in ((2, 60), (4, 60), (6, 60), (10, 120)):
        for kind in ("paths", "shared states"):
            data = rtmpc.Dataset(*many_channels(kind, size, seeds[0]), dt=1)
            began = time.perf_counter()
            model = rtmpc.identify(data[:3000], "linear")
            seconds, fit = time.perf_counter() - began, model.fit(data[3000:]).min()
            print(f"| {kind} | {size} by {size} | {seconds:.0f} | {fit:.1f} |", flush=True)
            yield f"in under {allowed} s, with a fit above 95%", seconds < allowed and fit > 95


def main() -> int:
    parts: dict[str, Any] = {f.__name__: f for f in (loops, verdicts, channels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(parts))
    parser.add_argument("--first", type=int, default=1100, help="the first seed")
    parser.add_argument("--plants", type=int, default=154)
    given, passed = parser.parse_args(), True
    os.environ.setdefault("RTMPC_CFLAGS", "-O0")  # no step is timed here
    warnings.simplefilter("ignore", rtmpc.RtmpcWarning)
    for name in given.names:
        print(f"\n{name}", flush=True)
        for text, holds in parts[name](range(given.first, given.first + given.plants)):
            print(f"  {'ok  ' if holds else 'MISS'} {text}", flush=True)
            passed &= holds
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
