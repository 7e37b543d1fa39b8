"""The bundled problems: closed-loop cost beside IPOPT and acados, build time and step time."""

import importlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from rtmpc.backends.acados import general

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))  # which has them written for IPOPT
examples = importlib.import_module("support.examples")


def timed(control: Callable[..., object], seconds: list[float]) -> Callable[..., object]:
    def wrapped(*given: object) -> object:
        started = time.perf_counter()
        u = control(*given)
        seconds.append(time.perf_counter() - started)
        return u

    return wrapped


def main() -> int:
    described, plain = general.description, {"options": {"hessian_approx": "GAUSS_NEWTON"}}
    print(
        f"{'':13}{'converged':>10}{'excess':>8}{'one':>8}{'excess':>8}{'acados':>8}{'excess':>8}{'build':>7}{'step':>8}"
    )
    missed = False
    for name in examples.TWINS:
        own, seconds = examples.example(name), list[float]()
        with tempfile.TemporaryDirectory() as cold, mock.patch.dict(os.environ, RTMPC_CACHE=cold):
            started = time.perf_counter()
            mpc = own.mpc()
            built = time.perf_counter() - started
        runs = [
            own.run(own.ours(own.mpc(sqp_iterations=100))),
            own.run(timed(own.ours(mpc), seconds)),
        ]
        if name in examples.LEAST_SQUARES:
            with mock.patch.object(
                general, "description", lambda *given: described(*given) | plain
            ):
                runs.append(own.run(own.ours(own.mpc(backend="acados"))))
        best = own.run(own.ipopt())[0]
        above = [(cost - best) / abs(best) for cost, _, _ in runs]
        cells = "".join(f"{more:8.2%}{run[1]:8.0e}" for more, run in zip(above, runs, strict=True))
        print(f"{name:15}{cells:48}{built:6.1f}s{1e6 * np.median(seconds):6.0f}us", flush=True)
        missed |= abs(above[0]) > 0.01 or runs[0][1] > 1e-4 or built > 20
        missed |= len(runs) > 2 and runs[1][0] > 1.02 * runs[2][0]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
