"""Time one DeePC step from Python on the paper's example, beside deepctools in the same run.

Past 20, horizon 30, 200 Hankel columns, weights 5 and 0.1, regularization 1, inputs within ±5.
Both solve the paper's plain form. rtmpc then runs again with 100 times the columns.
"""

import contextlib
import io
import sys
import time
from collections.abc import Callable

import numpy as np
from deepctools import deepctools

import rtmpc
from rtmpc.arrays import Array

PAST, HORIZON, COLUMNS, LIMIT = 20, 30, 200, 5.0
OUTPUT_WEIGHT, INPUT_WEIGHT = 5.0, 0.1
WANTED_RATIO, ALLOWED_GROWTH = 200, 1.1
REFERENCE = np.repeat([1, 0.7, 0.5, 1], 50)[:, None]

Controller = Callable[[Array, Array], Array]


def ours(data: rtmpc.Dataset, columns: int) -> Controller:
    model = rtmpc.identify(
        data,
        "deepc",
        past=PAST,
        horizon=HORIZON,
        columns=columns,
        regularization=columns / COLUMNS,
        operating_point=False,
    )
    mpc = rtmpc.MPC(
        model,
        output_weight=OUTPUT_WEIGHT,
        input_weight=INPUT_WEIGHT,
        input_limits=(-LIMIT, LIMIT),
        estimator=rtmpc.Kalman(offset_free=False),
        backend="c",
    )
    mpc.reset(0, 0)
    return lambda y, reference: mpc.step(y, reference).u


def peer(data: rtmpc.Dataset) -> Controller:
    samples = COLUMNS + PAST + HORIZON - 1
    with contextlib.redirect_stdout(io.StringIO()):
        tool = deepctools(
            *(1, 1, samples, PAST, HORIZON, data.u[:samples], data.y[1 : samples + 1]),
            Q=OUTPUT_WEIGHT * np.eye(HORIZON),
            R=INPUT_WEIGHT * np.eye(HORIZON),
            lambda_g=np.eye(COLUMNS),
            lambda_y=1e6 * np.eye(PAST),  # its regularised form always has a slack
            sp_change=True,
            ineqconidx={"u": [0]},
            ineqconbd={"lbu": [-LIMIT], "ubu": [LIMIT]},
        )
        tool.init_RDeePCsolver("u", {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0})
    inputs, outputs = [0.0] * PAST, [0.0] * PAST

    def step(y: Array, reference: Array) -> Array:
        outputs.append(y[0])
        windows = (np.array(signal[-PAST:])[:, None] for signal in (inputs, outputs))
        plan = tool.solver_step(*windows, np.zeros((HORIZON, 1)), np.full((HORIZON, 1), reference))[
            0
        ]
        inputs.append(plan[0])
        return plan[:1]

    return step


def run(controller: Controller, plant: rtmpc.Plant) -> tuple[float, float]:
    """The median microseconds of a step, and the closed-loop cost."""
    model = plant.model
    assert isinstance(model, rtmpc.LinearModel)
    rng, x, cost, times = np.random.default_rng(0), plant.x0, 0.0, []
    for reference in REFERENCE:
        y = model.C @ x + plant.noise * rng.standard_normal()
        start = time.perf_counter()
        u = controller(y, reference)
        times.append(1e6 * (time.perf_counter() - start))
        x = model.A @ x + model.B @ u
        cost += OUTPUT_WEIGHT * np.sum((model.C @ x - reference) ** 2) + INPUT_WEIGHT * np.sum(u**2)
    return float(np.median(times)), cost


def main() -> int:
    plant = rtmpc.load_plant("paper_spc")
    data = plant.experiment(rtmpc.prms(101 * COLUMNS, (-LIMIT, LIMIT), std=0.5, hold=10), seed=1)
    # A run of ours lasts a few milliseconds, so the two take turns and the best of each counts.
    rounds = [[run(ours(data, n), plant) for n in (COLUMNS, 100 * COLUMNS)] for _ in range(7)]
    small, large = (min(runs) for runs in zip(*rounds, strict=True))
    other = run(peer(data), plant)
    print(f"{'':24}{'median (us)':>14}{'closed-loop cost':>20}")
    for name, (median, cost) in {
        "rtmpc": small,
        "rtmpc, 100 x the data": large,
        "deepctools": other,
    }.items():
        print(f"{name:24}{median:14.1f}{cost:20.4f}")
    ratio, growth = other[0] / small[0], large[0] / small[0]
    print(
        f"rtmpc is {ratio:.0f} times faster, and takes {growth:.2f} times as long with more data."
    )
    return int(
        ratio < WANTED_RATIO or growth > ALLOWED_GROWTH or abs(small[1] / other[1] - 1) > 1e-3
    )


if __name__ == "__main__":
    sys.exit(main())
