"""Plants on which a plausible controller reports success and fails."""

import numpy as np
import pytest
from support.systems import disturbed, double_integrator, first_order

import rtmpc
from rtmpc import LinearModel, Status


@pytest.mark.exhaustive(but=["3.0-0"])
@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("pole", [1.05, 1.5, 3.0])
def test_defaults_track_on_an_unstable_plant(pole, delay):
    model = LinearModel(pole, 1, 1, dt=1, delay=delay)
    result = rtmpc.simulate(
        rtmpc.MPC(model, input_limits=(-9, 9)), model, 0.5, 200, input_load=0.02
    )
    assert result.ok
    assert result.y[-1, 0] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.exhaustive(but=["c"])
def test_an_output_limit_does_not_trap_a_plant_with_an_inverse_response(backend):
    model = LinearModel(np.diag([0.99, 0.9]), [0.02, -0.1], [1, 1], dt=1)
    options = {"input_limits": (-1, 1), "output_limits": (None, 0.2), "backend": backend}
    with pytest.warns(rtmpc.RtmpcWarning, match="Soft limits are safer"):
        rtmpc.MPC(model, **options, hard_limits=True)
    mpc = rtmpc.MPC(model, **options)
    result = rtmpc.simulate(mpc, rtmpc.Plant(model, x0=[0.6, -0.3], u0=0.3), 0, 800)
    assert result.y.max() < 0.7
    assert abs(result.y[-1, 0]) < 0.01


def test_the_default_horizon_lets_a_rate_limited_double_integrator_brake():
    limits = {"input_limits": (-1, 1), "move_limits": (-0.05, 0.05)}
    result = rtmpc.simulate(
        rtmpc.MPC(double_integrator(), **limits), double_integrator(1.1), 3, 500
    )
    assert np.abs(result.y[-50:] - 3).max() < 1e-3
    with pytest.warns(rtmpc.RtmpcWarning, match="brake too late"):
        rtmpc.MPC(double_integrator(), 14, **limits, backend="casadi")


def test_output_limits_tell_the_defaults_how_far_a_fast_sampled_integrator_travels():
    model = LinearModel([[1, 1e-3], [0, 1]], [5e-7, 1e-3], [1e4, 0], dt=1e-3)
    mpc = rtmpc.MPC(model, input_limits=(-1, 1), output_limits=(-2e4, 2e4))
    result = rtmpc.simulate(mpc, model, 1e4, 8000)
    assert result.y.max() < 1.3e4
    assert result.y[-1, 0] == pytest.approx(1e4, rel=1e-2)


@pytest.mark.filterwarnings("ignore:input_limits pin")
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    ("gains", "high", "reference"),
    [([0.1, 0.1], [1000, None], 1500), ([0.1, 0.1], [1000, 10], 1008), ([0.1, 1000], [1, 0], 0.5)],
)
def test_a_weak_spare_input_takes_over_from_a_saturated_one(gains, high, reference, precision):
    mpc = rtmpc.MPC(LinearModel(0.9, gains, 1, dt=1), input_limits=(0, high), precision=precision)
    step = mpc.step(0.0, reference)
    assert step.ok
    assert step.target.y[0] == pytest.approx(reference, rel=2e-5)


def test_the_target_does_not_count_on_an_integrator_that_no_input_reaches(backend):
    model = LinearModel(np.diag([0.9, 1]), [0.1, 0], [1, 1], dt=1)
    mpc = rtmpc.MPC(model, input_weight=1, input_limits=(-1, 1), estimator=None, backend=backend)
    assert rtmpc.simulate(mpc, model, 1, 200, x0=[0, 0.5]).y[-1, 0] == pytest.approx(1, abs=1e-6)
    with pytest.raises(rtmpc.Error, match="integrator that no input reaches"):
        rtmpc.MPC(model, backend=backend)


def test_a_bad_preview_leaves_the_last_good_one_running(backend):
    clean, spoilt = (rtmpc.MPC(first_order(), 20, preview=True, backend=backend) for _ in range(2))
    references = np.repeat([0.0, 1.0], [19, 3])
    for k in range(3):
        window = references[k : k + 20]
        step = spoilt.step(0.0, np.where(np.arange(20) == 5, np.nan, window) if k else window)
        assert step.ok == (k == 0)
        np.testing.assert_allclose(step.u, clean.step(0.0, window).u, atol=1e-12)


def test_running_out_of_iterations_is_not_called_infeasible():
    model = LinearModel([[1.6, -0.8], [1, 0]], [0.2, 0], [1, 0], dt=1)
    limits = {"input_limits": (-2, 2), "move_limits": (-0.05, 0.05), "output_limits": (None, 1)}
    result = rtmpc.simulate(
        rtmpc.MPC(model, 20, **limits, hard_limits=True, max_iterations=5), model, 0.9, 150
    )
    assert set(result.status) == {Status.OK, Status.ITERATION_LIMIT}
    assert result.y[-1, 0] == pytest.approx(0.9, abs=1e-3)


def test_junk_for_the_applied_input_or_a_reset_does_not_move_the_actuator(backend):
    mpc = rtmpc.MPC(first_order(), input_limits=(0, 100), move_limits=(-1, 1), backend=backend)
    mpc.reset(60, 60)
    step = mpc.step(60, 60, applied=-9999)
    assert step.status is Status.BAD_MEASUREMENT
    with pytest.raises(rtmpc.Error, match="Cannot start"):
        mpc.reset(60, 1e30)
    np.testing.assert_allclose([step.u, mpc.step(60, 60).u], 60)


def test_disturbance_limits_say_what_is_believed(backend):
    mpc = rtmpc.MPC(disturbed(), 5, disturbance_limits=(-5, 5), backend=backend)
    assert [mpc.step([0, 0], 0, d).ok for d in (0, 4.9, 5.1)] == [True, True, False]
