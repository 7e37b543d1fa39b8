"""The controller solves the problem that its docs state, written out here a second time."""

import casadi
import numpy as np
import pytest
from scipy import linalg
from support.systems import GAIN, A, B, C, E, disturbed, double_integrator, first_order, two_by_two

import rtmpc

N = 8
X0 = np.array([1.5, -1.0, 2.0])
REFERENCE = np.array([0.4, 0.3])


def by_ipopt(options, references=None, disturbances=None):
    """States are unknowns here, nothing is scaled or condensed, and all limits are hard."""
    references = np.tile(REFERENCE, (N, 1)) if references is None else references
    d = np.zeros((N + 1, 1)) if disturbances is None else disturbances
    inverse = np.linalg.inv(np.eye(3) - A)

    def steady(reference, disturbance):
        u = np.linalg.solve(GAIN, reference - C @ inverse @ E @ disturbance)
        return inverse @ (B @ u + E @ disturbance), u

    def weight(name, j, size):
        value = np.array(options.get(name, 0.0))
        value = value[j] if value.ndim == 3 else value
        return value if value.ndim == 2 else value * np.eye(size)

    opti, cost = casadi.Opti(), 0
    x, u = opti.variable(3, N), opti.variable(2, N)
    free = options.get("control_horizon", N)
    starts = np.cumsum([0, *options.get("blocks", [1] * free)])[:-1]
    for j in range(N):
        before = X0 if j == 0 else x[:, j - 1]
        opti.subject_to(x[:, j] == casadi.mtimes(A, before) + B @ u[:, j] + E @ d[j])
        move, y = u[:, j] - (u[:, j - 1] if j else 0), C @ x[:, j]
        x_error = x[:, j] - steady(references[j], d[j + 1])[0]
        if j < N - 1 or options.get("terminal_weight") is None:
            cost += casadi.bilin(weight("output_weight", j, 2), y - references[j])
            cost += casadi.bilin(weight("state_weight", j, 3), x_error)
        else:
            cost += casadi.bilin(options["terminal_weight"], x_error)
        if j < free:
            cost += casadi.bilin(
                weight("input_weight", j, 2), u[:, j] - steady(references[j], d[j])[1]
            )
        cost += casadi.bilin(weight("move_weight", j, 2), move)
        limited = {"output": y, "state": x[:, j]}
        if j in starts:
            limited |= {"input": u[:, j], "move": move}
        else:
            opti.subject_to(move == 0)
        for kind, signal in limited.items():
            if f"{kind}_limits" in options:
                low, high = options[f"{kind}_limits"]
                opti.subject_to(opti.bounded(casadi.DM(low), signal, casadi.DM(high)))
            if f"{kind}_polytope" in options:
                F, g = options[f"{kind}_polytope"]
                opti.subject_to(np.array(F) @ signal <= g)
    opti.minimize(cost)
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False}, quiet)
    solution = opti.solve()
    return solution.value(u).T, (C @ solution.value(x)).T


RISING = np.linspace(1, 4, N)[:, None, None]
CASES = {
    "output-based": {"input_limits": (-0.8, 0.8)},
    "state-based": {
        "output_weight": 0,
        "state_weight": [1, 2, 3],
        "state_limits": (-0.8, [2, 2, 1.0]),
    },
    "stage-varying matrices": {
        "output_weight": RISING * [[2, 0.5], [0.5, 1]],
        "input_weight": RISING[::-1] * [[0.1, -0.02], [-0.02, 0.2]],
        "move_weight": RISING * np.eye(2),
        "input_limits": (-0.5, 0.5),
    },
    "control horizon": {"control_horizon": 3, "input_limits": (-0.8, 0.8)},
    "blocks": {"blocks": [1, 2, 3], "move_weight": 0.3, "move_limits": (-0.4, 0.3)},
    "input polytope": {"input_polytope": ([[-1, -1], [1, -2]], [0.6, 0.5])},
    "output limits": {"output_limits": ([-1, 0.25], [1.3, 1])},
    "output polytope": {"output_polytope": ([[1, -1]], [0.9])},
    "state polytope": {"state_polytope": ([[1, 0, 1]], [1.8])},
    "terminal matrix": {"terminal_weight": np.diag([9.0, 5, 7]), "move_limits": (-0.3, 0.3)},
}


@pytest.mark.exhaustive(but=["c-output limits"])
@pytest.mark.parametrize("case", CASES)
def test_plan_and_prediction_match_the_uncondensed_problem(case, backend):
    options = {"output_weight": 1, "input_weight": 0.2, "terminal_weight": None} | CASES[case]
    mpc = rtmpc.MPC(two_by_two(), N, **options, hard_limits=True, estimator=None, backend=backend)
    step = mpc.step(X0, REFERENCE)
    plan, prediction = by_ipopt(options)
    assert step.ok
    assert step.active, "the case must meet its limits to test them"
    assert {limit.kind for limit in step.active} <= set(options)
    assert not step.softened
    np.testing.assert_allclose(step.plan, plan, atol=1e-6)
    np.testing.assert_allclose(step.prediction, prediction, atol=1e-6)


