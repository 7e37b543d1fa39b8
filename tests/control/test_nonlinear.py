"""The nonlinear controller, against independent statements of its problem and on true plants."""

import casadi
import numpy as np
import pytest
from support.systems import bent, disturbed, network_benchmark, two_by_two

import rtmpc
from rtmpc import Status

CSTR = rtmpc.load_plant("cstr")
CONVERGED = {"c": {"sqp_iterations": 100}, "casadi": {"backend": "casadi"}}
STEPS = np.repeat([1, 0.7, 0.5, 1], 50)


def model_of(next_state, n=1, m=1, output=None, **options):
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    h = output and casadi.Function("h", [x], [output(x)])
    f = casadi.Function("f", [x, u], [next_state(x, u)])
    return rtmpc.NonlinearModel(f, h, dt=0.1, **options)


def reactor_at_rest(y):
    """(x, u) from the reactor's balances, solved by hand."""
    conversion = 0.082 * np.exp(y) / (1 + 0.082 * np.exp(y))
    return np.array([conversion, y]), (4 * y - 22 * conversion) / 3


@pytest.mark.parametrize("weights", [{"output_weight": 2}, {"state_weight": [5, 4]}], ids=str)
def test_the_plan_solves_the_papers_problems(weights, backend):
    x0, (x_rest, u_rest) = [0.1, 0.2], reactor_at_rest(1.0)
    opti = casadi.Opti()
    u, x, cost, outputs = opti.variable(10), x0, 0, []
    for j in range(10):
        x = CSTR.model.f(x, u[j])
        on_states = np.diag(weights.get("state_weight", [0, 2])).astype(float)
        cost += casadi.bilin(on_states, x - x_rest) + 3 * (u[j] - u_rest) ** 2
        outputs.append(x[1])
    opti.minimize(cost)
    opti.subject_to(opti.bounded(-2, u, 0.1))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-12})
    solution = opti.solve()

    options = {"input_limits": (-2, 0.1), "terminal_weight": None, "estimator": None}
    mpc = rtmpc.MPC(CSTR.model, 10, input_weight=3, **weights, **options, **CONVERGED[backend])
    step = mpc.step(x0, 1.0)
    assert step.ok and step.active[0][:4] == ("input_limits", 0, "high", 0)
    assert step.target.u == pytest.approx(u_rest, abs=1e-7)
    np.testing.assert_allclose(step.plan[:, 0], solution.value(u), atol=1e-6)
    np.testing.assert_allclose(
        step.prediction[:, 0], solution.value(casadi.vertcat(*outputs)), atol=1e-6
    )


OPTIONS = {
    "limits": {"move_limits": (-0.2, 0.3), "output_limits": (None, [1.0, 0.6])},
    "hard": {"state_limits": (-1, 0.9), "hard_limits": True, "input_polytope": ([[1, 1]], [1])},
    "blocks": {"blocks": [1, 2, 3], "input_weight": 0.1, "terminal_weight": np.eye(3)},
    "preview": {"preview": True, "input_weight": [0.1, 0.3], "state_weight": 1},
    "stages": {"output_weight": np.linspace(1, 3, 9), "control_horizon": 4, "input_weight": 0.2},
}
SCENARIO = {
    "reference": np.repeat([[1.2, 0.5], [-0.5, 0.3]], 25, axis=0),
    "disturbances": np.repeat([0, 0.3, -0.2], [10, 25, 15]),
    "noise": 0.003,
}


@pytest.mark.exhaustive(but=["blocks"])
@pytest.mark.filterwarnings("ignore:A limited signal")
@pytest.mark.parametrize("case", OPTIONS)
def test_on_linear_equations_one_iteration_is_the_linear_controller(case):
    estimator = rtmpc.Kalman(measurement_noise=1e-2, process_noise=1e-3)
    options = {"input_limits": (-1, 1), "estimator": estimator} | OPTIONS[case]
    if "state_limits" in options:  # the two place their loads differently, which shifts the states
        options["output_limits"] = options.pop("state_limits")
    if case in ("limits", "hard"):  # or the linear one also limits points beyond the horizon
        options["terminal_weight"] = None
    linear = rtmpc.MPC(disturbed(), 9, backend="casadi", **options)
    general = rtmpc.MPC(bent(disturbed(), 0), 9, **options)
    inputs = []
    for mpc in (linear, general):
        x, rng = np.zeros(3), np.random.default_rng(0)
        mpc.reset([0.1, 0], [0, 0.1], 0)
        for k in range(40):
            ahead = slice(k, k + 10) if "preview" in options else k
            y = disturbed().C @ x + 0.003 * rng.normal(size=2)
            step = mpc.step(y, SCENARIO["reference"][ahead], SCENARIO["disturbances"][ahead])
            x = disturbed().f(x, [*(1.2 * step.u), SCENARIO["disturbances"][k]]).full().ravel()
            inputs.append(step.u)
    np.testing.assert_allclose(inputs[40:], inputs[:40], atol=1e-6)


