"""Time one controller step beside the peers, in one run, and check the ratios that we promise.

C time is compared with C time, and a call from Python with a call from Python.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from contest import acados_peer, ours, peers
from contest.contest import Entry, Score, contest
from contest.problems import PROBLEMS, Problem

import rtmpc

# The least ratios at the median: to acados in C, and to do-mpc from Python.
WANTED = {"small network": (20, 800), "large network": (8, 500), "masses": (30, 800)}
WANTED_AT_P99, COST_TOLERANCE = 5, 1e-3
OURS_C, OURS_PYTHON, CONVERGED = "rtmpc, in C", "rtmpc, from Python", "do-mpc, from Python"


def entries_for(problem: Problem, mpc: rtmpc.MPC) -> dict[str, Entry]:
    entries = {OURS_C: ours.in_c(mpc), OURS_PYTHON: ours.from_python(mpc)}
    for name, options in acados_peer.settings(problem.horizon).items():
        entries[f"acados ({name}), in C"] = acados_peer.in_c(problem, options)
    for name, make in peers.LINEAR.items() if isinstance(problem.model, rtmpc.LinearModel) else ():
        try:
            entry = make(problem)
        except ImportError:
            print(f"  {name} is not installed")
            continue
        if name in peers.OWN_TIME:
            entries[f"{name}, in C"] = entry
        entries[f"{name}, from Python"] = peers.from_python(entry)
    return entries | {CONVERGED: peers.from_python(peers.do_mpc(problem))}


def claims(name: str, scores: dict[str, Score], empty_call: float) -> list[tuple[str, bool]]:
    c, python = scores[OURS_C], scores[OURS_PYTHON]
    acados = [score for entry, score in scores.items() if entry.startswith("acados")]
    wanted, wanted_from_python = WANTED.get(name, (0, 0))
    ratios = {
        "acados / ours, median": (min(s.median for s in acados) / c.median, wanted),
        "acados / ours, 99th": (min(s.p99 for s in acados) / c.p99, WANTED_AT_P99 * bool(wanted)),
        "do-mpc / ours, median": (scores[CONVERGED].median / python.median, wanted_from_python),
    }
    if daqp := scores.get("DAQP, in C"):
        ratios["DAQP / ours, median"] = (daqp.median / c.median, int(bool(wanted)))
        ratios["DAQP / ours, 99th"] = (daqp.p99 / c.p99, int(bool(wanted)))
    gap, added = c.cost / scores[CONVERGED].cost - 1, python.median - c.median
    allowed = max(3 * empty_call, 2.0)
    return [
        *(
            (f"{what}: {ratio:.1f}" + f", of {least} wanted" * bool(least), ratio >= least)
            for what, (ratio, least) in ratios.items()
        ),
        (f"our cost is {gap:+.1e} from the converged one", abs(gap) <= COST_TOLERANCE),
        (f"Python adds {added:.2f} us; an empty call takes {empty_call:.2f} us", added <= allowed),
    ]


def start_up() -> list[tuple[str, bool]]:
    """From a cold interpreter: the help, and each kind of controller once it is in the cache."""
    build = "rtmpc.MPC(rtmpc.load_model(sys.argv[1]), 20, input_limits=(-0.5, 0.5)).step"
    script = f"import sys, rtmpc; {build}([0.0] * int(sys.argv[2]), 0.0)"
    commands = {"rtmpc --help": (["-m", "rtmpc", "--help"], 0.3)}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("masses", "large network"):
            model, path = PROBLEMS[name]().model, str(Path(folder) / f"{name}.npz")
            model.save(path)
            commands[f"a cached controller, {name}"] = (["-c", script, path, str(model.order)], 1.0)
        found = []
        for what, (arguments, allowed) in commands.items():
            seconds = []
            for _ in range(6):
                began = time.perf_counter()
                subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
                seconds.append(time.perf_counter() - began)
            found.append(
                (f"{what}: {min(seconds):.2f} s, of {allowed} allowed", min(seconds) < allowed)
            )
    return found


def report(found: list[tuple[str, bool]]) -> bool:
    for text, holds in found:
        print(f"  {'ok  ' if holds else 'MISS'} {text}", flush=True)
    return all(holds for _, holds in found)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=[*PROBLEMS, "start-up"], action="append")
    arguments, passed = parser.parse_args(), True
    for name in (name for name in PROBLEMS if name in (arguments.only or PROBLEMS)):
        print(f"\n{name:48}{'median (us)':>12}{'99th (us)':>12}{'cost':>14}", flush=True)
        problem = PROBLEMS[name]()
        mpc = ours.controller(problem, backend="c")
        entries = entries_for(problem, mpc)
        with peers.quiet():
            scores = contest(problem, entries, arguments.rounds)
        for entry, score in scores.items():
            print(f"  {entry:46}{score.median:12.2f}{score.p99:12.2f}{score.cost:14.4f}")
        passed &= report(claims(name, scores, ours.empty_call(mpc)))
    if "start-up" in (arguments.only or ["start-up"]):
        print("\nstart-up")
        passed &= report(start_up())
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
