"""Process models, glitches and plausible plants, against the systems that made the data."""

import numpy as np
import pytest
from scipy import signal

import rtmpc


def lag(u, time, delay=0, gain=1.0):
    pole = np.exp(-1 / time)
    return signal.lfilter([0] * (delay + 1) + [gain * (1 - pole)], [1, -pole], u)


def levels(rng, count, hold, *shape):
    return np.repeat(rng.uniform(-1, 1, (count, *shape)), hold, axis=0)


def drift(rng, samples, time=150):
    return lag(rng.normal(size=samples), time) * np.sqrt(2 * time)


def steps(model, samples):
    return model.step_response(samples)[:, 0, 0]


@pytest.mark.exhaustive(but=["2"])
@pytest.mark.parametrize("seed", range(3))
def test_drift_is_not_taken_for_dynamics(seed):
    rng = np.random.default_rng(seed)
    u = levels(rng, 8, 60)
    y = lag(u, 20, 10, 2) + 0.03 * rng.normal(size=480) + 0.08 * drift(rng, 480)
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "linear")
    assert model.info["method"] == "process"
    np.testing.assert_allclose(steps(model, 600), lag(np.ones(600), 20, 10, 2), atol=0.2)


@pytest.mark.exhaustive(but=["80"])
@pytest.mark.parametrize("delay", [80, 300])
def test_a_long_dead_time_is_found(delay):
    rng = np.random.default_rng(0)
    u = levels(rng, 12, 100)
    y = lag(u, 30, delay) + 0.02 * rng.normal(size=1200)
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "linear")
    assert model.delay[0] == pytest.approx(delay, abs=1)


@pytest.mark.exhaustive
def test_each_of_many_paths_gets_its_own_lag_and_dead_time():
    rng = np.random.default_rng(0)
    u = levels(rng, 100, 20, 5)
    paths = rng.uniform([5, 0, -1], [25, 20, 1], (2, 5, 3))

    def respond(u):
        return np.array(
            [[lag(v, t, int(d), g) for v, (t, d, g) in zip(u.T, row, strict=True)] for row in paths]
        ).transpose(2, 0, 1)

    data = rtmpc.Dataset(u, respond(u).sum(axis=2) + 0.01 * rng.normal(size=(2000, 2)), dt=1)
    model = rtmpc.identify(data[:1500], "process")
    np.testing.assert_allclose(model.step_response(150), respond(np.ones((150, 5))), atol=0.02)
    assert model.fit(data[1500:]).min() > 97  # the warm-up must not fill alike states with noise


def test_an_integrator_is_exact():
    rng = np.random.default_rng(0)
    u = levels(rng, 30, 20)
    y = 0.01 * np.cumsum(lag(u - 0.1, 8, 4)) + 0.005 * rng.normal(size=600)
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "process")
    assert np.diff(steps(model, 5000))[-1] == pytest.approx(0.01, rel=0.02)
    assert model.u_offset == pytest.approx(0.1, abs=0.005)


@pytest.mark.exhaustive
def test_the_plausible_plants_cover_the_truth_and_narrow_with_more_data():
    covered, widths = 0, {8: [], 60: []}
    for seed in range(5):
        for count, found in widths.items():
            rng = np.random.default_rng(seed)
            u = levels(rng, count, 30)
            y = lag(u, 10, 3) + 0.03 * rng.normal(size=len(u)) + 0.08 * drift(rng, len(u))
            model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "process")
            reached = [steps(plant, 31)[-1] for plant in model.plausible]
            covered += min(reached) < lag(np.ones(31), 10, 3)[-1] < max(reached)
            found.append(np.ptp(reached))
    assert covered >= 9
    assert np.median(widths[60]) < 0.6 * np.median(widths[8]) < 0.3


@pytest.mark.parametrize("row", [0, 1, 150, 299])
def test_one_glitch_moves_no_model_and_is_named(row):
    rng = np.random.default_rng(0)
    u = np.repeat([0.0, 50], [30, 270])
    y = 25 + lag(u, 100, 5, 4) + 0.1 * rng.normal(size=300)
    clean = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "process")
    y[row] = -85
    with pytest.warns(rtmpc.RtmpcWarning, match=f"glitch: -85 at {row} s"):
        model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "process")
    assert [each[2:] for each in model.info["glitches"]] == [[row, -85]]
    np.testing.assert_allclose(steps(model, 1000), steps(clean, 1000), atol=0.02)


def test_a_quick_response_to_a_pulse_is_no_glitch():
    rng = np.random.default_rng(0)
    u = 1.0 * (rng.random(400) < 0.02)
    y = lag(u, 0.3, 2) + 0.002 * rng.normal(size=400)
    assert "glitches" not in rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "process").info
