"""Named scenarios on a plant that is not the model."""

import numpy as np
import pytest
from support.systems import GAIN, A, B, C, E, disturbed, double_integrator, first_order, two_by_two

import rtmpc


def after(sample, steps):
    return (np.arange(steps) >= sample)[:, None]


PLANTS = {
    "two by two": two_by_two,
    "dead time": lambda gain=1.0: first_order(gain, delay=6),
    "operating point": lambda gain=1.0: first_order(gain, u_offset=40, y_offset=300),
    "integrating": double_integrator,
    "unstable": lambda gain=1.0: first_order(-gain, pole=1.05),
    "feedthrough": lambda gain=1.0: rtmpc.LinearModel(0.8, 0.2 * gain, 1, 0.2 * gain, dt=1),
    "spare input": lambda gain=1.0: rtmpc.LinearModel(A, gain * B, C[:1], dt=1),
}


@pytest.mark.exhaustive(but=["operating point-0.5"])
@pytest.mark.parametrize("input_weight", [0.0, 0.5])
@pytest.mark.parametrize("name", PLANTS)
def test_no_offset_with_a_wrong_gain_and_a_load(name, input_weight):
    model = PLANTS[name]()
    rest = model.u_offset
    mpc = rtmpc.MPC(model, 20, input_weight=input_weight, input_limits=(rest - 5, rest + 5))
    for gain in (0.7, 1.3):
        for load in ({"input_load": 0.3 * after(100, 900)}, {"output_load": 0.3 * after(100, 900)}):
            load = {k: v * np.ones(model.names.sizes["output" in k]) for k, v in load.items()}
            result = rtmpc.simulate(mpc, PLANTS[name](gain), model.y_offset + 1, 900, **load)
            assert result.ok
            assert np.abs(result.y - result.reference)[100:130].max() > 0.01
            assert np.abs(result.y - result.reference)[-20:].max() < 1e-3


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_no_offset_in_the_mean_under_noise(precision):
    mpc = rtmpc.MPC(two_by_two(), input_weight=0.1, input_limits=(-5, 5), precision=precision)
    result = rtmpc.simulate(mpc, two_by_two(1.3), 1.0, 4000, noise=0.01, input_load=0.3)
    assert np.abs(result.y[200:].mean(axis=0) - 1).max() < 1e-3


def test_without_the_load_model_the_offset_stays():
    mpc = rtmpc.MPC(two_by_two(), input_weight=0.5, estimator=rtmpc.Kalman(offset_free=False))
    assert np.abs(rtmpc.simulate(mpc, two_by_two(1.3), 1.0, 300).y[-1] - 1).max() > 0.05


@pytest.mark.exhaustive(but=["c-operating point"])
@pytest.mark.parametrize(
    "name", ["two by two", "operating point", "dead time", "spare input", "integrating"]
)
def test_reset_is_bumpless_wherever_the_plant_runs(name, backend):
    model = PLANTS[name]()
    mpc = rtmpc.MPC(model, 15, input_weight=0.2, backend=backend)
    y, u = model.y_offset + 2.5, model.u_offset - 0.7  # no steady state of the model
    mpc.step(y + 3, y)
    mpc.reset(y, u)
    for _ in range(5):
        np.testing.assert_allclose(mpc.step(y, y).u, u, atol=1e-8)


def test_reset_takes_the_measured_disturbances_into_account(backend):
    mpc = rtmpc.MPC(disturbed(), 10, backend=backend)
    mpc.reset([1, 2], [0.5, -0.5], 3.0)
    np.testing.assert_allclose(mpc.step([1, 2], [1, 2], 3.0).u, [0.5, -0.5], atol=1e-9)


def test_told_the_applied_input_it_sees_no_load_in_a_manual_override(backend):
    def prediction_error(tell):
        mpc = rtmpc.MPC(two_by_two(), 10, backend=backend)
        x, manual = np.zeros(3), np.array([1.0, -1.0])
        for k in range(6):
            step = mpc.step(C @ x, [2, 2], applied=manual if tell and k else None)
            predicted = np.abs(step.prediction[0] - C @ (A @ x + B @ step.u)).max()
            x = A @ x + B @ manual
        return predicted

    assert prediction_error(tell=True) < 1e-9
    assert prediction_error(tell=False) > 0.01


