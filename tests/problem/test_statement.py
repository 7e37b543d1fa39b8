"""A Problem means what it says: each first plan against a solver that is given it by hand."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog
from support.systems import A, B, C, E, bent, disturbed, double_integrator, first_order

import rtmpc

FIXTURES = Path(__file__).parent.parent / "fixtures"
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}


@pytest.fixture(params=["c", "casadi", pytest.param("acados", marks=pytest.mark.exhaustive)])
def any_backend(request):
    if request.param == "acados":
        request.getfixturevalue("acados")
    return request.param


def ode(rates, n, m, dt=0.1):
    x, u = ca.SX.sym("x", n), ca.SX.sym("u", m)
    return rtmpc.NonlinearModel.from_ode(ca.Function("f", [x, u], [rates(x, u)]), dt=dt, substeps=1)


def first_step(problem, x, u, d=None, parameters=None, **options):
    mpc = rtmpc.MPC(problem, estimator=None, **options)
    mpc.reset(x, u, d)
    return mpc.step(x, disturbances=d, parameters=parameters)


def test_every_kind_of_term_on_a_linear_model_is_solved_by_one_qp(any_backend):
    D, N, rng = np.array([[0.3, 0, 0.1], [0, 0, 0]]), 8, np.random.default_rng(0)
    model = rtmpc.LinearModel(
        A, np.c_[B, E], C, D, dt=0.1, disturbances=1, u_offset=[1, 2, 3], y_offset=5
    )
    goal, weight, d = 5 + rng.random((N + 1, 2)), 1 + rng.random((4, 2)), 3 + rng.random((N + 1, 1))
    problem = rtmpc.Problem(model, N)
    x, u, du, y = problem.x, problem.u, problem.du, problem.y
    wanted, w, price = (problem.parameter(*each) for each in [("goal", 2), ("w", 2), ("price", 1)])
    problem.least_squares(y - wanted, w)
    problem.least_squares(du + x[:2], [[0.2, 0.1], [0.1, 0.3]])
    problem.least_squares(x, 0.5, terminal=True)
    problem.minimize(price * problem.d * u[1] + 0.01 * u[0] ** 2)
    problem.subject_to(ca.vertcat(u[0] + x[2], x[0]) <= ca.DM([1.6, 0.65]), name="both")
    problem.subject_to(y[1] >= 5.6, penalty=0.4, name="soft")
    problem.subject_to(x[2] == 0.1, terminal=True, name="end")
    given, x0, u0 = {"goal": goal, "w": weight, "price": 0.02}, [0.4, -0.2, 0.1], [1.1, 1.9]
    step = first_step(problem, x0, u0, d, given, move_limits=(-0.8, 0.8), backend=any_backend)

    opti = ca.Opti()
    U, excess, state, cost, outputs = opti.variable(2, N), opti.variable(N), ca.DM(x0), 0, []
    for j in range(N):
        drivers, move = (
            ca.vertcat(U[:, j], d[j]) - ca.DM([1, 2, 3]),
            U[:, j] - (U[:, j - 1] if j else u0),
        )
        cost += ca.dot(weight[min(j, 3)], (5 + C @ state + D @ drivers - goal[j]) ** 2)
        cost += ca.bilin(ca.DM([[0.2, 0.1], [0.1, 0.3]]), move + state[:2])
        cost += 0.02 * d[j, 0] * U[1, j] + 0.01 * U[0, j] ** 2 + 0.4 * excess[j]
        opti.subject_to([U[0, j] + state[2] <= 1.6, opti.bounded(-0.8, move, 0.8)])
        state = A @ state + np.c_[B, E] @ drivers
        outputs.append(5 + C @ state + D @ ca.vertcat(drivers[:2], d[j + 1] - 3))
        opti.subject_to([state[0] <= 0.65, outputs[-1][1] + excess[j] >= 5.6, excess[j] >= 0])
    opti.subject_to(state[2] == 0.1)
    opti.minimize(cost + 0.5 * ca.sumsqr(state))
    opti.solver("ipopt", QUIET)
    found = opti.solve()
    assert step.ok and step.violation < 1e-7 and step.residual < 1e-6
    assert step.plan == pytest.approx(found.value(U).T, abs=1e-5)
    assert step.prediction == pytest.approx(found.value(ca.horzcat(*outputs)).T, abs=1e-5)
    paid = {j + 1: e for j, e in enumerate(found.value(excess)) if e > 1e-6}
    assert paid and {(each.name, each.side) for each in step.softened} == {("soft", "low")}
    assert {each.stage: each.excess for each in step.softened} == pytest.approx(paid, abs=1e-5)
    assert {"both", "end"} <= {each.name for each in step.active}


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-8), ("float32", 1e-3)])
def test_a_linear_cost_gives_the_vertex_of_the_linear_program(precision, tolerance):
    N, problem = 12, rtmpc.Problem(first_order(), 12)
    problem.minimize(problem.parameter("price") * problem.u)
    problem.subject_to(problem.y >= 0.5)
    problem.subject_to((problem.u >= 0) <= 2, name="pump")
    mpc = rtmpc.MPC(problem, estimator=None, precision=precision)
    response = 0.1 * np.tril(0.9 ** np.subtract.outer(np.arange(N), np.arange(N)))
    for prices in np.random.default_rng(0).uniform(1, 3, (20, N)):
        step = mpc.step(0.6, parameters={"price": prices})
        best = linprog(prices, -response, 0.6 * 0.9 ** np.arange(1, N + 1) - 0.5, bounds=(0, 2))
        assert step.ok and prices @ step.plan == pytest.approx(best.fun, rel=tolerance)
        assert "pump" in {each.name for each in step.active}


def test_a_price_above_the_multiplier_is_exact_and_one_below_is_paid():
    """u² with x + u >= 1 has the multiplier 2."""
    for penalty, expected in (2.01, 1), (1.5, 0.75):
        problem = rtmpc.Problem(rtmpc.LinearModel(1, 1, 1, dt=1), 1)
        problem.least_squares(problem.u)
        problem.subject_to(problem.x >= 1, penalty=penalty)
        step = first_step(problem, 0, 0)
        assert step.ok and step.u == pytest.approx(expected, abs=1e-12)
        assert len(step.softened) == (expected < 1)


@pytest.mark.filterwarnings("ignore:The limits of input 0 are very wide")
@pytest.mark.exhaustive(but=["1-1"])
@pytest.mark.parametrize(("unit", "cost"), [(1, 1), (1e6, 1e-9), (1e-5, 1e9)])
def test_the_units_do_not_matter_and_no_steady_state_is_needed(unit, cost, backend):
    """The third state is a clock."""
    model = ode(
        lambda x, u: ca.vertcat(x[1] * unit**2, (u / unit - ca.sin(x[0] / unit)) / unit, 1), 3, 1
    )
    problem = rtmpc.Problem(model, 10)
    problem.minimize(
        cost * (ca.cosh(problem.x[0] / unit - problem.x[2]) + (problem.u / unit) ** 2 / 100)
    )
    problem.subject_to(problem.x[1] ** 3 <= (0.6 / unit) ** 3)
    limits = (-2 * unit, 2 * unit)
    step = first_step(
        problem, [0, 0, 0.5], 0, input_limits=limits, sqp_iterations=50, backend=backend
    )

    opti, plain = ca.Opti(), ode(lambda x, u: ca.vertcat(x[1], u - ca.sin(x[0]), 1), 3, 1)
    U, x, total = opti.variable(10), ca.DM([0, 0, 0.5]), 0
    for u in ca.vertsplit(U):
        total, x = total + ca.cosh(x[0] - x[2]) + u**2 / 100, plain.f(x, u)
        opti.subject_to([x[1] <= 0.6, opti.bounded(-2, u, 2)])
    opti.minimize(total)
    opti.solver("ipopt", QUIET)
    assert step.ok and step.plan[:, 0] / unit == pytest.approx(opti.solve().value(U), abs=1e-5)


def test_the_exact_hessian_converges_quadratically():
    model = ode(lambda x, u: x * (1 - x) - u * x, 1, 1, dt=0.2)
    problem = rtmpc.Problem(model, 10)
    problem.minimize(-ca.log(problem.u * problem.x))
    problem.minimize(-5 * ca.log(problem.x), terminal=True)
    residuals = [
        first_step(problem, 0.3, 0.2, input_limits=(0, 2), sqp_iterations=n).residual
        for n in (4, 6)
    ]
    assert 1e-5 < residuals[0] < 1e-1 and residuals[1] < 1e3 * residuals[0] ** 4 + 1e-9


def test_an_unstable_plant_that_a_held_input_would_blow_up_is_caught():
    problem = rtmpc.Problem(ode(lambda x, u: ca.vertcat(x[1], 3 * x[0] + x[0] ** 3 + u), 2, 1), 40)
    problem.least_squares([problem.x, problem.u / 10])
    mpc = rtmpc.MPC(problem, estimator=None, input_limits=(-30, 30))
    result = rtmpc.simulate(mpc, rtmpc.Plant(problem.model, x0=[1, 0], noise=1e-3), steps=60)
    assert result.ok and np.abs(result.x[-1]).max() < 0.02


def test_a_norm_that_starts_at_zero_and_a_table_in_the_cost():
    problem = rtmpc.Problem(ode(lambda x, u: u, 2, 2), 5)
    hill = ca.interpolant("hill", "linear", [[-1, 1]], [3, -3])
    problem.minimize(hill(problem.x[0]) - 4 * problem.x[1], terminal=True)
    problem.subject_to(ca.norm_2(problem.u) <= 1)
    step = first_step(problem, [0, 0], 0, input_limits=(-2, 2), sqp_iterations=50)
    assert step.ok and step.plan == pytest.approx(np.tile([0.6, 0.8], (5, 1)), abs=1e-6)


def test_a_matrix_of_weights_from_parameters_and_blocks(any_backend):
    W, steps = np.array([[2.0, 1], [1, 0.5]]), []  # which is singular
    for given in False, True:
        problem = rtmpc.Problem(disturbed(), 6)
        entries = problem.parameter("W", 4, default=W.ravel())
        problem.least_squares(problem.y - 1, ca.reshape(entries, 2, 2) if given else W)
        problem.least_squares(problem.u, 0.1)
        steps.append(first_step(problem, np.zeros(3), 0, 0, blocks=[1, 2], backend=any_backend))
    assert steps[1].plan == pytest.approx(steps[0].plan, abs=1e-6)
    assert np.ptp(steps[0].plan[1:], axis=0).max() < 1e-9 < np.ptp(steps[0].plan[:2, 0])


@pytest.mark.parametrize("form", [lambda model: model, bent], ids=["linear", "nonlinear"])
def test_the_disturbance_model_removes_the_offset_of_a_wrong_plant(form, backend):
    problem = rtmpc.Problem(form(double_integrator()), 15)
    problem.least_squares([problem.y - problem.parameter("goal"), 0.3 * problem.du])
    mpc = rtmpc.MPC(problem, input_limits=(-1, 1), output_limits=(None, 0.8), backend=backend)
    plant = rtmpc.Plant(form(double_integrator(gain=1.2)), noise=1e-4)
    result = rtmpc.simulate(
        mpc, plant, parameters={"goal": np.repeat([0.5, 1], 70)}, input_load=0.1
    )
    assert result.ok and result.y[[50, -1], 0] == pytest.approx([0.5, 0.8], abs=0.01)


@pytest.mark.exhaustive(but=["network_v1"])
@pytest.mark.parametrize("name", ["network_v1", "onnx_v1"])
def test_a_network_with_an_economic_cost_and_a_nonlinear_constraint(name):
    model, N = rtmpc.load_model(FIXTURES / f"{name}.npz"), 8
    limits = (40, 60) if name == "onnx_v1" else model.training.driver_range
    tracking = rtmpc.MPC(model, input_limits=limits, backend="casadi", move_weight=1)
    x0, u0 = tracking.operating_point
    y0, span = model.h(x0, u0).full().ravel(), np.ptp(limits, axis=0)
    rise = model.h(model.f.mapaccum(N)(x0, u0 + span / 4)[:, -1], u0 + span / 4).full().ravel() - y0

    def terms(u, y, du):
        gain, effort = (y[0] - y0[0]) / rise[0], (u - u0) / span
        return -gain + 0.1 * ca.sum1(ca.exp(effort)) + ca.sumsqr(du / span), gain**2 + ca.sumsqr(
            effort
        )

    problem = rtmpc.Problem(model, N)
    cost, row = terms(problem.u, problem.y, problem.du)
    problem.minimize(cost)
    problem.subject_to(row <= 0.3, name="circle")
    step = first_step(problem, x0, u0, input_limits=limits, sqp_iterations=50)

    opti = ca.Opti()
    U, x, total = opti.variable(len(u0), N), x0, 0
    for j in range(N):
        cost, row = terms(U[:, j], model.h(x, U[:, j]), U[:, j] - (U[:, j - 1] if j else u0))
        total, x = total + cost, model.f(x, U[:, j])
        opti.subject_to([row <= 0.3, opti.bounded(limits[0], U[:, j], limits[1])])
    opti.minimize(total)
    opti.set_initial(U, np.tile(u0, (N, 1)).T)
    opti.solver("ipopt", QUIET)
    assert step.ok and "circle" in {each.name for each in step.active}
    assert np.abs((step.plan - opti.solve().value(U).reshape(-1, N).T) / span).max() < 1e-5

    mpc = rtmpc.MPC(problem, input_limits=limits, sqp_iterations=5)
    result = rtmpc.simulate(
        mpc, rtmpc.Plant(model, x0=x0, u0=u0, noise=1e-4 * np.abs(rise[0])), steps=40
    )
    assert result.cost[-1] < result.cost[0] - 0.2 and result.constraints["circle"].max() < 0.01


@pytest.mark.parametrize(("bound", "precision"), [(1e6, "float32"), (1e12, "float64")])
def test_a_huge_bound_that_stands_for_none_loosens_nothing(bound, precision):
    problem = rtmpc.Problem(double_integrator(), 5)
    problem.least_squares([problem.x, problem.u], [10, 1, 0.1])
    problem.subject_to([problem.x[1] >= -0.2, ca.fabs(problem.u) <= bound])
    step = first_step(problem, [1, 0], 0, precision=precision)
    assert step.ok and step.u == pytest.approx(-2, abs=1e-4)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_an_input_with_no_limits_may_turn_out_huge(precision):
    problem = rtmpc.Problem(rtmpc.LinearModel(1, 1, 1, dt=1), 2)
    size = problem.parameter("size")
    problem.least_squares([problem.x - 9 * size, 0.01 * problem.u])
    problem.subject_to(problem.x <= 3 * size)
    mpc = rtmpc.MPC(problem, estimator=None, precision=precision)
    for value in 1, 1e6, 1:
        step = mpc.step(0, parameters={"size": value})
        assert step.ok and step.u == pytest.approx(3 * value, rel=1e-5)


def test_a_cost_with_an_infinite_slope_at_the_start_and_a_weight_of_zero(backend):
    problem = rtmpc.Problem(rtmpc.LinearModel(1, -1, 1, dt=1), 5)
    problem.minimize(-ca.sqrt(problem.u))
    problem.least_squares(problem.du, problem.parameter("calm", default=0))
    problem.subject_to(problem.x >= 0)
    step = first_step(problem, 1, 0, input_limits=(0, 1), sqp_iterations=30, backend=backend)
    assert step.ok and step.plan == pytest.approx(0.2, abs=1e-6)


@pytest.mark.filterwarnings("error::rtmpc.RtmpcWarning")
def test_a_kink_in_the_cost_gets_a_warning_whose_remedy_is_exact():
    problem = rtmpc.Problem(rtmpc.LinearModel(1, 1, 1, dt=1), 3)
    problem.minimize(ca.fabs(problem.parameter("p", default=0)) * ca.fmax(problem.u, 0) ** 2)
    with pytest.raises(rtmpc.RtmpcWarning, match="has a kink"):
        problem.minimize(ca.fabs(problem.x))
    problem.subject_to([problem.x == 0, problem.u == 0], penalty=[1, 0.1])
    assert first_step(problem, 1.5, 0, input_limits=(-1, 1)).plan[:, 0] == pytest.approx(
        [-1, -0.5, 0]
    )


@pytest.mark.exhaustive
def test_a_steady_state_at_which_the_cells_have_died_gives_no_scales():
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u")
    growth = 0.02 * x[1] / (0.05 + x[1] + x[1] ** 2 / 5)
    made = ca.vertcat(growth, -2 * growth - 0.003, 0.004) * x[0]
    rates = ca.vertcat(made + u / x[3] * (ca.DM([0, 200, 0]) - x[:3]), u)
    model = rtmpc.NonlinearModel.from_ode(
        ca.Function("f", [x, u], [rates]), dt=1, integrator="radau", substeps=2
    )
    problem = rtmpc.Problem(model, 10)
    problem.minimize(problem.du**2 - problem.x[2])
    mpc = rtmpc.MPC(problem, input_limits=(0, 0.2), sqp_iterations=5)
    assert rtmpc.simulate(mpc, rtmpc.Plant(model, x0=[1, 0.5, 0, 120], u0=0), steps=30).ok


@pytest.mark.filterwarnings("error::rtmpc.RtmpcWarning")
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_huge_limit_that_is_real_stays_the_range(precision):
    problem = rtmpc.Problem(rtmpc.LinearModel(0.9, 1e-6, 1, dt=1), 4)
    problem.minimize(1e-7 * problem.u)
    problem.subject_to(problem.x >= 20)
    step = first_step(problem, 21, 0, input_limits=(0, 5e6), precision=precision)
    assert step.ok and step.plan[:, 0] == pytest.approx([1.1e6, 2e6, 2e6, 2e6], rel=1e-4)


def test_a_huge_limit_that_no_constraint_explains_gets_a_warning():
    problem = rtmpc.Problem(double_integrator(), 5)
    problem.least_squares([problem.x, problem.u])
    problem.subject_to(problem.x[0] >= problem.parameter("wall"))
    with pytest.warns(rtmpc.RtmpcWarning, match="For no limit, write None"):
        rtmpc.MPC(problem, input_limits=(-1e9, 1e9), backend="casadi")