def test_previews_match_the_uncondensed_problem(backend):
    rng = np.random.default_rng(0)
    references, d = rng.uniform(-0.3, 0.3, (N, 2)), rng.uniform(-0.2, 0.2, (N + 1, 1))
    options = {
        "output_weight": 1,
        "state_weight": 0.5,
        "input_weight": 0.2,
        "input_limits": (-1, 1),
    }
    mpc = rtmpc.MPC(
        disturbed(),
        N,
        **options,
        terminal_weight=None,
        preview=True,
        estimator=None,
        backend=backend,
    )
    plan, prediction = by_ipopt(options, references, d)
    step = mpc.step(X0, references, d)
    np.testing.assert_allclose(step.plan, plan, atol=1e-6)
    np.testing.assert_allclose(step.prediction, prediction, atol=1e-6)


@pytest.mark.parametrize("horizon", [1, 7])
def test_with_the_riccati_weight_and_no_limits_it_is_lqr(horizon, backend):
    Q, R = np.diag([3.0, 1.0]), np.diag([0.2, 0.5])
    P = linalg.solve_discrete_are(A, B, C.T @ Q @ C, R)
    K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    mpc = rtmpc.MPC(
        two_by_two(),
        horizon,
        output_weight=Q,
        input_weight=R,
        terminal_weight="riccati",
        estimator=None,
        backend=backend,
    )
    for x in np.random.default_rng(0).normal(size=(10, 3)):
        np.testing.assert_allclose(mpc.step(x, 0).u, -K @ x, atol=1e-10)


def test_with_a_move_weight_it_is_lqr_on_the_moves(backend):
    a, b = np.block([[A, B], [np.zeros((2, 3)), np.eye(2)]]), np.vstack([B, np.eye(2)])
    P = linalg.solve_discrete_are(a, b, linalg.block_diag(C.T @ C, np.zeros((2, 2))), 2 * np.eye(2))
    K = np.linalg.solve(2 * np.eye(2) + b.T @ P @ b, b.T @ P @ a)
    mpc = rtmpc.MPC(
        two_by_two(), 3, output_weight=1, move_weight=2, estimator=None, backend=backend
    )
    last = np.zeros(2)
    for x in np.random.default_rng(0).normal(size=(10, 3)):
        last = last - K @ np.append(x, last)
        np.testing.assert_allclose(mpc.step(x, 0).u, last, atol=1e-9)


def test_an_unstable_plant_is_still_lqr_at_a_long_horizon(backend):
    a, b = np.array([[1.4, 0.3], [0, 0.9]]), np.array([[0.0], [1.0]])
    P = linalg.solve_discrete_are(a, b, np.eye(2), np.eye(1))
    K = np.linalg.solve(1 + b.T @ P @ b, b.T @ P @ a)
    model = rtmpc.LinearModel(a, b, np.eye(2), dt=1)
    mpc = rtmpc.MPC(
        model,
        100,
        output_weight=1,
        input_weight=1,
        terminal_weight=None,
        estimator=None,
        backend=backend,
    )
    np.testing.assert_allclose(mpc.step([1, -2], 0).u, -K @ [1, -2], atol=1e-8)


def test_an_unstable_plant_at_a_long_horizon_with_active_limits():
    """Against the reference, and against the problem with its states kept as unknowns."""
    a, b = np.array([[1.2, 0.3], [0, 0.9]]), np.array([[0.0], [1.0]])
    model, x0 = rtmpc.LinearModel(a, b, np.eye(2), dt=1), np.array([1.2, 0.8])
    weights = {"output_weight": 1, "input_weight": 1, "terminal_weight": None}
    own, reference = (
        rtmpc.MPC(model, 100, **weights, input_limits=(-0.5, 0.5), estimator=None, backend=name)
        .step(x0, 0)
        .plan
        for name in ("c", "casadi")
    )
    problem = casadi.Opti()
    x, u = problem.variable(2, 100), problem.variable(1, 100)
    problem.minimize(casadi.sumsqr(x) + casadi.sumsqr(u))
    problem.subject_to(x == casadi.mtimes(a, casadi.horzcat(x0, x[:, :-1])) + casadi.mtimes(b, u))
    problem.subject_to(problem.bounded(-0.5, u, 0.5))
    options = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    problem.solver("ipopt", {"print_time": False}, options)
    assert (np.abs(own) > 0.4999).sum() >= 4
    np.testing.assert_allclose(own, reference, rtol=0, atol=1e-6)
    np.testing.assert_allclose(own[:, 0], problem.solve().value(u), rtol=0, atol=1e-6)


