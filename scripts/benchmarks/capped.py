"""The masses at each cap on the iterations: closed-loop cost beside the optimum and clipped LQR."""

import numpy as np
from contest.problems import masses
from scipy import linalg

import rtmpc
from rtmpc.arrays import Array

PROBLEM = masses()


def cost_at(cap: int | None) -> float:
    mpc = rtmpc.MPC(
        PROBLEM.model,
        PROBLEM.horizon,
        output_weight=PROBLEM.Q,
        input_weight=PROBLEM.R,
        move_weight=0,
        input_limits=(PROBLEM.low, PROBLEM.high),
        estimator=None,
        max_iterations=cap,
    )
    return PROBLEM.closed_loop(lambda x: (mpc.step(x, 0).u, 0))[1]


def lqr_gain() -> Array:
    assert isinstance(PROBLEM.model, rtmpc.LinearModel)
    A, B, R = PROBLEM.model.A, PROBLEM.model.B, np.diag(PROBLEM.R)
    P = linalg.solve_discrete_are(A, B, np.diag(PROBLEM.Q), R)
    return linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def main() -> None:
    best, K = cost_at(None), lqr_gain()
    clipped = PROBLEM.closed_loop(lambda x: (-K @ x, 0))[1] / best
    print(f"clipped LQR         {clipped:.3f}")
    for cap in range(1, 46):
        cost = cost_at(cap) / best
        print(f"max_iterations = {cap:<2} {cost:.3f}", "worse than LQR" * (cost > clipped))


if __name__ == "__main__":
    main()
