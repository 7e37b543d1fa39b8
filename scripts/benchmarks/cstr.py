"""Train each neural method on the reactor with its defaults, and control the true plant with it.

Each seed logs 1000 noisy samples of its own. The loop tracks 1, 0.7, 0.5 and 1 for 200 samples
each. It passes if the reactor stays below ignition, the mean absolute error over the last 50
samples of every level is under 0.01, and training took under 30 s.
"""

import argparse
import sys
import time
import warnings

import numpy as np

import rtmpc

REFERENCE = np.repeat([1, 0.7, 0.5, 1], 200)
IGNITION, ALLOWED_ERROR, ALLOWED_SECONDS = 1.5, 0.01, 30


def trial(plant: rtmpc.Plant, method: str, seed: int) -> tuple[float, ...]:
    """Seconds, order, free-run error on another log, highest temperature and settled error."""
    data, unseen = (
        plant.experiment(rtmpc.prms(1000, (-0.5, 0), hold=50, seed=each), seed=each + 1000)
        for each in (seed, seed + 500)
    )
    start = time.perf_counter()
    model = rtmpc.identify(data, method, seed=seed)
    seconds = time.perf_counter() - start
    y = rtmpc.simulate(rtmpc.MPC(model, input_limits=(-2, 0.5)), plant, REFERENCE, seed=seed).y
    settled = np.abs(y[:, 0] - REFERENCE).reshape(4, -1)[:, -50:].mean(axis=1).max()
    error = np.sqrt(np.mean((model.simulate(unseen) - unseen.y)[50:] ** 2))
    return seconds, model.order, error, y.max(), settled


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, plant, failed = parser.parse_args().seeds, rtmpc.load_plant("cstr"), False
    warnings.filterwarnings("ignore", ".*outside the data")  # the task asks for that
    print("method  passed  slowest (s)  median free-run error  highest  worst settled  orders")
    for method in ("rnn", "ssnn", "ssnno"):
        seconds, orders, errors, peaks, settled = np.transpose(
            [trial(plant, method, seed) for seed in range(seeds)]
        )
        passed = np.sum(
            (peaks < IGNITION) & (settled < ALLOWED_ERROR) & (seconds < ALLOWED_SECONDS)
        )
        print(
            f"{method:6}{passed:5}/{seeds}{seconds.max():13.1f}{np.median(errors):23.4f}"
            f"{peaks.max():9.2f}{settled.max():15.4f}  {orders.astype(int).tolist()}"
        )
        failed |= passed < 0.9 * seeds or (method == "ssnno" and np.mean(orders == 2) <= 0.5)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