@pytest.mark.exhaustive(but=["stages"])
@pytest.mark.parametrize("case", OPTIONS)
def test_converged_c_agrees_with_ipopt(case):
    options = {"input_limits": (-1, 1)} | OPTIONS[case]
    ours, ipopt = (
        rtmpc.simulate(
            rtmpc.MPC(bent(disturbed(), 0.4), 9, **options, **b), disturbed(), **SCENARIO
        )
        for b in CONVERGED.values()
    )
    assert ours.status == ipopt.status
    assert np.abs(ours.u).max() > 0.5
    np.testing.assert_allclose(ours.u, ipopt.u, atol=1e-5)


@pytest.mark.exhaustive
def test_on_the_reactor_one_iteration_costs_within_a_percent_of_ipopt():
    options = {"horizon": 10, "output_weight": 2, "input_weight": 3, "input_limits": (-2, 0.5)}
    quick, converged, ipopt = (
        rtmpc.simulate(rtmpc.MPC(CSTR.model, **options, **build), CSTR, STEPS)
        for build in ({}, *CONVERGED.values())
    )
    rest = reactor_at_rest(STEPS)[1]
    costs = [
        np.sum(2 * (r.y[:, 0] - STEPS) ** 2 + 3 * (r.u[:, 0] - rest) ** 2) for r in (quick, ipopt)
    ]
    assert quick.ok and costs[0] == pytest.approx(costs[1], rel=0.01)
    np.testing.assert_allclose(converged.u, ipopt.u, atol=1e-5)


@pytest.mark.exhaustive(but=["2-1-5-10"])
@pytest.mark.parametrize(("n", "m", "hidden", "horizon"), [(2, 1, 5, 10), (6, 2, 32, 20)])
def test_on_the_network_benchmarks_too(n, m, hidden, horizon):
    model, runs = network_benchmark(n, m, hidden), []
    options = {"input_limits": (-0.5, 0.5), "terminal_weight": None, "estimator": None}
    for build in ({}, *CONVERGED.values()):
        mpc = rtmpc.MPC(model, horizon, output_weight=1, input_weight=0.1, **options, **build)
        x, rng, cost, inputs = np.zeros(n), np.random.default_rng(0), 0, []
        for k in range(80):
            x = x + rng.normal(size=n) * (k % 20 == 0)
            inputs.append(mpc.step(x, 0).u)
            x = model.f(x, inputs[-1]).full().ravel()
            cost += x @ x + 0.1 * inputs[-1] @ inputs[-1]
        runs.append((cost, np.array(inputs)))
    assert runs[0][0] == pytest.approx(runs[2][0], rel=0.01)
    assert np.abs(runs[1][1]).max() == pytest.approx(0.5)
    np.testing.assert_allclose(runs[1][1], runs[2][1], atol=1e-5)


@pytest.mark.exhaustive(but=["{'precision': 'float32'}"])
@pytest.mark.parametrize("build", [{}, {"precision": "float32"}, {"backend": "casadi"}], ids=str)
def test_the_pendulum_swings_up_within_its_limits(build):
    model, heavier = rtmpc.load_plant("cart_pole").model, rtmpc.load_plant("cart_pole", cart=1.1)
    # The rail ends at 1.7. Limits bind the prediction, so a wrong model needs a margin.
    limits = {"input_limits": (-25, 25), "output_limits": ([-1.5, None], [1.5, None])}
    result = rtmpc.simulate(rtmpc.MPC(model, 20, **limits, **build), heavier, [0, 0], 160)
    assert result.ok
    assert np.abs(result.y[:, 0]).max() < 1.7 and np.abs(result.u).max() <= 25
    assert np.abs(result.y[-20:]).max() < 0.03