def test_a_saturating_actuator_causes_no_windup():
    plant = rtmpc.Plant(first_order(), input_limits=(-1, 1), noise=0.002)
    mpc = rtmpc.MPC(first_order(), 10, input_limits=(-3, 3))
    reference = np.repeat([2.0, 0.5], [300, 60])
    for report_applied in (False, True):
        result = rtmpc.simulate(mpc, plant, reference, report_applied=report_applied)
        assert result.u.max() == 1 < result.commanded.max()
        assert np.abs(result.y[340:] - 0.5).max() < 0.02


def test_a_reference_preview_moves_before_the_step(backend):
    reference, options = np.repeat([0.0, 1.0], 40), {"input_limits": (-2, 2), "backend": backend}
    late, early = (
        rtmpc.simulate(
            rtmpc.MPC(first_order(), 15, preview=p, **options),
            first_order(1.1),
            reference,
            noise=0.002,
        )
        for p in (False, True)
    )
    assert abs(late.y[39, 0]) < 0.02 < 0.25 < early.y[39, 0]
    assert np.sum((early.y[:, 0] - reference) ** 2) < 0.4 * np.sum((late.y[:, 0] - reference) ** 2)


def test_a_far_reference_in_the_preview_counts_as_the_nearest_reachable_one(backend):
    mpc = rtmpc.MPC(first_order(), 10, input_limits=(-2, 2), preview=True, backend=backend)
    far, reachable = (
        rtmpc.simulate(mpc, first_order(), np.repeat([0.5, top], 30)).u for top in (500, 2)
    )
    np.testing.assert_allclose(far, reachable, atol=1e-8)


def test_measuring_a_disturbance_helps_and_foreseeing_it_helps_more():
    steps = 120
    truth = rtmpc.LinearModel(A, np.hstack([1.1 * B, E]), C, dt=0.1, disturbances=1)
    blind = rtmpc.LinearModel(A, np.hstack([B, 0 * E]), C, dt=0.1, disturbances=1)
    errors = [
        np.sum(
            rtmpc.simulate(mpc, truth, 0, steps, disturbances=after(40, steps), noise=0.002).y ** 2
        )
        for mpc in (
            rtmpc.MPC(blind, 15, move_weight=5),
            rtmpc.MPC(disturbed(), 15, move_weight=5),
            rtmpc.MPC(disturbed(), 15, move_weight=5, preview=True),
        )
    ]
    assert errors[1] < 0.5 * errors[0]
    assert errors[2] < 0.7 * errors[1]


def test_more_outputs_than_inputs_settle_at_the_least_squares_point():
    model, truth = (rtmpc.LinearModel(A, g * B[:, 1], C, dt=1) for g in (1, 1.3))
    result = rtmpc.simulate(rtmpc.MPC(model, 15, output_weight=1), truth, [1, 0], 400)
    assert GAIN[:, 1] @ (result.y[-1] - [1, 0]) == pytest.approx(0, abs=1e-6)


def test_the_papers_pem_example_tracks_on_the_true_noisy_plant():
    plant, reference = rtmpc.load_plant("paper_pem"), np.repeat([1, 0.7, 0.5, 1], 50)
    for seed in range(3):
        data = plant.experiment(rtmpc.prms(1000, (-5, 5), std=0.5, hold=20, seed=seed), seed=seed)
        model = rtmpc.identify(data[:500], "pem", order=4)
        mpc = rtmpc.MPC(
            model, 20, state_weight=2, input_weight=3, input_limits=(-5, 5), terminal_weight=None
        )
        result = rtmpc.simulate(mpc, plant, reference, seed=seed)
        assert result.ok
        assert np.abs(result.y[:, 0] - reference).reshape(4, 50)[:, -25:].mean(axis=1).max() < 0.01


@pytest.mark.exhaustive
@pytest.mark.parametrize("split", [(0.7, 0.6), (0.43, 0.34)])
def test_defaults_control_the_quadruple_tank_of_either_phase(split):
    plant = rtmpc.load_plant("quadruple_tank", split=split)
    data = plant.experiment(rtmpc.prms(1000, (2, 4), hold=20, channels=2, seed=1))
    mpc = rtmpc.MPC(rtmpc.identify(data), input_limits=(0, 10))
    reference = plant.x0[:2] + np.array([2, 1])
    result = rtmpc.simulate(mpc, plant, reference, 600, input_load=[0.2, 0] * after(200, 600))
    assert result.ok
    assert np.sqrt(np.mean((result.y[-100:] - reference) ** 2)) < 0.05  # the noise of a sensor
