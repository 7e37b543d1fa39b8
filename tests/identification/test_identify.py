"""Identified models against the systems that made the data."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, signal
from support.systems import A, B, C, E, respond, step_error

import rtmpc

U = rtmpc.prms(600, channels=2, hold=4)
LAG = ([[0.9, 0], [0.2, 0.8]], [[0.1], [0]], [[0, 1]])


def noise(shape, level, seed=0):
    return level * np.random.default_rng(seed).normal(size=shape)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["subspace", "pem", "linear"])
def test_clean_data_gives_the_exact_system_in_the_users_units(method):
    u_unit, y_unit = np.array([1e-3, 50]), np.array([1e4, 0.1])
    y = respond(A, B, C, U, x0=[5, -3, 2]) * y_unit + [1e5, -7]
    data = rtmpc.Dataset(U * u_unit + [1, 400], y, dt=0.1)
    model = rtmpc.identify(data, method)
    assert (model.order, model.dt) == (3, 0.1)
    np.testing.assert_allclose(np.poly(model.A), np.poly(A), atol=1e-7)
    np.testing.assert_allclose(model.simulate(data) / y_unit, y / y_unit, atol=1e-6)
    expected = rtmpc.LinearModel(A, B, C, dt=1).step_response(50)
    np.testing.assert_allclose(
        model.step_response(50) * u_unit / y_unit[:, None], expected, atol=1e-6
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(3))
def test_the_order_is_found_under_noise(seed):
    y = respond(A, B, C, U) + noise((600, 2), 0.02, seed)
    model = rtmpc.identify(rtmpc.Dataset(U, y, dt=1), "linear")
    assert model.order == 3
    assert model.info["chosen_on_data_kept_aside"]
    assert step_error(model, A, B, C) < 0.02


def test_pem_reaches_the_minimum_of_the_papers_loss():
    u = rtmpc.prms(200, hold=5)
    y = respond(*LAG, u, x0=[1, -1]) + noise((200, 1), 0.1)

    def error(theta):
        a, b, c, x0 = np.split(theta, [4, 6, 8])
        return (respond(a.reshape(2, 2), b[:, None], c[None], u, x0) - y).ravel()

    lowest = 2 * optimize.least_squares(error, [0.9, 0, 0.2, 0.8, 0.1, 0, 0, 1, 1, -1]).cost
    data = rtmpc.Dataset(u, y, dt=1)
    model = rtmpc.identify(data, "pem", order=2, operating_point=False)
    assert model.K is None and not model.u_offset.any() and not model.y_offset.any()
    matrices = rtmpc.LinearModel(model.A, model.B, model.C, dt=1)
    assert np.sum((matrices.simulate(data, warmup=200) - y) ** 2) == pytest.approx(lowest, rel=1e-4)


@pytest.mark.parametrize("method", ["pem", "subspace"])
def test_the_innovation_gain_is_recovered(method):
    u, e = rtmpc.prbs(4000, hold=3), noise((4000, 1), 0.1)
    y = respond([[0.9]], [[0.3, 0.5]], [[1]], np.hstack([u, e])) + e
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), method, order=1, innovation=True)
    assert (model.C @ model.K).item() == pytest.approx(0.5, abs=0.04)
    assert model.A.item() == pytest.approx(0.9, abs=0.005)
    assert model.training.innovation.item() == pytest.approx(0.01, rel=0.1)


def test_measured_disturbances():
    d = rtmpc.prms(600, hold=7, seed=5)
    y = respond(A, np.hstack([B, E]), C, np.hstack([U, d])) + noise((600, 2), 0.02)
    model = rtmpc.identify(rtmpc.Dataset(U, y, dt=1, d=d), order=3)
    assert model.names.sizes == (2, 2, 1)
    assert step_error(model, A, np.hstack([B, E]), C) < 0.02


@pytest.mark.exhaustive(but=["delay0"])
@pytest.mark.parametrize("delay", [(12,), (35,), (3, 15)])
def test_dead_time_is_found(delay):
    b = np.array([[0.1, 0.05], [0.1, -0.2]])[:, : len(delay)]
    u = rtmpc.prms(1000, channels=len(delay), hold=6)
    late = np.column_stack([np.roll(u[:, j], k) for j, k in enumerate(delay)])
    y = respond(LAG[0], b, LAG[2], late) + noise((1000, 1), 0.01)
    model = rtmpc.identify(rtmpc.Dataset(u[50:], y[50:], dt=1))
    assert model.delay == delay
    assert model.order == 2 + sum(delay)
    assert step_error(model, LAG[0], b, LAG[2], delay) < 0.02


def test_feedthrough():
    D = np.array([[0.5, 0], [0.1, -0.3]])
    model = rtmpc.identify(
        rtmpc.Dataset(U, respond(A, B, C, U, D=D), dt=1), order=3, feedthrough=True
    )
    np.testing.assert_allclose(model.D, D, atol=1e-7)


@pytest.mark.exhaustive
def test_experiments_that_each_move_one_input_from_their_own_state():
    parts = []
    for j, x0 in enumerate(([3, 0, 0], [-2, 4, 1])):
        u = U[:250] * np.eye(2)[j]
        parts.append(rtmpc.Dataset(u, respond(A, B, C, u, x0) + noise((250, 2), 0.01, j), dt=1))
    assert step_error(rtmpc.identify(parts), A, B, C) < 0.02


@pytest.mark.exhaustive
def test_a_step_test_that_moves_its_second_input_last():
    u = np.column_stack(
        [np.repeat([0, 1, -1, 1, 0, 0, 0, 0], 50), np.repeat([0] * 6 + [1, -1], 50)]
    )
    y = respond(A, B, C, u) + noise((400, 2), 0.01)
    assert step_error(rtmpc.identify(rtmpc.Dataset(u, y, dt=1)), A, B, C) < 0.03


def test_a_single_step():
    u = (np.arange(150) >= 10)[:, None] * 1.0
    model = rtmpc.identify(rtmpc.Dataset(u, respond(*LAG, u) + noise((150, 1), 0.01), dt=1))
    assert step_error(model, *LAG) < 0.015


def test_an_integrating_plant_with_an_offset_on_its_input():
    u = rtmpc.prms(600, (2, 4), hold=8)
    system = ([[1, 0.1], [0, 0.7]], [[0], [0.3]], [[1, 0]])
    model = rtmpc.identify(
        rtmpc.Dataset(u, respond(*system, u - 3.1) + noise((600, 1), 0.02), dt=1)
    )
    assert step_error(model, *system) < 0.05
    assert model.u_offset.item() == pytest.approx(3.1, abs=0.02)


def test_data_from_a_closed_loop_with_coloured_noise():
    rng, x, w, rows = np.random.default_rng(0), 0.0, 0.0, []
    for reference in rtmpc.prms(3000, hold=30)[:, 0]:
        w = 0.9 * w + 0.03 * rng.normal()
        rows.append((2 * (reference - x - w), x + w))
        x = 0.9 * x + 0.1 * rows[-1][0]
    model = rtmpc.identify(rtmpc.Dataset(*np.array(rows).T, dt=1))
    assert step_error(model, [[0.9]], [[0.1]], [[1]]) < 0.05


@pytest.mark.exhaustive
def test_memory_stays_near_the_size_of_a_long_log():
    u = rtmpc.prbs(400_000, hold=5)
    y = signal.lfilter([0, 0.1], [1, -0.9], u, axis=0) + noise(u.shape, 0.05)
    tracemalloc.start()
    model = rtmpc.identify(rtmpc.Dataset(u, y, dt=1), "subspace", order=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert step_error(model, [[0.9]], [[0.1]], [[1]]) < 0.01
    assert peak < 100e6


def test_the_same_data_gives_the_same_model():
    data = rtmpc.Dataset(U, respond(A, B, C, U) + noise((600, 2), 0.05), dt=1)
    np.testing.assert_array_equal(*(rtmpc.identify(data, order=2).A for _ in range(2)))


SINE = np.sin(0.2 * np.arange(600))


@pytest.mark.parametrize(
    ("u", "options", "message"),
    [
        (U[:12], {}, "Too few rows: 12"),
        (U * [1, 0], {}, "'u2' never moves"),
        (U[:, :1] * [1, -2], {}, "'u1' and 'u2' move together"),
        (np.column_stack([U[:, 0], SINE]), {}, "'u2' is a single sinusoid"),
        (np.column_stack([U[:, 0], SINE + SINE**3]), {"order": 3}, "exciting of order 4 only"),
        (U, {"order": 6}, "fewer than 6 states"),
        (U, {"order": 0}, "order must be a whole number"),
        (U, {"method": "subspase"}, "Did you mean 'subspace'"),
        (U, {"delay": 400}, "counts samples, not seconds"),
    ],
)
def test_data_that_cannot_give_a_model_is_refused(u, options, message):
    with pytest.raises(rtmpc.Error, match=message):
        rtmpc.identify(rtmpc.Dataset(u, respond(A, B, C, u), dt=1), **options)


def test_experiments_must_be_of_one_plant():
    y = respond(A, B, C, U)
    for other, message in [
        (rtmpc.Dataset(U, y, dt=2), "every 2 s"),
        (rtmpc.Dataset(U, y[:, 0], dt=1), "1 output"),
        ((U, y), "Expected a Dataset"),
    ]:
        with pytest.raises(rtmpc.Error, match=message):
            rtmpc.identify([rtmpc.Dataset(U, y, dt=1), other])


def test_a_rounded_sinusoid_is_warned_of():
    u = np.round(50 + 50 * SINE)[:, None]
    with pytest.warns(rtmpc.RtmpcWarning, match="very nearly a single sinusoid"):
        rtmpc.identify(rtmpc.Dataset(u, respond(*LAG, u), dt=1), order=2)


def test_an_output_that_the_input_does_not_drive_is_warned_of():
    with pytest.warns(rtmpc.RtmpcWarning, match="fits even its own data poorly"):
        rtmpc.identify(rtmpc.Dataset(U[:, 0], noise(600, 1), dt=1))
