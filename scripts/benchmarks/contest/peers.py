"""The peers that Python calls. Where one reports its own time in C, it is entered twice."""

import contextlib
import importlib
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import casadi
import numpy as np
from scipy import sparse

import rtmpc
from contest.contest import Entry
from contest.problems import Controller, Problem
from rtmpc.arrays import Array


def from_python(entry: Entry) -> Entry:
    def start() -> Controller:
        controller = entry()

        def step(x: Array) -> tuple[Array, float]:
            began = time.perf_counter()
            u = controller(x)[0]
            return u, time.perf_counter() - began

        return step

    return start


def do_mpc(problem: Problem) -> Entry:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional parts
        import do_mpc

    def start() -> Controller:
        plant = do_mpc.model.Model("discrete")
        x = plant.set_variable("_x", "x", (len(problem.Q), 1))
        u = plant.set_variable("_u", "u", (len(problem.R), 1))
        plant.set_rhs("x", problem.f(x, u))
        plant.setup()
        mpc = do_mpc.controller.MPC(plant)
        mpc.settings.n_horizon, mpc.settings.t_step = problem.horizon, 1.0
        mpc.settings.store_full_solution = mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        # Its stage cost also counts the present state, which no input can change.
        on_state = casadi.dot(casadi.DM(problem.Q), x**2)
        mpc.set_objective(mterm=on_state, lterm=on_state + casadi.dot(casadi.DM(problem.R), u**2))
        mpc.set_rterm(u=0.0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = problem.low, problem.high
        mpc.setup()
        mpc.set_initial_guess()
        return lambda state: (mpc.make_step(state[:, None]).ravel(), np.nan)

    return start


def daqp(problem: Problem) -> Entry:
    """On the condensed QP, warm started. Its own time leaves out the update for the new state."""
    import daqp

    (H, F), m = problem.condensed(), len(problem.R)

    def start() -> Controller:
        solver, n = daqp.Model(), len(H)
        solver.setup(
            H,
            np.zeros(n),
            np.zeros((0, n)),
            np.full(n, float(problem.high)),
            np.full(n, float(problem.low)),
        )

        def step(x: Array) -> tuple[Array, float]:
            solver.update(f=F @ x)
            inputs, _, _, info = solver.solve()
            return inputs[:m], info["solve_time"]

        return step

    return start


def osqp(problem: Problem) -> Entry:
    """On the condensed QP, warm started, at its default tolerances."""
    import osqp

    (H, F), m = problem.condensed(), len(problem.R)

    def start() -> Controller:
        solver, ones = osqp.OSQP(), np.ones(len(H))
        limits = sparse.identity(len(H), format="csc"), problem.low * ones, problem.high * ones
        solver.setup(sparse.csc_matrix(H), 0 * ones, *limits, verbose=False, check_termination=5)

        def step(x: Array) -> tuple[Array, float]:
            solver.update(q=F @ x)
            result = solver.solve(raise_error=False)
            return result.x[:m], result.info.solve_time

        return step

    return start


def tinympc(problem: Problem) -> Entry:
    """It always adds a terminal cost of its own, so its problem is not quite ours."""
    import tinympc

    model, ones = problem.model, np.ones(len(problem.R))
    assert isinstance(model, rtmpc.LinearModel)

    def start() -> Controller:
        solver = tinympc.TinyMPC()
        weights = np.diag(problem.Q), np.diag(problem.R)
        limits = {"u_min": problem.low * ones, "u_max": problem.high * ones}
        solver.setup(model.A, model.B, *weights, problem.horizon + 1, rho=1.0, **limits)

        def step(x: Array) -> tuple[Array, float]:
            solver.set_x0(x)
            return solver.solve()["controls"], np.nan

        return step

    return start


def cvxpygen(problem: Problem) -> Entry:
    """The condensed QP as generated C, round OSQP."""
    import cvxpy
    from cvxpygen import cpg

    H, F = problem.condensed()
    x, u = cvxpy.Parameter(len(problem.Q), name="x"), cvxpy.Variable(len(H), name="u")
    cost = cvxpy.quad_form(u, cvxpy.psd_wrap(H)) / 2 + (F @ x) @ u
    qp = cvxpy.Problem(cvxpy.Minimize(cost), [u >= problem.low, u <= problem.high])
    name = f"generated_{len(H)}"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet():
        sys.path.insert(0, folder)
        cpg.generate_code(qp, code_dir=name, solver="OSQP", prefix=name)
        solve = importlib.import_module(f"{name}.cpg_solver").cpg_solve
        sys.path.remove(folder)

    def step(state: Array) -> tuple[Array, float]:
        x.value = state
        solve(qp, updated_params=["x"])
        return np.asarray(u.value)[: len(problem.R)], qp.solver_stats.solve_time

    return lambda: step


LINEAR: dict[str, Callable[[Problem], Entry]] = {
    "DAQP": daqp,
    "OSQP": osqp,
    "TinyMPC": tinympc,
    "CVXPYgen": cvxpygen,
}
OWN_TIME = ("DAQP", "OSQP")


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Discard what is printed, by C and by other programs too."""
    sys.stdout.flush()
    kept = [os.dup(1), os.dup(2)]
    with Path(os.devnull).open("w") as nowhere:
        try:
            os.dup2(nowhere.fileno(), 1), os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            sys.stdout.flush()
            for number, copy in enumerate(kept, 1):
                os.dup2(copy, number)
                os.close(copy)
