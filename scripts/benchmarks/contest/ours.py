"""rtmpc, timed in C and from Python."""

import time
from typing import Any

import numpy as np

import rtmpc
from contest.contest import Entry
from contest.problems import Controller, Problem
from rtmpc.arrays import Array
from rtmpc.backends.c.compiled import Compiled


def controller(problem: Problem, **options: Any) -> rtmpc.MPC:
    return rtmpc.MPC(
        problem.model,
        problem.horizon,
        output_weight=problem.Q,
        input_weight=problem.R,
        terminal_weight=None,
        input_limits=(problem.low, problem.high),
        estimator=None,
        sqp_iterations=problem.sqp_iterations,
        **options,
    )


def from_python(mpc: rtmpc.MPC) -> Entry:
    origin, clock = np.zeros(mpc.model.order), time.perf_counter

    def step(x: Array) -> tuple[Array, float]:
        start = clock()
        result = mpc.step(x, origin)
        return result.u, clock() - start

    return lambda: _restarted(mpc, step)


def in_c(mpc: rtmpc.MPC) -> Entry:
    """The whole step: checks, target, solver and the input."""
    backend = mpc._backend
    assert isinstance(backend, Compiled)

    def step(x: Array) -> tuple[Array, float]:
        backend.y[:], backend.reference[:] = x, 0
        return backend.timed_step()[1:]

    return lambda: _restarted(mpc, step)


def empty_call(mpc: rtmpc.MPC) -> float:
    """The microseconds of a cffi call that has the step's arguments, and does nothing."""
    backend = mpc._backend
    assert isinstance(backend, Compiled)
    nothing, state, io, rounds = backend._library.host_nothing, backend._state, backend._io, []
    for _ in range(20):
        start = time.perf_counter()
        for _ in range(1000):
            nothing(state, io)
        rounds.append(1e3 * (time.perf_counter() - start))
    return min(rounds)


def _restarted(mpc: rtmpc.MPC, step: Controller) -> Controller:
    mpc.reset()
    return step
