"""A soft limit that can be met is met. The truth is the plant, and what hard limits do on it."""

import casadi
import numpy as np
import pytest
from scipy import signal

import rtmpc

BUILDS = [{}, {"precision": "float32"}, {"backend": "casadi"}]
every_build = pytest.mark.parametrize("build", BUILDS, ids=["float64", "float32", "casadi"])
TORQUE = 78.5


def servo(move_weight=1e-5, torque_unit=1.0, angle_unit=1.0, **options):
    """A motor on a flexible shaft, whose torque has limits and no weight."""
    k = 1280.2
    A = [[0, 1, 0, 0], [-k / 25, -1, k / 500, 0], [0, 0, 0, 1], [k / 10, 0, -k / 200, -10.2]]
    C = np.array([[1, 0, 0, 0], [k, 0, -k / 20, 0]]) / [[angle_unit], [torque_unit]]
    model = rtmpc.LinearModel.from_system(signal.lti(A, np.eye(4, 1, -3), C, [[0], [0]]), dt=0.1)
    limit = np.array([np.inf, TORQUE / torque_unit])
    return rtmpc.MPC(
        model,
        20,
        output_weight=[angle_unit**2, 0],
        move_weight=move_weight,
        input_limits=(-220, 220),
        output_limits=(-limit, limit),
        **options,
    )


def turn(mpc, angle=np.pi, **scenario):
    return rtmpc.simulate(mpc, mpc.model, [angle, 0], 50, **scenario)


@pytest.mark.exhaustive(but=["1e-08-float64"])
@every_build
@pytest.mark.parametrize("move_weight", [1e-8, 1e-4])
def test_a_limit_on_an_output_with_no_weight_is_met_on_any_journey(move_weight, build):
    mpc, hard = servo(move_weight, **build), servo(move_weight, hard_limits=True, backend="casadi")
    for angle in (1, np.pi, 20):
        run = turn(mpc, angle)
        assert run.ok
        assert 0.99 * TORQUE < np.abs(run.y[:, 1]).max() < 1.01 * TORQUE
        assert np.abs(run.y - turn(hard, angle).y)[:, 0].max() < 0.01 * angle


def test_units_make_no_difference():
    usual = turn(servo(backend="casadi"))
    other = turn(servo(torque_unit=1e3, angle_unit=1e-2, backend="casadi"), 100 * np.pi)
    np.testing.assert_allclose(other.u, usual.u, atol=0.01)


@every_build
def test_a_limit_that_cannot_be_met_at_first_is_met_soon(build):
    run = turn(servo(1e-6, **build), x0=[0.2, 0, 0, 0], angle=3)
    assert run.ok
    assert np.abs(run.y[:, 1]).max() > 3 * TORQUE
    assert np.abs(run.y[25:, 1]).max() < 1.02 * TORQUE


def test_a_given_soft_weight_is_a_fixed_price(backend):
    # One stage of y = u: the cost (y - 1)² + u² resists a move of y with a curvature of 2. The
    # state limit leaves the target alone, since the limited state is zero at rest.
    model = rtmpc.LinearModel([[0, 0], [-1, 0]], [1, 1], [1, 0], dt=1)
    mpc = rtmpc.MPC(
        model,
        1,
        output_weight=1,
        move_weight=1,
        terminal_weight=None,
        state_limits=(None, [np.inf, 0.1]),
        soft_weight=3,
        estimator=None,
        backend=backend,
    )
    for reference in (1, 100):
        mpc.reset([0, 0], 0)
        assert mpc.step([0, 0], reference).u[0] == pytest.approx(0.1 + (reference / 2 - 0.1) / 4)


def test_noise_at_an_active_limit_moves_the_input_no_more_than_the_least_price_does():
    model = rtmpc.LinearModel([[0.95, 0.05], [0, 0.9]], [0, 0.1], [1, 0], dt=1)
    options = {"move_weight": 1, "input_limits": (-2, 2), "output_limits": (-1, 1)}
    default, least, high = (
        np.diff(rtmpc.simulate(mpc, model, 1.5, 300, noise=0.01).u[150:, 0]).std()
        for mpc in (rtmpc.MPC(model, 20, **options, soft_weight=w) for w in (None, 1e3, 1e6))
    )
    assert default < 1.05 * least < high


@pytest.mark.exhaustive(but=["build4-1-point4"])
@pytest.mark.parametrize(
    ("build", "move_weight", "point"),
    [
        (BUILDS[0], 1e-3, None),
        (BUILDS[1], 10, None),
        (BUILDS[2], 1, None),
        ({}, 1, [3.2, 0.45, 0.6, 123]),
        ({}, 1, [1, 0.5, 0, 120]),  # whose nearest steady state has no biomass and no product
    ],
)
def test_a_fed_batch_reactor_far_from_its_linearisation(build, move_weight, point):
    x, u = casadi.SX.sym("x", 4), casadi.SX.sym("u")
    X, S, P, V = casadi.vertsplit(x)
    mu, D = 0.02 * S / (0.05 + S + S * S / 5), u / V
    rates = (mu - D) * X, -2 * mu * X - X / 300 + D * (200 - S), 0.004 * X - D * P, u
    state = np.array([3.2, 0.45, 0.6, 123])
    model = rtmpc.NonlinearModel.from_ode(
        casadi.Function("ode", [x, u], [casadi.vertcat(*rates)]),
        casadi.Function("h", [x], [P]),
        dt=1,
        operating_point=point and (point, [0.03]),
    )
    mpc = rtmpc.MPC(
        model,
        20,
        output_weight=1 / 6,
        move_weight=move_weight,
        terminal_weight=None,
        estimator=None,
        input_limits=(0, 0.2),
        state_limits=([0, -0.01, 0, 0], [3.7, np.inf, 3, np.inf]),
        **build,
    )
    biomass = []
    for _ in range(20):
        step = mpc.step(state, 3)
        assert step.ok
        state = model.f(state, step.u).full().ravel()
        biomass.append(state[0])
    assert max(biomass) == pytest.approx(3.7, rel=0.005)