def test_the_estimator_is_the_kalman_filter_of_the_given_noise(backend):
    a, b, c, q, r = 0.9, 0.1, 1.0, 0.04, 0.25
    P = linalg.solve_discrete_are([[a]], [[c]], [[q]], [[r]]).item()
    kalman = rtmpc.Kalman(offset_free=False, process_noise=q, measurement_noise=r)
    mpc = rtmpc.MPC(first_order(), 5, estimator=kalman, backend=backend)
    mpc.reset(0, 0)
    x = 0.0
    for y in np.random.default_rng(0).normal(size=20):
        x += P / (P + r) * (y - x)
        step = mpc.step(y, 1)
        x = a * x + b * step.u[0]
        assert step.prediction[0, 0] == pytest.approx(x, abs=1e-9)


def test_soft_limits_are_all_but_met_when_they_can_be(backend):
    options = {"output_weight": 1, "move_weight": 1.0, "input_limits": (-1, 1), "backend": backend}
    free = rtmpc.simulate(
        rtmpc.MPC(double_integrator(), 30, **options), double_integrator(), 1.0, 100
    )
    mpc = rtmpc.MPC(double_integrator(), 30, output_limits=(None, 1), **options)
    limited = rtmpc.simulate(mpc, double_integrator(), 1.0, 100)
    assert free.y.max() > 1.03
    assert 0.999 < limited.y.max() < 1.001


def test_a_softened_limit_is_named_with_its_excess(backend):
    mpc = rtmpc.MPC(
        first_order(),
        10,
        input_limits=(0, 5),
        output_limits=(None, 2),
        estimator=None,
        backend=backend,
    )
    step = mpc.step(3.0, 1.0)
    assert step.ok
    assert [(s.kind, s.side, s.stage) for s in step.softened] == [
        ("output_limits", "high", k) for k in (1, 2, 3)
    ]
    np.testing.assert_allclose([s.excess for s in step.softened], 3 * 0.9 ** np.arange(1, 4) - 2)


def test_a_reference_out_of_reach_gives_the_nearest_steady_state(backend):
    from scipy.optimize import lsq_linear

    weight, reference = np.array([1.0, 4.0]), np.array([9.0, -3.0])
    nearest = lsq_linear(
        np.sqrt(weight)[:, None] * GAIN, np.sqrt(weight) * reference, (-1, 1), method="bvls"
    ).x
    mpc = rtmpc.MPC(
        two_by_two(),
        10,
        output_weight=weight,
        input_weight=0.5,
        input_limits=(-1, 1),
        backend=backend,
    )
    result = rtmpc.simulate(mpc, two_by_two(), reference, 300)
    assert result.ok
    np.testing.assert_allclose(result.u[-1], nearest, atol=1e-6)
    np.testing.assert_allclose(result.target[-1], GAIN @ nearest, atol=1e-6)


def test_spare_inputs_share_the_work_by_their_weights(backend):
    model = rtmpc.LinearModel(0.5, [0.5, 0.5], 1, dt=1)
    mpc = rtmpc.MPC(model, 10, input_weight=[1, 3], input_limits=(-3, 3), backend=backend)
    np.testing.assert_allclose(rtmpc.simulate(mpc, model, 2.0, 200).u[-1], [1.5, 0.5], atol=1e-6)
    np.testing.assert_allclose(rtmpc.simulate(mpc, model, 5.0, 200).u[-1], [3, 2], atol=1e-6)


def test_results_do_not_depend_on_units():
    def run(u_unit, y_unit, x_unit):
        T = np.diag(x_unit)
        model = rtmpc.LinearModel(
            T @ A @ np.linalg.inv(T),
            T @ B / u_unit,
            y_unit[:, None] * C / x_unit,
            dt=1,
            y_offset=300 * y_unit,
        )
        mpc = rtmpc.MPC(
            model,
            10,
            output_weight=y_unit**-2,
            move_weight=u_unit**-2,
            input_limits=(-u_unit, u_unit),
        )
        return (
            rtmpc.simulate(
                mpc, model, (300 + REFERENCE * 5) * y_unit, 60, input_load=0.1 * u_unit
            ).u
            / u_unit
        )

    plain = run(np.ones(2), np.ones(2), np.ones(3))
    odd = run(np.array([1e-4, 1e4]), np.array([1e5, 1e-3]), np.array([1e-3, 1, 1e4]))
    np.testing.assert_allclose(odd, plain, atol=1e-7)