@pytest.mark.exhaustive(but=["c"])
def test_a_wrong_model_and_a_load_leave_no_offset(backend):
    truth = rtmpc.load_plant("cstr", cooling=3.3, heat=21.0, noise=0.002)
    mpc = rtmpc.MPC(CSTR.model, input_limits=(-2, 0.5), backend=backend)
    result = rtmpc.simulate(mpc, truth, 0.8, 200, input_load=np.repeat([0, -0.1], 100))
    assert result.ok and result.y.max() < 1
    assert abs(result.y[60:100].mean() - 0.8) < 1e-3 and abs(result.y[160:].mean() - 0.8) < 1e-3

    mpc.reset(0.8, 0.05)  # where the model would rest at 1.5 or ignite
    assert mpc.step(0.8, 0.8).u == pytest.approx(0.05, abs=1e-6)


def test_spare_inputs_stay_near_where_they_were(backend):
    model = model_of(lambda x, u: 0.8 * x + 0.2 * (casadi.sinh(u[0]) + u[1]), m=2)
    mpc = rtmpc.MPC(model, input_limits=(-2, 2), **CONVERGED[backend])
    mpc.reset(0, [0, 0])
    step = mpc.step(0, 1.5)
    a, b = step.target.u
    assert step.target.y == pytest.approx(1.5, abs=1e-6)
    assert a == pytest.approx(b * np.cosh(a), abs=1e-5)  # the shortest way to the curve


def test_a_reference_beyond_the_top_of_the_curve_gets_the_top(backend):
    model = model_of(lambda x, u: 0.8 * x + 0.2 * u * (2 - u))
    result = rtmpc.simulate(rtmpc.MPC(model, input_limits=(-1, 3), backend=backend), model, 2, 80)
    assert result.ok
    np.testing.assert_allclose(result.y[-20:], 1, atol=2e-3)


def test_a_tank_fills_from_empty_where_its_equation_has_no_slope():
    model = model_of(lambda x, u: x + 0.1 * (u - casadi.sqrt(casadi.fmax(x, 0))))
    result = rtmpc.simulate(rtmpc.MPC(model, input_limits=(0, 3)), model, 2, 100, x0=0)
    assert result.ok and result.y[-1] == pytest.approx(2, abs=1e-3)


def test_the_tanks_stop_at_their_overflow():
    plant = rtmpc.load_plant("cascaded_tanks")
    mpc = rtmpc.MPC(plant.model, input_limits=(0, 10))
    result = rtmpc.simulate(mpc, plant, np.repeat([7, 3, 12, 5], 150))
    assert result.ok
    np.testing.assert_allclose(result.y[149::150, 0], [7, 3, 10, 5], atol=0.05)


def test_a_unicycle_parks_though_its_linearisation_cannot():
    def drive(x, u):
        return x + 0.1 * casadi.vertcat(u[0] * casadi.cos(x[2]), u[0] * casadi.sin(x[2]), u[1])

    model = model_of(drive, 3, 2)
    weights = {"output_weight": [1, 5, 0.1], "input_weight": [0.5, 0.05]}
    mpc = rtmpc.MPC(model, 30, **weights, input_limits=(-1, 1), sqp_iterations=3)
    result = rtmpc.simulate(mpc, model, [1.5, 1.5, 0], 150)
    assert result.ok
    np.testing.assert_allclose(result.target[-1], [1.5, 1.5, 0], atol=1e-4)
    np.testing.assert_allclose(result.y[-1], [1.5, 1.5, 0], atol=0.15)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_reactor_in_kelvin_is_held_on_its_unstable_branch(precision):
    x, coolant = casadi.SX.sym("x", 2), casadi.SX.sym("coolant")
    reaction = 7.2e10 * casadi.exp(-8750 / x[1]) * x[0]
    rates = casadi.vertcat(
        1 - x[0] - reaction, 350 - x[1] + 209 * reaction + 2.09 * (coolant - x[1])
    )
    model = rtmpc.NonlinearModel.from_ode(
        casadi.Function("ode", [x, coolant], [rates]), casadi.Function("h", [x], [x[1]]), dt=0.02
    )
    plant = rtmpc.Plant(model, x0=[0.877, 324.5], u0=300, noise=0.05)
    mpc = rtmpc.MPC(model, input_limits=(250, 350), precision=precision)
    result = rtmpc.simulate(mpc, plant, 350, 400)
    assert result.ok and result.y.max() < 360
    np.testing.assert_allclose(result.y[-100:], 350, atol=0.3)


