"""Plants and controllers for tests, and simulation that owes nothing to rtmpc."""

import casadi
import numpy as np
from scipy import signal

import rtmpc

A = np.array([[0.9, 0.1, 0.0], [-0.1, 0.8, 0.1], [0.0, 0.0, 0.7]])
B = np.array([[0.2, 0.0], [0.1, 0.3], [0.0, 0.4]])
C = np.array([[1.0, 0.0, 0.2], [0.0, 1.0, 0.5]])
E = np.array([[0.3], [0.0], [-0.2]])
GAIN = C @ np.linalg.solve(np.eye(3) - A, B)


def two_by_two(gain=1.0, **options):
    return rtmpc.LinearModel(A, gain * B, C, dt=0.1, **options)


def disturbed():
    return rtmpc.LinearModel(A, np.hstack([B, E]), C, dt=0.1, disturbances=1)


def first_order(gain=1.0, pole=0.9, **options):
    return rtmpc.LinearModel(pole, gain * (1 - pole), 1, dt=1, **options)


def double_integrator(gain=1.0):
    return rtmpc.LinearModel([[1, 0.1], [0, 1]], [0.005 * gain, 0.1 * gain], [1, 0], dt=0.1)


def respond(A, B, C, u, x0=None, D=None):
    D = np.zeros((len(C), np.shape(B)[1])) if D is None else D
    return signal.dlsim((A, B, C, D, 1), u, x0=x0)[1]


def step_error(model, A, B, C, delay=0, samples=80):
    """The largest error of the model's step responses, relative to the largest true response."""
    width = np.shape(B)[1]
    true = np.zeros((samples, len(C), width))
    for j, late in enumerate(np.broadcast_to(delay, width)):
        true[:, :, j] = respond(A, B, C, (np.arange(samples) >= late)[:, None] * np.eye(width)[j])
    return np.abs(model.step_response(samples) - true).max() / np.abs(true).max()


def random_design(seed):
    """A model, MPC options and simulate options, drawing on every feature."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return rng.random() < share

    m, p, nd = (int(v) for v in (rng.integers(1, 4), rng.integers(1, 4), rng.integers(0, 2)))
    n = int(rng.integers(max(m, p), 7))
    a = rng.normal(size=(n, n))
    a *= rng.uniform(0.5, 0.97) / np.abs(np.linalg.eigvals(a)).max()
    u_unit, y_unit = 10 ** rng.uniform(-2, 3, m + nd), 10 ** rng.uniform(-2, 3, p)
    b, c = rng.normal(size=(n, m + nd)), rng.normal(size=(p, n))
    c /= np.abs(c @ np.linalg.solve(np.eye(n) - a, b)).max(axis=1, keepdims=True)
    u0, y0 = u_unit * rng.normal(size=m + nd) * 3, y_unit * rng.normal(size=p) * 3
    model = rtmpc.LinearModel(
        a,
        b / u_unit,
        c * y_unit[:, None],
        0.1 * chance(0.2) * rng.normal(size=(p, m + nd)) * y_unit[:, None] / u_unit,
        dt=0.5,
        u_offset=u0,
        y_offset=y0,
        delay=int(chance(0.25) * rng.integers(1, 4)),
        disturbances=nd,
    )
    su, d0, u0 = u_unit[:m], u0[m:], u0[:m]
    options = {"horizon": int(rng.integers(8, 25)), "input_limits": (u0 - su, u0 + 0.7 * su)}
    optional = {
        "move_limits": (-0.2 * su, 0.3 * su),
        "output_limits": (y0 - 0.8 * y_unit, y0 + 0.5 * y_unit),
        "input_polytope": ([1 / su], [np.sum(u0 / su) + 0.6]),
        "output_polytope": ([-1 / y_unit], [0.7 - np.sum(y0 / y_unit)]),
        "input_weight": 0.05 * np.exp(np.log(y_unit).mean()) ** 2 / su**2,
        "blocks": [1, 1, 2, 3],
        "preview": True,
    }
    options |= {key: value for key, value in optional.items() if chance(0.4)}
    steps = 120
    scenario = {
        "reference": y0 + y_unit * np.repeat(rng.uniform(-1.5, 1.5, (4, p)), steps // 4, axis=0),
        "steps": steps,
        "noise": 0.005 * y_unit,
        "input_load": 0.1 * su * (np.arange(steps) >= 70)[:, None],
    }
    if nd:
        scenario["disturbances"] = d0 + u_unit[m:] * np.repeat(rng.normal(size=(3, 1)), 40, 0) * 0.3
    return model, options, scenario


def bent(model, bend=0.1):
    """A linear model as a nonlinear one, whose inputs and states saturate a little."""
    x, u = casadi.SX.sym("x", model.order), casadi.SX.sym("u", len(model.u_offset))
    v = u - model.u_offset
    squeezed = model.u_offset + v + bend * (casadi.tanh(v) - v)
    f = model.f(x, squeezed) + 0.1 * bend * (casadi.tanh(x) - casadi.tanh(2 * x) / 2)
    return rtmpc.NonlinearModel(
        casadi.Function("f", [x, u], [f]),
        model.h,
        dt=model.dt,
        disturbances=len(model.names.disturbances),
        operating_point=(0, model.u_offset),
    )


def network_benchmark(n, m, hidden, seed=0):
    """x+ = A x + B u + V (tanh(W [x; u] + b) - tanh b), with the state measured."""
    rng = np.random.default_rng(seed)
    A = 0.6 * np.eye(n) + 0.3 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    B, W = 0.3 * rng.normal(size=(n, m)), rng.normal(size=(hidden, n + m)) / np.sqrt(n + m)
    V, b = 0.1 * rng.normal(size=(n, hidden)) / np.sqrt(hidden), 0.3 * rng.normal(size=hidden)
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    f = A @ x + B @ u + V @ (casadi.tanh(W @ casadi.vertcat(x, u) + b) - np.tanh(b))
    return rtmpc.NonlinearModel(casadi.Function("f", [x, u], [f]), dt=1.0)
