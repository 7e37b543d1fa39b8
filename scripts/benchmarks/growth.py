"""How a step grows with the horizon and with the states, beside acados's sparse solver, in C.

Give a path to get the plot.
"""

import sys
import time

import numpy as np
from contest import acados_peer, ours, problems
from contest.contest import Score, contest
from matplotlib.figure import Figure

import rtmpc
from rtmpc.runtime.plot import BLUE, ORANGE, legend, style

HORIZONS, STATES, STEPS = (10, 30, 100, 300), (4, 12, 24, 40), 200


def unstable(horizon: int) -> problems.Problem:
    """The masses, made to grow by 5% a sample, with kicks that their inputs can still catch."""
    model = rtmpc.load_plant("masses").model
    assert isinstance(model, rtmpc.LinearModel)
    return problems.linear(
        rtmpc.LinearModel(1.05 * model.A, model.B, model.C, dt=1), horizon, kick=0.3
    )


def saturated(horizon: int) -> problems.Problem:
    """The masses under five times the kicks, so that most inputs stay at a limit."""
    return problems.linear(rtmpc.load_plant("masses").model, horizon, kick=5)


SERIES = {
    "Masses, by horizon": {N: lambda N=N: problems.masses(6, N) for N in HORIZONS},
    "Masses, by states": {n: lambda n=n: problems.masses(n // 2, 30) for n in STATES},
    "Unstable masses, by horizon": {N: lambda N=N: unstable(N) for N in HORIZONS},
    "Large network, by horizon": {N: lambda N=N: problems.network(6, 2, 32, N) for N in HORIZONS},
    "Saturated masses, by horizon": {N: lambda N=N: saturated(N) for N in HORIZONS},
}


def measure(problem: problems.Problem) -> tuple[Score, Score, float]:
    """Our score, acados's best, and the seconds that our controller took to build."""
    began = time.perf_counter()
    entries = {"ours": ours.in_c(ours.controller(problem, backend="c"))}
    built = time.perf_counter() - began
    for name, options in acados_peer.settings(problem.horizon).items():
        if name.startswith("HPIPM, blocks"):
            entries[name] = acados_peer.in_c(problem, options)
    scores = contest(problem, entries, 3, STEPS)
    own = scores.pop("ours")
    medians, highs, costs = zip(*scores.values(), strict=True)
    return own, Score(min(medians), min(highs), min(costs)), built


def main() -> int:
    figure, worst = Figure((10.5, 6), layout="constrained"), 0.0
    print(
        f"{'':30}{'median (us): ours':>18}{'acados':>9}"
        f"{'99th: ours':>12}{'acados':>9}  cost gap  build"
    )
    for place, (title, cases) in enumerate(SERIES.items(), 1):
        axes, rows = figure.add_subplot(2, 3, place), []
        for size, make in cases.items():
            own, peer, built = measure(make())
            rows.append([own.median, own.p99, peer.median, peer.p99])
            worst = max(worst, gap := own.cost / peer.cost - 1)
            print(
                f"{title:28}{size:4}{own.median:16.1f}{peer.median:9.0f}"
                f"{own.p99:12.1f}{peer.p99:9.0f}{gap:10.0e}{built:6.1f} s",
                flush=True,
            )
        for i, times in enumerate(np.transpose(rows)):
            label = f"{('rtmpc', 'acados')[i // 2]}, {('median', '99th percentile')[i % 2]}"
            axes.loglog(
                list(cases),
                times,
                "o" + ("-", "--")[i % 2],
                color=(BLUE, ORANGE)[i // 2],
                label=label,
            )
        style(axes, f"{title} (\N{MICRO SIGN}s)")
        axes.margins(x=0.04)
        axes.set_xticks(list(cases), list(map(str, cases)))
        axes.set_xticks([], minor=True)
    legend(figure)
    for path in sys.argv[1:]:
        figure.savefig(path, dpi=90)
    return int(worst > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