def test_the_safeguard_tames_steps_that_plain_gauss_newton_would_overshoot(backend):
    """From where the actuator is saturated, a full step lands as far out on the other side."""
    model = model_of(lambda x, u: 0.5 * x + casadi.atan(5 * u))
    options = {"move_weight": 1e-4, "terminal_weight": None, "estimator": None}
    mpc = rtmpc.MPC(model, 3, input_limits=(-10, 10), backend=backend, **options)
    result = rtmpc.simulate(mpc, rtmpc.Plant(model, u0=1.0), 0.2, 40)
    assert result.ok
    np.testing.assert_allclose(result.y[-20:], 0.2, atol=1e-3)


@pytest.mark.exhaustive(but=["{'precision': 'float32'}"])
@pytest.mark.parametrize(
    "build", [{}, {"precision": "float32"}, {"backend": "casadi"}, {"backend": "acados"}], ids=str
)
def test_a_model_that_gives_nan_in_mid_horizon(build, request):
    """Its equation has no value past 1, where a measured disturbance will carry it for a while."""
    if build.get("backend") == "acados":
        request.getfixturevalue("acados")
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u", 2)
    f = casadi.Function("f", [x, u], [0.8 * x + 0.2 * (u[0] + u[1]) + 1e-3 * casadi.sqrt(1 - x)])
    model = rtmpc.NonlinearModel(f, dt=1, disturbances=1)
    mpc = rtmpc.MPC(model, 10, input_limits=(-2, 2), preview=True, **build)
    y, steps = 0.0, []
    for k in range(90):
        forecast = np.zeros(11)
        forecast[4:7] = 20 * (20 <= k < 25)
        steps.append(mpc.step(y, 3.0 if 50 <= k < 55 else 0.5, forecast))
        y = 0.8 * y + 0.2 * steps[-1].u[0]
    assert all(abs(step.u[0]) <= 2 for step in steps)
    assert all(np.isfinite(step.prediction).all() for step in steps if step.ok)
    assert not any(step.ok for step in steps[20:25] + steps[50:55])
    np.testing.assert_allclose(steps[20].u, steps[19].plan[1], atol=1e-6)
    assert all(step.ok for step in steps[:20] + steps[25:50] + steps[56:])
    assert y == pytest.approx(0.5, abs=1e-3)


def test_a_lookup_table_runs_in_c_and_a_solver_says_why_not(tmp_path):
    x, u, grid = casadi.MX.sym("x"), casadi.MX.sym("u"), np.linspace(-1, 2, 7)
    valve = casadi.interpolant("valve", "bspline", [grid], grid**3 + grid)
    model = rtmpc.NonlinearModel(casadi.Function("f", [x, u], [0.8 * x + 0.2 * valve(u)]), dt=1)
    mpc = rtmpc.MPC(model, 5, input_limits=(0, 1), backend="c")
    assert rtmpc.simulate(mpc, model, 1.0, 40).y[-1] == pytest.approx(1, abs=1e-3)

    root = casadi.rootfinder("root", "newton", {"x": x, "p": u, "g": x**3 + x - u})
    model = rtmpc.NonlinearModel(casadi.Function("f", [x, u], [0.8 * x + root(0, u)]), dt=1)
    with pytest.warns(rtmpc.RtmpcWarning, match="casadi back end.*'root'.*a solver"):
        mpc = rtmpc.MPC(model, 5, input_limits=(0, 1))
    with pytest.raises(rtmpc.Error, match="cannot become C"):
        mpc.export(tmp_path)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (lambda x, u: x + 1 + 0 * u, "No steady state"),
        (lambda x, u: 0.5 * x + 0 * u, "No input has any effect"),
        (lambda x, u: casadi.sqrt(-1 - x**2) + u, "NaN"),
    ],
)
def test_a_model_that_cannot_be_controlled_is_refused(equation, message):
    with pytest.raises(rtmpc.Error, match=message):
        rtmpc.MPC(model_of(equation))


