"""References that move, input references, bands, angles, and limits that vary by stage."""

import casadi
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.command import sh
from support.systems import bent, double_integrator, first_order, two_by_two

import rtmpc

DT, N = 0.05, 10
A, B = np.array([[1, DT], [0, 1]]), np.array([[DT * DT / 2], [DT]])
MASS = rtmpc.LinearModel(A, B, np.eye(2), dt=DT)


def as_equations(model):
    return rtmpc.NonlinearModel(model.f, model.h, dt=model.dt, outputs=model.names.outputs)


@pytest.fixture(params=["c", "casadi", "c, nonlinear", "casadi, nonlinear", "acados"])
def make(request):
    backend, _, nonlinear = request.param.partition(", ")
    if backend == "acados":
        request.getfixturevalue("acados")
    form = as_equations if nonlinear else lambda model: model
    return lambda model, *more, **options: rtmpc.MPC(form(model), *more, backend=backend, **options)


def swinging(steps):
    """The states and inputs of a motion that the mass can follow."""
    u, x = np.sin(0.1 * np.arange(steps))[:, None], [np.array([0, -0.5])]
    for each in u[:-1]:
        x.append(A @ x[-1] + B @ each)
    return np.array(x), u


@pytest.mark.exhaustive(but=["c-output_weight", "c, nonlinear-state_weight"])
@pytest.mark.parametrize("weight", ["output_weight", "state_weight"])
def test_a_moving_reference_is_taken_as_given(make, weight):
    rows, x0 = swinging(30)[0][5:15], np.array([0.1, 0])
    mpc = make(
        MASS,
        N,
        **{weight: [100, 4]},
        input_weight=0.04,
        terminal_weight=None,
        preview=True,
        estimator=None,
    )
    power = [np.linalg.matrix_power(A, k) for k in range(N + 1)]
    forced = np.block([[power[k - j] @ B * (j <= k) for j in range(N)] for k in range(N)])
    W = np.diag(np.tile([100, 4], N))
    best = np.linalg.solve(
        forced.T @ W @ forced + 0.04 * np.eye(N),
        forced.T @ W @ (rows.ravel() - np.vstack(power[1:]) @ x0),
    )
    assert mpc.step(x0, rows).plan[:, 0] == pytest.approx(best, abs=1e-5)


@pytest.mark.exhaustive(but=["c-lag", "c, nonlinear-mass", "casadi-mass"])
@pytest.mark.parametrize("kind", ["lag", "mass", "integrator"])
def test_a_ramp_leaves_no_lasting_error_with_the_default_terminal_weight(make, kind):
    model = {"lag": first_order(), "mass": MASS, "integrator": double_integrator()}[kind]
    ramp = 0.01 * np.arange(140)[:, None]
    ramp = np.c_[ramp, np.full(140, 0.01 / DT)] if kind == "mass" else ramp
    mpc = make(model, 5, move_weight=0.05, input_weight=0.01, input_limits=(-9, 9), preview=True)
    result = rtmpc.simulate(mpc, model, ramp, 130)
    assert result.ok and result.y[-1] == pytest.approx(ramp[129], abs=2e-4)


@pytest.mark.exhaustive(but=["c", "c, nonlinear"])
def test_with_its_inputs_any_motion_is_followed_exactly(make):
    x, u = swinging(80)
    mpc = make(
        MASS,
        N,
        input_weight=1,
        terminal_weight=None,
        preview=True,
        input_reference=True,
        estimator=None,
    )
    result = rtmpc.simulate(mpc, MASS, np.c_[x, np.roll(u, 1)], 60, x0=x[0])
    assert result.y == pytest.approx(x[:60], abs=1e-6) and result.u == pytest.approx(
        u[:60], abs=1e-5
    )


@pytest.mark.exhaustive(but=["c"])
def test_an_input_reference_shares_out_the_work_and_leaves_no_offset(make):
    model, truth = (rtmpc.LinearModel(0.8, [[0.2 * gain, 0.2]], 1, dt=1) for gain in (1, 1.3))
    mpc = make(model, 6, input_weight=[0.01, 1], input_limits=(-2, 2), input_reference=True)
    result = rtmpc.simulate(mpc, rtmpc.Plant(truth, noise=1e-4), [1, 0, 0.7], 80)
    assert result.y[-1, 0] == pytest.approx(1, abs=1e-3) and result.u[-1, 1] == pytest.approx(
        0.7, abs=0.01
    )


