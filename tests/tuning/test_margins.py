"""mpc.margins against python-control, and against loops driven to the edge of stability."""

import casadi
import control
import numpy as np
import pytest
from scipy import signal
from support.systems import A, B, C, bent, double_integrator, first_order, two_by_two

import rtmpc
from rtmpc import LinearModel

LAGS = LinearModel.from_system(signal.lti([2], np.poly([-1, -1, -2])), dt=0.2, delay=3)


def predictor(method):
    u = rtmpc.prms(500, hold=3)
    data = rtmpc.Plant(first_order(delay=2), noise=0.01).experiment(u)
    return rtmpc.identify(data, method, past=5, horizon=15)


SINGLE = {
    "tuned": lambda: (LAGS, {}),
    "own weights": lambda: (LAGS, {"horizon": 12, "move_weight": 0.5, "input_weight": 0.1}),
    "no terminal weight": lambda: (LAGS, {"horizon": 25, "terminal_weight": None}),
    "blocks": lambda: (LAGS, {"horizon": 20, "blocks": [1, 2, 4], "move_weight": 2}),
    "integrating": lambda: (double_integrator(), {}),
    "unstable": lambda: (first_order(-1, pole=1.05), {}),
    "feedthrough": lambda: (LinearModel(0.8, 0.2, 1, 0.2, dt=1), {}),
    "state measured": lambda: (first_order(), {"estimator": None, "input_weight": 0.05}),
    "spc": lambda: (predictor("spc"), {}),
    "deepc": lambda: (predictor("deepc"), {}),
}


def controller_of(mpc, samples=120):
    """From -y to u, as python-control realises it from its response to a pulse."""
    rest = mpc.model.y_offset, mpc.model.u_offset
    mpc.reset(*rest)
    pulse = [mpc.step(rest[0] - (k == 0), rest[0]).u[0] - rest[1][0] for k in range(samples)]
    hankel = np.array([pulse[1 + i : 51 + i] for i in range(50)])
    order = np.linalg.matrix_rank(hankel, 1e-10 * np.linalg.norm(hankel, 2))
    found = control.eigensys_realization(np.array(pulse), order, m=50, n=50)[0]
    return control.ss(found.A, found.B, found.C, found.D, mpc.model.dt)


@pytest.mark.exhaustive(but=["integrating"])
@pytest.mark.parametrize("name", SINGLE)
def test_they_agree_with_python_control(name):
    model, options = SINGLE[name]()
    mpc = rtmpc.MPC(model, backend="casadi", **options)
    plant = control.ss(model.A, model.B, model.C, 0, model.dt)
    plant += model.D.item() * control.ss(0, 1, 1, 0, model.dt)  # it shows at the next measurement
    omega = np.geomspace(1e-3, np.pi, 3000) / model.dt
    loop = control.frd(control.series(controller_of(mpc), plant), omega)
    response, found = loop.frdata.ravel(), mpc.margins
    assert found.sensitivity == pytest.approx(np.abs(1 / (1 + response)).max(), rel=0.005)
    assert found.complementary == pytest.approx(np.abs(response / (1 + response)).max(), rel=0.005)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    gains = np.append(gains, -1 / response[-1].real)  # it leaves out the Nyquist frequency
    assert found.gain[1] == pytest.approx(gains[gains > 1].min(initial=np.inf), rel=0.005)
    assert found.gain[0] == pytest.approx(gains[gains < 1].max(initial=0), rel=0.005, abs=1e-4)
    assert found.delay == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.005)


def grows(mpc, plant, steps=1500, **options):
    y = rtmpc.simulate(mpc, plant, 1e-6, steps, **options).y
    swing = np.ptp(np.nan_to_num(y, nan=1e9)[:, 0].reshape(3, -1), axis=1)
    return swing[2] > swing[1] > 1e-12 or swing.max() > 1


@pytest.mark.exhaustive(but=["model3"])
@pytest.mark.parametrize(
    "model",
    [
        LAGS,
        double_integrator(),
        two_by_two(),
        LinearModel(A, B[:, 1], C, dt=1),
        bent(two_by_two(), 0),
    ],
)
def test_the_loop_turns_unstable_at_its_gain_margins(model):
    mpc = rtmpc.MPC(model)
    low, high = mpc.margins.gain
    assert not grows(mpc, model, input_gain=0.98 * high)
    assert grows(mpc, model, input_gain=1.02 * high)
    if low:
        assert not grows(mpc, model, input_gain=1.02 * low)
        assert grows(mpc, model, input_gain=0.98 * low)


@pytest.mark.exhaustive(but=["model0"])
@pytest.mark.parametrize("model", [LAGS, two_by_two(delay=[4, 9])])
def test_the_loop_turns_unstable_at_its_delay_margin(model):
    mpc = rtmpc.MPC(model)
    samples = int(mpc.margins.delay / model.dt)
    assert not grows(mpc, model, 6000, input_delay=samples)
    assert grows(mpc, model, 6000, input_delay=samples + 1)


def test_a_loop_that_is_unstable_on_its_model_has_none():
    with pytest.warns(rtmpc.RtmpcWarning, match="unstable even on its own model"):
        mpc = rtmpc.MPC(first_order(pole=1.3), 2, input_weight=50, terminal_weight=None)
    assert (mpc.margins.sensitivity, mpc.margins.delay) == (np.inf, 0)


def test_a_nonlinear_model_keeps_them_where_its_gain_is_highest():
    x, u = casadi.SX.sym("x", 3), casadi.SX.sym("u")
    valve = casadi.vertcat(casadi.exp(3 * u), x[0], 0.9 * x[2] + 0.1 * x[1])  # 20 times the gain
    low = np.full(3, np.exp(0.3))
    model = rtmpc.NonlinearModel(
        casadi.Function("f", [x, u], [valve]),
        casadi.Function("h", [x], [x[2]]),
        dt=1,
        operating_point=(low, 0.1),
    )
    mpc = rtmpc.MPC(model, input_limits=(0, 1))
    assert mpc.margins.worst_sensitivity < 1.02 * 1.9
    high = np.exp(3 * 0.85)
    plant = rtmpc.Plant(model, x0=high, u0=0.85)
    y = rtmpc.simulate(mpc, plant, high + 0.01, 300, input_gain=1.5, input_delay=1).y
    assert np.abs(y[-50:] - high - 0.01).max() < 1e-4
