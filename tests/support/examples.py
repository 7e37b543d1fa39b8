"""The bundled problems, and each of them written again for IPOPT with nothing of rtmpc's."""

import functools
import runpy
from typing import NamedTuple

import casadi as ca
import numpy as np

import rtmpc
from rtmpc.runtime.plant import bundled_plants


class Twin(NamedTuple):
    """stage(x, u, du, y, p) gives the cost and the rows on it; state(x, y, p) the rows on stages 1
    to N; end(x, y, p) the last cost. A row is (g, its scale, its price or None), with g <= 0."""

    steps: int
    stage: object
    state: object = lambda x, y, p: []
    end: object = lambda x, y, p: 0
    zero_at_end: object = None


def _flight(x, y, p):
    e = x[:6] - p["path"]
    return (
        20 * ca.sumsqr(e[:3]) + ca.sumsqr(e[3:]) + ca.dot(ca.DM([5, 0.05, 0.05, 0.2]), x[9:] ** 2)
    )


def _torque(x, y, p):
    return 100 * (0.12 * y[1] - 0.0012 * y[0] * y[1] - p["torque"]) ** 2 + 0.01 * ca.sumsqr(y)


def _batch(x, y, p):
    return 1e-4 * (x[3] - 380) ** 2 + 0.5 * (x[4] - 60) ** 2


def _pull(x, u):
    ratio = 5 - 0.03 * u**2
    return 15 * ca.cos(x[0]) ** 3 * ca.sqrt(ratio**4 + ratio**2)


TWINS = {
    "race_car": Twin(
        150,
        lambda x, u, du, y, p: (
            0.02 * (x[3] - 25) ** 2
            + 0.01 * x[1] ** 2
            + 5 * x[2] ** 2
            + 0.02 * u[0] ** 2
            + 2 * u[1] ** 2,
            [(u[0] ** 2 + (x[3] ** 2 * ca.tan(x[4]) / 2.5) ** 2 - 64, 64, None)],
        ),
        lambda x, y, p: [(x[1] - 1, 1, None), (-x[1] - 1, 1, None)],
        lambda x, y, p: 0.5 * x[1] ** 2 + 20 * x[2] ** 2,
    ),
    "mobile_robot": Twin(
        60,
        lambda x, u, du, y, p: (
            ca.sumsqr(x[:2] - p["goal"]) + 0.2 * u[0] ** 2 + 2 * u[1] ** 2 + 2 * ca.sumsqr(du),
            [],
        ),
        lambda x, y, p: [(0.6 - ca.norm_2(x[:2] - p[k]), 0.6, None) for k in ("cart", "walker")],
        lambda x, y, p: 5 * ca.sumsqr(x[:2] - p["goal"]),
    ),
    "quadrotor": Twin(
        120, lambda x, u, du, y, p: (_flight(x, y, p) + ca.sumsqr(u - p["thrust"]), []), end=_flight
    ),
    "motor": Twin(
        150,
        lambda x, u, du, y, p: (
            _torque(x, y, p) + 0.02 * ca.sumsqr(du),
            [(ca.sumsqr(u) - 729, 729, None)],
        ),
        lambda x, y, p: [(ca.sumsqr(y) - 900, 900, 1)],
        _torque,
    ),
    "fed_batch": Twin(
        60,
        lambda x, u, du, y, p: (20 * du**2, []),
        lambda x, y, p: [(x[3] - 107, 7, None), (x[0] * x[1] / (1 + x[1]) - 2, 2, None)],
        lambda x, y, p: -x[2] * x[3],
    ),
    "semi_batch": Twin(
        80,
        lambda x, u, du, y, p: (_batch(x, y, p) + 20 * du[0] ** 2 + 0.02 * du[1] ** 2, []),
        lambda x, y, p: [
            (x[4] + 90 * (x[0] + x[2]) / (350 + 0.35 * (x[0] + x[2] + x[3])) - 75, 15, 100),
            (x[0] + x[2] + x[3] - 400, 400, 10),
        ],
        _batch,
    ),
    "kite": Twin(
        240,
        lambda x, u, du, y, p: (2 * du**2 - _pull(x, u), []),
        lambda x, y, p: [(80 - 300 * ca.sin(x[0]) * ca.cos(x[1]), 80, None)],
        lambda x, y, p: 3000 * (x[1] - p["swing"][1]) ** 2,
        lambda x, p: x[2] - p["swing"][0],
    ),
    "building": Twin(
        72,
        lambda x, u, du, y, p: (p["price"] * u, []),
        lambda x, y, p: [(p["band"][0] - y, 2, 20), (y - p["band"][1], 2, 20)],
    ),
}
LEAST_SQUARES = ["race_car", "mobile_robot", "quadrotor", "motor", "semi_batch"]


