"""Logs that were taken under feedback, against the plants that made them."""

import numpy as np
import pytest
from scipy import linalg, signal
from support.systems import respond

import rtmpc

PENDULUM = signal.cont2discrete(
    tuple(map(np.array, ([[0, 1], [9.8, -0.1]], [[0.0], [1]], [[1.0, 0]], 0))), 0.05
)[:3]
PLANTS = {
    "pendulum": PENDULUM,
    "two by two": (
        [[1.04, 0.1, 0], [0, 0.9, 0.1], [0, 0, 0.8]],
        [[0.1, 0], [0, 0.1], [0.1, 0.2]],
        [[1, 0, 0], [0, 1, 1]],
    ),
    "integrator": ([[1, 0.18], [0, 0.82]], [[0.02], [0.18]], [[1, 0]]),
}


def under_feedback(system, added, noise, seed=0):
    """Under an LQG controller with a signal added to its input, about u = 3 and y = 10."""
    (A, B, C), rng = (np.array(each, float) for each in system), np.random.default_rng(seed)
    X = linalg.solve_discrete_are(A, B, 10 * C.T @ C, np.eye(B.shape[1]))
    Y = linalg.solve_discrete_are(A.T, C.T, 10 * B @ B.T, np.eye(len(C)))
    K = np.linalg.solve(np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A)
    L = Y @ C.T @ np.linalg.inv(C @ Y @ C.T + np.eye(len(C)))
    x, estimate, rows = np.zeros(len(A)), np.zeros(len(A)), []
    for extra in added:
        y = C @ x + noise * rng.normal(size=len(C))
        estimate = estimate + L @ (y - C @ estimate)
        rows.append((extra - K @ estimate, y))
        x, estimate = A @ x + B @ rows[-1][0], A @ estimate + B @ rows[-1][0]
    u, y = map(np.array, zip(*rows, strict=True))
    return rtmpc.Dataset(u + 3, y + 10, dt=1)


@pytest.mark.exhaustive(but=["pendulum-0.004"])
@pytest.mark.filterwarnings("error::rtmpc.RtmpcWarning", "ignore:No tuning keeps the peak")
@pytest.mark.parametrize("noise", [0, 0.004])
@pytest.mark.parametrize("name", PLANTS)
def test_the_model_gives_a_controller_that_holds_the_true_plant(name, noise):
    truth = rtmpc.LinearModel(*PLANTS[name], dt=1, u_offset=3, y_offset=10)
    data = under_feedback(PLANTS[name], rtmpc.prms(1000, hold=40, channels=truth.B.shape[1]), noise)
    model = rtmpc.identify(data)
    slowest = [np.abs(np.linalg.eigvals(each.A)).max() for each in (model, truth)]
    assert slowest[0] == pytest.approx(slowest[1], abs=0.005)
    reference, plant = 10 + data.y.std(axis=0), rtmpc.Plant(truth, x0=0, u0=3, noise=noise)
    result = rtmpc.simulate(rtmpc.MPC(model, input_limits=(-7, 13)), plant, reference, 300)
    assert result.ok
    assert (np.abs(result.y[-50:] - reference).mean(axis=0) < 0.05 * data.y.std(axis=0)).all()


def test_a_loop_that_nothing_excites_is_warned_of():
    data = under_feedback(PENDULUM, rtmpc.multisine(600, band=(0, 0.01)), 0.01)
    with pytest.warns(rtmpc.RtmpcWarning, match="nearly fixed law"):
        rtmpc.identify(data, "linear", order=2)


@pytest.mark.parametrize("direct", [0, 0.5])
def test_feedthrough_is_found_only_where_there_is_some(direct):
    u, system = rtmpc.prms(500, hold=4), ([[0.8]], [[0.2]], [[1]])
    y = respond(*system, u) + direct * u + 0.02 * np.random.default_rng(0).normal(size=u.shape)
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "linear")
    assert model.D.item() == pytest.approx(direct, abs=0.01 * bool(direct))
    assert "closed_loop" not in model.info


@pytest.mark.parametrize("decimals", [2, 5])
def test_a_loop_at_a_fixed_set_point_gives_no_model_without_a_warning(decimals):
    rng, y, load, total, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, []
    for _ in range(800):
        load, measured = 0.98 * load + 0.2 * rng.normal(), y + 0.03 * rng.normal()
        total += measured
        rows.append((-measured - 0.05 * total, measured))
        y = 0.95 * y + 0.1 * (rows[-1][0] + load)
    with pytest.warns(rtmpc.RtmpcWarning, match="controller's inverse|fixed law"):
        rtmpc.identify(rtmpc.Dataset(*np.round(rows, decimals).T, dt=1), "linear", order=1)


@pytest.mark.exhaustive
def test_a_measured_input_that_echoes_the_output_costs_no_accuracy():
    """The plant saturates, so the one-step errors of a linear model favour a poor free run."""
    rng, u, y = np.random.default_rng(0), rtmpc.prms(1500, hold=30)[:, 0], np.zeros(1501)
    for k in range(1500):
        y[k + 1] = 0.97 * y[k] + 0.03 * np.tanh(2 * u[k]) + 0.004 * rng.normal()
    nearby = 0.4 * y[:-1] + 0.004 * rng.normal(size=1500) + 0.2 * np.sin(np.arange(1500) / 40)
    data = rtmpc.Dataset(np.column_stack([u, nearby]), y[:-1], dt=1)
    ours, open_loop = (rtmpc.identify(data[:1000], "linear", innovation=i) for i in (None, False))
    assert ours.fit(data[1000:]) > open_loop.fit(data[1000:]) - 2


@pytest.mark.exhaustive
def test_a_day_of_a_solar_plant_is_not_taken_for_an_unstable_one(measured):
    sensor = "Temperatur Sensor {}".format
    inputs = ["Drehzahl Relais 1", sensor(1), sensor(4)]
    data = rtmpc.read_log(measured / "logs/solar.csv", inputs, [sensor(2), sensor(3)])[:864]
    assert rtmpc.identify(data, "linear").fit(data).min() > 50