@pytest.mark.exhaustive(but=["c"])
def test_a_car_follows_a_circle_whose_heading_wraps(backend):
    x, u = casadi.SX.sym("x", 4), casadi.SX.sym("u", 2)
    rates = [x[3] * casadi.cos(x[2]), x[3] * casadi.sin(x[2]), x[3] * casadi.tan(u[1]) / 2.7, u[0]]
    car = rtmpc.NonlinearModel.from_ode(
        casadi.Function("ode", [x, u], [casadi.vertcat(*rates)]), dt=0.1, substeps=1
    )
    turned = 0.04 * np.arange(130)
    path = np.c_[
        20 * np.sin(turned),
        20 - 20 * np.cos(turned),
        np.angle(np.exp(1j * turned)),
        np.full(130, 8),
    ]
    mpc = rtmpc.MPC(
        car,
        20,
        output_weight=[1, 1, 0.5, 0.5],
        move_weight=[0.1, 1],
        terminal_weight=None,
        input_limits=([-3, -0.5], [3, 0.5]),
        preview=True,
        estimator=None,
        angles=[2],
        backend=backend,
    )
    state = np.array([0, -1, 0, 6.0])
    for k in range(100):
        step = mpc.step(state, path[k + 1 : k + 21])
        assert step.ok and (
            k < 10 or step.target.y[:2] == pytest.approx(path[k + 20, :2], abs=0.01)
        )
        state = car.f(state, step.u).full().ravel()
        state[2] = np.angle(np.exp(1j * state[2]))
    assert state == pytest.approx(path[100], abs=1e-4)


@pytest.mark.exhaustive(but=["c", "casadi"])
def test_a_compass_takes_the_short_way_round(make):
    mpc = make(
        rtmpc.LinearModel(1, 1, 1, dt=1, outputs=["course"]),
        5,
        move_weight=1,
        input_limits=(-5, 5),
        angles={"course": 360},
    )
    heading, rng = 350.0, np.random.default_rng(0)
    for k, wanted in enumerate([20] * 40 + [190] * 70 + [-1] * 70):
        step = mpc.step(1e30 if k == 5 else (heading + rng.normal(0, 0.01)) % 360, wanted)
        assert step.ok == (k != 5)
        heading += 1.1 * step.u[0]
    assert heading == pytest.approx(719, abs=0.1)


@pytest.mark.exhaustive(but=["c", "c, nonlinear"])
def test_bands_need_no_set_point_and_leave_the_inputs_alone_within_them(make):
    plant, load = (
        rtmpc.Plant(two_by_two(1.1), noise=1e-4),
        np.repeat([[0, 0], [0.5, 0]], [20, 130], axis=0),
    )
    limits = {"input_limits": (-2, 2), "output_limits": (-0.3, [0.3, 0.5])}
    result = rtmpc.simulate(
        make(two_by_two(), 10, output_weight=0, **limits), plant, steps=150, input_load=load
    )
    assert result.ok and np.abs(result.u[:20]).max() < 1e-4
    assert np.abs(result.y[-30:]).max() < 0.305  # left alone, it would go to 0.7
    result = rtmpc.simulate(
        make(two_by_two(), 10, output_weight=[0, 1], move_weight=0.1, **limits),
        plant,
        [np.nan, 0.45],
        150,
        input_load=load,
    )
    assert result.ok and result.y[-1, 1] == pytest.approx(0.45, abs=1e-3)
    assert np.abs(result.y[-30:, 0]).max() < 0.305


@pytest.mark.exhaustive(but=["c", "c, nonlinear"])
def test_each_stage_keeps_its_own_limits(make):
    """y(k + 1) = u(k), so the limits of both are bounds on the inputs."""
    ceiling, most = np.array([0.9, np.inf, 0.3, 2, 2]), [1.5, 1.5, 1.5, 0.6]
    mpc = make(
        first_order(pole=0),
        5,
        move_weight=0.1,
        terminal_weight=None,
        estimator=None,
        output_limits=(None, ceiling),
        input_limits=(-2, most),
        hard_limits=True,
    )
    step = mpc.step(0, 1)
    rows = np.vstack([np.eye(5), np.sqrt(0.1) * (np.eye(5) - np.eye(5, k=-1))])
    best = lsq_linear(
        rows, np.r_[np.ones(5), np.zeros(5)], (-2, np.minimum(ceiling, [*most, 0.6])), "bvls"
    )
    assert step.ok and step.plan[:, 0] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("error::rtmpc.RtmpcWarning")
@pytest.mark.parametrize("form", [lambda model: model, bent], ids=["linear", "nonlinear"])
def test_all_of_them_export_together(form, tmp_path, tool):
    funnel = np.linspace([3, 3], [1, 2], 6)
    rtmpc.MPC(
        form(two_by_two()),
        6,
        output_weight=[1, 0],
        input_weight=0.1,
        input_limits=(-1, 1),
        output_limits=(-funnel, funnel),
        preview=True,
        input_reference=True,
        angles=[0],
        backend="casadi",
    ).export(tmp_path, "all", "float32")
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined"]
    for program in ("test/all_replay.c", "example/all_example.c"):
        sh(tool("cc"), *strict, "all.c", program, "-lm", cwd=tmp_path)
        sh(tmp_path / "a.out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": ["yaw"]}, "no output"),
        ({"angles": [2]}, "the last is 1"),
        ({"angles": [0], "estimator": None}, "must be one of the states"),
        ({"output_limits": (0, np.ones((5, 2)))}, "give a horizon"),
        ({"horizon": 3, "input_limits": (0, [[1, 1], [2, 1]])}, "no later row may be wider"),
        ({"horizon": 3, "output_limits": (0, [[1, 1], [-2, 1]])}, "at row 1 are crossed"),
        ({"output_weight": 0}, "give output_limits"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(rtmpc.Error, match=message):
        rtmpc.MPC(two_by_two(), **options, backend="casadi")
