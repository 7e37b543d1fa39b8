"""The C against the reference, over closed loops that meet their limits."""

import numpy as np
import pytest
from support.qp_problems import seeds
from support.systems import random_design

import rtmpc

pytestmark = pytest.mark.optimised


def differences(model, options, plant, scenario):
    expected, double, single = (
        rtmpc.simulate(rtmpc.MPC(model, **options, **build), plant, **scenario)
        for build in ({"backend": "casadi"}, {"backend": "c"}, {"precision": "float32"})
    )
    assert double.status == expected.status
    low, high = expected.input_limits
    return expected, [np.abs((run.u - expected.u) / (high - low)).max() for run in (double, single)]


@pytest.mark.exhaustive(but=["12"])
@pytest.mark.parametrize("seed", seeds(24))
def test_random_designs(seed):
    model, options, scenario = random_design(seed)
    _, (double, single) = differences(
        model, options | {"hard_limits": seed % 4 == 0}, model, scenario
    )
    assert double < 1e-6
    assert single < 1e-3


@pytest.mark.exhaustive
def test_two_heaters_with_an_aggressive_tuning():
    plant = rtmpc.load_plant("two_heaters", dt=1.0)
    data = plant.experiment(rtmpc.prms(1500, (0, 100), hold=100, channels=2))
    options = {
        "horizon": 40,
        "output_weight": 1,
        "move_weight": 0.001,
        "input_limits": (0, 100),
        "move_limits": (-5, 5),
        "output_limits": (None, 60),
    }
    scenario = {"reference": np.repeat([[45, 40], [70, 45], [30, 50]], 250, axis=0)}
    result, (double, single) = differences(rtmpc.identify(data, order=4), options, plant, scenario)
    assert result.ok
    assert result.u.min() < 1e-6 and result.u.max() > 100 - 1e-6
    assert 59.5 < result.y.max() < 60.5
    assert double < 1e-6
    assert single < 1e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["spc", "deepc"])
def test_data_driven_controllers(method):
    plant = rtmpc.load_plant("quadruple_tank")
    model = rtmpc.identify(plant.experiment(rtmpc.prms(1000, (2, 4), channels=2)), method)
    options = {"input_limits": (2, 4), "move_limits": (-0.2, 0.2), "output_limits": (None, 15)}
    scenario = {"reference": np.repeat([[14, 16], [8, 12]], 60, axis=0)}
    result, (double, single) = differences(model, options, plant, scenario)
    assert result.u.min() == pytest.approx(2)
    assert double < 1e-6
    assert single < 1e-3


@pytest.mark.exhaustive
def test_masses():
    model = rtmpc.load_plant("masses").model
    options = {
        "horizon": 30,
        "input_weight": 0.1,
        "output_weight": 1,
        "input_limits": (-0.5, 0.5),
        "estimator": None,
    }
    scenario = {
        "reference": 0,
        "steps": 80,
        "x0": np.random.default_rng(0).normal(size=12),
        "noise": 0.01,
    }
    result, (double, single) = differences(
        model, options, rtmpc.load_plant("masses", stiffness=1.1), scenario
    )
    assert (np.abs(result.u) > 0.4999).mean() > 0.1
    assert double < 1e-6
    assert single < 1e-3


def test_the_warm_start_saves_most_iterations():
    model = rtmpc.load_plant("masses").model
    mpc = rtmpc.MPC(
        model, 30, output_weight=1, input_weight=0.1, input_limits=(-0.5, 0.5), estimator=None
    )
    x, iterations = np.random.default_rng(0).normal(size=12), []
    for _ in range(10):
        step = mpc.step(x, 0)
        x = model.A @ x + model.B @ step.u
        iterations.append(step.iterations)
    assert np.mean(iterations[1:]) < iterations[0] / 5