class Example:
    def __init__(self, name):
        self.twin, self.plant = TWINS[name], rtmpc.load_plant(name)
        written = runpy.run_path(str(bundled_plants()[name] / "problem.py"))
        self.model, self.observed = self.plant.model, name == "building"
        if self.observed:
            heat, outside = (
                rtmpc.prms(2000, (0, 10), hold=8),
                rtmpc.prms(2000, (-5, 12), hold=13, seed=1),
            )
            self.model = rtmpc.identify(
                self.plant.experiment(heat, outside), method="subspace", order=3
            )
        self.problem = written["problem"](self.model)
        t = self.model.dt * np.arange(self.twin.steps + self.problem.horizon + 1)
        given = written.get("parameters", lambda t: {})(t)
        self.rows = {
            key: np.reshape(v, (len(t), -1)) if len(v) == len(t) else np.tile(v, (len(t), 1))
            for key, v in given.items()
        }
        self.d = written.get("disturbances", lambda t: np.zeros((len(t), 0)))(t).reshape(len(t), -1)

    def mpc(self, **options):
        options = ({} if self.observed else {"estimator": None}) | options
        return rtmpc.MPC(self.problem, input_limits=self.plant.input_limits, **options)

    def ours(self, mpc, steps=None):
        """A controller for ``run``, which adds each of its steps to ``steps``."""

        def control(k, y, u):
            ahead = slice(k, k + self.problem.horizon + 1)
            d = self.d[ahead] if self.d.size else None
            if k == 0:
                mpc.reset(y, u, d)
            step = mpc.step(
                y, disturbances=d, parameters={n: v[ahead] for n, v in self.rows.items()}
            )
            if steps is not None:
                steps.append(step)
            return step.u

        return control

    def ipopt(self, first_plan=None):
        """Multiple shooting in Opti. A state that is not measured has a Kalman filter."""
        model, twin, N, opti = self.model, self.twin, self.problem.horizon, ca.Opti()
        n, m, nd = model.order, len(self.plant.u0), self.d.shape[1]
        X, U = opti.variable(n, N + 1), opti.variable(m, N)
        start, last, load, D = (
            opti.parameter(n),
            opti.parameter(m),
            opti.parameter(m),
            opti.parameter(max(nd, 1), N + 1),
        )
        P = {key: opti.parameter(v.shape[1], N + 1) for key, v in self.rows.items()}
        opti.subject_to(X[:, 0] == start)
        total = 0
        for j in range(N + 1):
            u, p = U[:, min(j, N - 1)], {key: v[:, j] for key, v in P.items()}
            drivers = ca.vertcat(u + load, D[:nd, j])
            y = model.h(X[:, j], drivers)
            rows = twin.state(X[:, j], y, p) if j else []
            if j < N:
                cost, mixed = twin.stage(X[:, j], u, u - (U[:, j - 1] if j else last), y, p)
                total, rows = total + cost, rows + mixed
                opti.subject_to(X[:, j + 1] == model.f(X[:, j], drivers))
                opti.subject_to(
                    opti.bounded(self.plant.input_limits[0], u, self.plant.input_limits[1])
                )
            for g, scale, price in rows:
                excess = opti.variable() if price else 0
                opti.subject_to(g / scale <= excess)
                if price:
                    opti.subject_to(excess >= 0)
                    total += price * scale * excess
        if twin.zero_at_end:
            opti.subject_to(twin.zero_at_end(X[:, N], p) == 0)
        opti.minimize(total + twin.end(X[:, N], y, p))
        quiet = {
            "print_level": 0,
            "sb": "yes",
            "mu_init": 1e-3,
            "acceptable_iter": 5,
            "acceptable_tol": 1e-4,
            "max_iter": 200,
        }
        opti.solver(
            "ipopt",
            {
                "print_time": False,
                "expand": model.f.is_a("SXFunction"),
                "show_eval_warnings": False,
            },
            quiet,
        )
        observer, plan = _observer(model, self.d) if self.observed else None, {}

        def control(k, y, u):
            x, loaded = observer(k, y, u) if observer else (y, 0 * u)
            if k == 0:
                run, inputs = [x], np.tile(u, (N, 1)) if first_plan is None else first_plan
                for j in range(N):
                    run.append(model.f(run[-1], np.append(inputs[j], self.d[j])).full().ravel())
                plan.update(X=np.array(run).T, U=inputs.T)
            ahead = slice(k, k + N + 1)
            for symbol, value in (
                (start, x),
                (last, u),
                (load, loaded),
                (D, self.d[ahead].T if nd else 0),
            ):
                opti.set_value(symbol, value)
            for key, symbol in P.items():
                opti.set_value(symbol, self.rows[key][ahead].T)
            opti.set_initial(X, plan["X"])
            opti.set_initial(U, plan["U"])
            found = opti.solve_limited()
            states, inputs = found.value(X).reshape(n, -1), found.value(U).reshape(m, -1)
            plan.update(
                X=np.c_[states[:, 1:], states[:, -1]], U=np.c_[inputs[:, 1:], inputs[:, -1]]
            )
            return inputs[:, 0]

        return control

    def run(self, control):
        """The closed-loop cost on the true plant with its noise, the worst excess of a hard row in
        its scale, and the states."""
        plant, twin, rng = self.plant, self.twin, np.random.default_rng(5)
        x, u, total, worst, states = plant.x0, plant.u0, 0, 0, []
        for k in range(twin.steps + 1):
            p = {key: ca.DM(v[k]) for key, v in self.rows.items()}
            y = plant.model.h(x, np.append(u, self.d[k])).full().ravel()
            rows = twin.state(ca.DM(x), ca.DM(y), p) if k else []
            if k < twin.steps:
                last, u = u, control(k, y + plant.noise * rng.standard_normal(len(y)), u)
                cost, mixed = twin.stage(*map(ca.DM, (x, u, u - last, y)), p)
                total, rows = total + float(cost), rows + mixed
                states.append(x := plant.model.f(x, np.append(u, self.d[k])).full().ravel())
            total += sum(price * max(float(g), 0) for g, _, price in rows if price)
            worst = max([worst, *(float(g) / scale for g, scale, price in rows if not price)])
        return total + float(twin.end(ca.DM(x), ca.DM(y), p)), worst, np.array(states)


def _observer(model, d):
    A = np.block([[model.A, model.B[:, :1]], [np.zeros((1, model.order)), np.eye(1)]])
    C, drive = np.c_[model.C, model.D[:, :1]], np.pad(model.B[:, 0], (0, 1))
    Q, P = 0.1 * np.outer(drive, drive) + np.diag([0] * model.order + [1e-3]), np.eye(len(A))
    for _ in range(2000):
        gain = P @ C.T / (C @ P @ C.T + 4e-4)
        P = A @ (P - gain @ C @ P) @ A.T + Q
    s = np.zeros(len(A))

    def observe(k, y, u):
        drivers = np.append(u, d[max(k - 1, 0)]) - model.u_offset
        if k == 0:
            rest = np.linalg.solve(np.eye(model.order) - model.A, model.B)
            drivers[0] += (
                (y - model.y_offset - model.C @ rest @ drivers) / (model.C @ rest)[0, 0]
            )[0]
            s[:-1] = rest @ drivers
        else:
            s[:] = A @ s + np.pad(model.B @ drivers, (0, 1))
        s[:] += gain @ (y - model.y_offset - C @ s)
        return s[:-1], s[-1:]

    return observe


example = functools.cache(Example)
