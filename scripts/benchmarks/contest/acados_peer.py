"""acados as its own users would set it up: the plain state, bounds as bounds, and one real-time
iteration a step. Its model code gets the same compiler options as ours."""

import json
from pathlib import Path
from typing import Any

import casadi
import cffi
import numpy as np

from contest.contest import Entry
from contest.problems import Controller, Problem
from rtmpc.arrays import Array
from rtmpc.backends.acados.solver import generated
from rtmpc.native import cache
from rtmpc.native.acados import find_acados
from rtmpc.native.compiler import find_compiler


def settings(horizon: int) -> dict[str, dict[str, Any]]:
    """Those worth trying, among the QP solvers that this acados has."""
    sparse = {"qp_solver": "PARTIAL_CONDENSING_HPIPM"}
    found: dict[str, dict[str, Any]] = {
        "HPIPM": sparse | {"hpipm_mode": "SPEED"},
        "HPIPM, blocks of 5": sparse | {"hpipm_mode": "SPEED", "qp_solver_cond_N": horizon // 5},
        "HPIPM, blocks of 5, absolute, warm": sparse
        | {"hpipm_mode": "SPEED_ABS", "qp_solver_cond_N": horizon // 5, "qp_solver_warm_start": 2},
        "dense HPIPM, absolute": {"qp_solver": "FULL_CONDENSING_HPIPM", "hpipm_mode": "SPEED_ABS"},
    }
    for name, library in (("qpOASES", "qpOASES_e"), ("DAQP", "daqp")):
        for warm in (0, 1) if find_acados().has(library) else ():
            found[name + ", warm" * warm] = {
                "qp_solver": f"FULL_CONDENSING_{name.upper()}",
                "qp_solver_warm_start": warm,
                "qp_solver_iter_max": 1000,
            }
    return found


def in_c(problem: Problem, options: dict[str, Any]) -> Entry:
    acados, compiler, n, m = find_acados(), find_compiler(), len(problem.Q), len(problem.R)
    assert compiler is not None
    cost = {
        "Vx": np.eye(n + m, n),
        "Vu": np.eye(n + m, m, -n),
        "W": np.diag([*problem.Q, *problem.R]),
        "yref": np.zeros(n + m),
        "Vx_e": np.eye(n),
        "W_e": np.diag(problem.Q),
        "yref_e": np.zeros(n),
    }
    low, high = np.full(m, problem.low), np.full(m, problem.high)
    limits = {"x0": np.zeros(n), "idxbu": np.arange(m), "lbu": low, "ubu": high}
    described = {
        "name": "peer",
        "horizon": problem.horizon,
        "cost": {key: value.tolist() for key, value in cost.items()},
        "constraints": {key: value.tolist() for key, value in limits.items()},
        "options": {
            "tf": float(problem.horizon),
            "integrator_type": "DISCRETE",
            "hessian_approx": "GAUSS_NEWTON",
            "nlp_solver_type": "SQP_RTI",
            **options,
        },
    }
    x, u, p = casadi.SX.sym("x", n), casadi.SX.sym("u", m), casadi.SX.sym("p", 0)
    step = casadi.Function("step", [x, u, p], [problem.f(x, u)]).serialize()
    files = dict(generated(acados, acados.identity, "peer", json.dumps(described), step))
    arguments = [path for path in files if path.endswith(".c")]
    takes_out = acados.takes("ocp_nlp_constraints_model_set", "ocp_nlp_out")
    arguments += [
        "-DLIMITS_OUT=" + "solver->nlp_out," * takes_out,
        "-DGET_CONFIG=" + "solver->nlp_config," * acados.takes("ocp_nlp_get", "ocp_nlp_config"),
        "-Ipeer_acados",
        *acados.arguments,
        *compiler.fastest,
    ]
    files["peer.c"] = Path(__file__).with_suffix(".c").read_text()
    ffi = cffi.FFI()
    ffi.cdef("int peer_start(void); double peer_step(double *x, double *u);")
    library = cache.load(ffi, compiler, files, "peer.c", "acados", arguments)

    def solve(x: Array) -> tuple[Array, float]:
        u = np.zeros(m)
        return u, library.peer_step(*(ffi.from_buffer("double[]", each) for each in (x, u)))

    def start() -> Controller:
        if library.peer_start():
            raise RuntimeError("acados could not create its solver")
        return solve

    return start