def test_a_hard_limit_is_judged_on_the_model_itself_and_not_on_its_tangent():
    """One iteration from rest aims at the limit, but the curve carries the output past it."""
    model = model_of(lambda x, u: 0.5 * x + 0.5 * casadi.sinh(2 * u))
    limits = {"output_limits": (None, 1), "hard_limits": True, "input_limits": (-2, 2)}
    mpc, y = rtmpc.MPC(model, 5, move_weight=1e-3, **limits), 0.0
    for _ in range(20):
        step = mpc.step(y, 1.0)
        y = float(model.f(y, step.u))
        assert step.status in (Status.OK, Status.INFEASIBLE)
        assert step.prediction[0, 0] == pytest.approx(y, abs=1e-6)
        assert step.status is Status.INFEASIBLE or step.prediction.max() < 1.03
    assert step.ok and y == pytest.approx(1, abs=1e-4)


def test_step_details_have_the_shapes_of_a_linear_controllers():
    step = rtmpc.MPC(bent(two_by_two()), 7, move_limits=(-0.01, 0.01)).step([0, 0], 1)
    assert step.plan.shape == step.prediction.shape == (7, 2)
    assert step.iterations > 0 and {limit.kind for limit in step.active} == {"move_limits"}


@pytest.mark.parametrize("limit", [1, 1.5])
def test_a_saturation_in_the_model_does_not_trap_the_controller(limit):
    model = model_of(lambda x, u: 0.8 * x + casadi.fmin(casadi.fmax(u, -1), 1))
    mpc = rtmpc.MPC(model, 10, input_limits=(-limit, limit), terminal_weight=None)
    result = rtmpc.simulate(mpc, model, np.repeat([5.5, 0, 2], 50))
    np.testing.assert_allclose(result.y[49::50, 0], [5, 0, 2], atol=1e-3)


def test_having_no_steady_state_stays_a_failure_until_there_is_one():
    model = model_of(
        lambda x, u: casadi.vertcat(0.8 * x[0] + u[0], x[1] + u[1]), 2, 2, disturbances=1
    )
    mpc = rtmpc.MPC(model, 5, estimator=None)
    steps = [mpc.step([0, 0], 0, 1.0 * (k < 60)) for k in range(65)]
    assert not any(step.ok for step in steps[10:60]) and all(step.ok for step in steps[61:])


def test_a_target_near_the_edge_of_the_models_domain_is_reached():
    model = model_of(lambda x, u: 0.8 * x + u, output=casadi.log, operating_point=(1, 0.2))
    result = rtmpc.simulate(rtmpc.MPC(model, 5, input_limits=(-3, 3)), model, -5, 60)
    assert result.y[-1] == pytest.approx(-5, abs=1e-3) and result.status[-1] is Status.OK


def test_the_operating_point_is_neither_far_out_nor_washed_out():
    funnel = model_of(lambda level, q: level + 0.1 * (q - 2) / (1 + level))
    x, u = rtmpc.MPC(funnel, input_limits=(0, 5), backend="casadi").operating_point
    assert u == pytest.approx(2) and abs(x) < 10

    def fermenter(x, dilution):
        growth = 0.5 * x[1] / (0.2 + x[1] + x[1] ** 2 / 10) * x[0]
        return x + 0.1 * casadi.vertcat(
            growth - dilution * x[0], dilution * (4 - x[1]) - 2 * growth
        )

    model = model_of(fermenter, 2, output=lambda x: x[0])
    assert rtmpc.MPC(model, input_limits=(0, 0.6), backend="casadi").operating_point[0][0] > 1


def test_a_stiff_equation_is_told_how_many_steps_it_needs():
    x, volts = casadi.SX.sym("x", 2), casadi.SX.sym("volts")
    ode = casadi.Function("ode", [x, volts], [casadi.vertcat(2400 * (volts - x[0]), x[0] - x[1])])
    with pytest.raises(rtmpc.Error, match=r"is stiff.*radau.*substeps=12"):
        rtmpc.MPC(rtmpc.NonlinearModel.from_ode(ode, dt=0.005))
    rtmpc.MPC(rtmpc.NonlinearModel.from_ode(ode, dt=0.005, substeps=12), backend="casadi")
