"""Networks, judged on data that they never saw and on the true plant."""

import casadi
import numpy as np
import pytest
from support.systems import first_order

import rtmpc
from rtmpc.identification.neural import ssnno
from rtmpc.identification.neural.free_run import FreeRun
from rtmpc.identification.neural.shooting import Fitting, Penalty, Segment
from rtmpc.models.architecture import ACTIVATIONS, Architecture
from rtmpc.models.network import Network

CSTR = rtmpc.load_plant("cstr")
# On a busy computer the default budget might run out, and results would not repeat.
AMPLE = {"time_budget": 100, "restarts": 2}


def reactor_log(seed):
    return CSTR.experiment(rtmpc.prms(1000, (-0.5, 0), hold=50, seed=seed), seed=seed + 1)


def error(model, data):
    return np.sqrt(np.mean((model.simulate(data) - data.y)[50:] ** 2))


def valve_log(samples, seed, delay=0, disturbed=False):
    """A lag behind a valve that saturates, stepped without rtmpc."""
    rng = np.random.default_rng(seed)
    u, d = (np.repeat(rng.uniform(-2, 2, samples), hold)[:samples] for hold in (12, 31))
    x, y = 0.0, []
    for k in range(samples):
        y.append(20 + 5 * x + 0.05 * rng.normal())
        x = 0.8 * x + 0.2 * (np.tanh(2 * u[max(k - delay, 0)]) + 0.3 * disturbed * d[k])
    return rtmpc.Dataset(50 + 10 * u, y, dt=1, d=d if disturbed else None)


@pytest.mark.exhaustive(but=["rnn"])
@pytest.mark.parametrize("method", ["rnn", "ssnn", "ssnno"])
def test_each_method_predicts_and_controls_the_reactor(method):
    model = rtmpc.identify(reactor_log(0), method, 5 if method == "ssnno" else None, **AMPLE)
    assert error(model, reactor_log(50)) < 0.015  # the noise is 0.01
    with pytest.warns(rtmpc.RtmpcWarning, match=r"outside the data.*'Coolant' is limited to \[-2"):
        mpc = rtmpc.MPC(model, input_limits=(-2, 0.5))
    reference = np.repeat([1, 0.7, 0.5, 1], 200)
    result = rtmpc.simulate(mpc, CSTR, reference)
    assert result.ok and result.y.max() < 1.5
    assert np.abs(result.y[:, 0] - reference).reshape(4, 200)[:, -50:].mean(axis=1).max() < 0.01
    with pytest.warns(rtmpc.RtmpcWarning, match="reference 1.4 for 'Temperature' lies outside"):
        mpc.step(1, 1.4)
    if method == "rnn":
        assert model.info["lags"][0] >= 2
    else:
        assert model.order == 2
    if method == "ssnno":
        variances = model.info["variances"]
        assert len(variances) == 5 and variances[2] < 1e-3 * variances[0] < variances[1]
        assert model.info["error_after_reduction"] < 1.2 * model.info["error_before_reduction"]


@pytest.mark.exhaustive
def test_group_sparsity_finds_the_order_too():
    model = rtmpc.identify(valve_log(600, 0), "ssnno", 3, sparsity="group", hidden=4, **AMPLE)
    assert model.order == 1 and error(model, valve_log(600, 1)) < 0.07


@pytest.mark.exhaustive
def test_auto_keeps_the_simplest_model_that_is_not_clearly_worse():
    bent = rtmpc.identify(valve_log(600, 0), time_budget=30)
    assert bent.info["method"] == "ssnn" and error(bent, valve_log(600, 1)) < 0.07

    data = rtmpc.Plant(first_order()).experiment(rtmpc.prms(600))
    noise = np.convolve(np.random.default_rng(0).normal(size=600), np.ones(8) / 40, "same")
    straight = rtmpc.identify(rtmpc.Dataset(data.u, data.y[:, 0] + noise, dt=1), time_budget=30)
    assert isinstance(straight, rtmpc.LinearModel) and straight.info["network_tried"]


@pytest.mark.exhaustive
def test_several_experiments_a_long_record_dead_time_and_a_disturbance(tmp_path):
    logs = [valve_log(n, seed, 5, True) for seed, n in enumerate([2600, 300, 500])]
    options = {"delay": [5, 0], "hidden": [5, 4], "activation": "swish", "restarts": 1}
    model = rtmpc.identify(logs, "ssnn", 1, **options, time_budget=100)
    unseen = valve_log(500, 9, 5, True)
    assert model.order == 6 and error(model, unseen) < 0.08

    model.save(tmp_path / "model.npz")
    again = rtmpc.load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(again.simulate(unseen), model.simulate(unseen))
    assert again.info == model.info and again.names == model.names


@pytest.mark.exhaustive
def test_a_dead_time_that_the_linear_search_passes_over_is_found():
    u, x, y = rtmpc.prms(800, (0, 1), hold=25)[:, 0], 0.0, []
    for k in range(800):
        y.append(x)
        x = 0.9 * x + 0.1 * u[max(k - 6, 0)] ** 2
    data = rtmpc.Dataset(u, y + 0.002 * np.random.default_rng(0).normal(size=800), dt=1)
    assert rtmpc.identify(data, "ssnn", hidden=3, time_budget=100, restarts=1).delay == (6,)


@pytest.mark.exhaustive
def test_the_same_seed_gives_the_same_bytes_and_another_does_not():
    first, second, other = (
        rtmpc.identify(valve_log(300, 0), "rnn", seed=seed, lags=1, hidden=3, **AMPLE)._to_bytes()
        for seed in (0, 0, 1)
    )
    assert first == second != other


def test_the_warm_up_is_all_that_a_free_run_reads():
    model, data = (
        rtmpc.identify(valve_log(300, 0), "rnn", lags=1, hidden=3, **AMPLE),
        valve_log(200, 1),
    )
    spoilt = rtmpc.Dataset(data.u, np.where(np.arange(200)[:, None] < 20, data.y, 0), dt=1)
    np.testing.assert_array_equal(model.simulate(data, 20), model.simulate(spoilt, 20))


SHAPES = [
    Architecture(2, 2, 1, (3,), "tanh", feedthrough=True),
    Architecture(5, 1, 2, (3, 2), "softplus", lags=(2, 2)),
    Architecture(2, 1, 1, (14, 14), "gelu", linear_part=False),
]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("shape", SHAPES, ids=["ssnn", "rnn", "large"])
def test_the_gradient_is_that_of_the_loss(shape, compiled):
    rng, run = np.random.default_rng(0), FreeRun(shape)
    if compiled:
        run.compile()
    sizes = (shape.drivers, shape.outputs)
    parts = [
        Segment(*(rng.normal(size=(15, n)) for n in sizes), joined) for joined in (False, True)
    ]
    fitting, size = Fitting(run, parts, radius=0.05), shape.size
    plain = Penalty(rng.random(size), rng.normal(size=size))
    unknowns = 0.2 * rng.normal(size=size + 2 * shape.order)
    for kind in ssnno.SPARSITIES[: 1 if shape.lags else 2]:
        penalty = ssnno.sparse(shape, plain, kind, 0.01)

        def at(z):
            return fitting.at(z[:size], z[size:].reshape(2, -1))

        gradient, way = (
            fitting._normal_equations(at(unknowns), penalty)[1],
            rng.normal(size=len(unknowns)),
        )
        rise = at(unknowns + 1e-6 * way).loss(penalty) - at(unknowns - 1e-6 * way).loss(penalty)
        assert 2 * gradient @ way == pytest.approx(rise / 2e-6, rel=1e-5)


def test_the_reduction_is_exact_where_a_state_is_constant():
    shape, rng = Architecture(3, 1, 1, (4,), "tanh"), np.random.default_rng(0)
    theta, v = 0.3 * rng.normal(size=shape.size), rng.normal(size=(30, 1))
    blocks = shape.unpack(theta)
    blocks["f_linear"][1] = blocks["f_weight_1"][1] = 0
    start = np.array([0.1, blocks["f_bias"][1, 0], -0.2])
    full = FreeRun(shape)(theta, start, v)
    kept = ssnno.active(full.x, 1e-9)
    smaller, fewer = ssnno.reduced(shape, theta, full.x, kept)
    assert sorted(kept) == [0, 2]
    np.testing.assert_allclose(FreeRun(smaller)(fewer, start[kept], v).y, full.y, atol=1e-12)


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_every_activation_is_what_its_name_says_and_exports(name, tmp_path):
    a = np.array([-800, -2, -0.3, 0.4, 3, 800.0])
    with np.errstate(over="ignore"):
        sigmoid = 1 / (1 + np.exp(-a))
    expected = {
        "tanh": np.tanh(a),
        "sigmoid": sigmoid,
        "swish": a * sigmoid,
        "gelu": a * (1 + casadi.erf(a / 2**0.5).full().ravel()) / 2,
        "softplus": np.logaddexp(0, a),
        "elu": np.where(a > 0, a, np.expm1(np.minimum(a, 0))),
        "relu": np.maximum(a, 0),
    }[name]
    np.testing.assert_allclose(ACTIVATIONS[name](casadi.DM(a)).full().ravel(), expected, atol=5e-4)

    shape, rng = Architecture(2, 1, 1, (4,), name), np.random.default_rng(0)
    about = {"scaling": np.array([[0, 0], [1, 1.0]]), "typical": rng.normal(size=(9, 2))}
    theta = 0.2 * rng.normal(size=shape.size)
    model = Network(shape, theta, **about, delay=[0], dt=1, names=first_order().names)
    model.to_onnx(tmp_path / "m.onnx")
    back = rtmpc.load_onnx(tmp_path / "m.onnx", {"x": "x_next"}, "u", "y", 1)
    np.testing.assert_allclose(back.f([2, -3], 1).full(), model.f([2, -3], 1).full(), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rnn", "order": 2}, "order does not apply"),
        ({"method": "ssnn", "lags": 2}, "only to 'rnn'"),
        ({"method": "ssnn", "activation": "tan"}, "Did you mean 'tanh'"),
        ({"method": "ssnn", "hidden": [4, 0]}, "hidden must be a whole number"),
        ({"method": "ssnn", "hidden": [200, 200]}, "load_onnx"),
        ({"method": "rnn", "lags": [1, 2, 3]}, "or a pair"),
        ({"method": "ssnno", "tolerance": 2}, "below 1"),
        ({"method": "ssnn", "regularization": -1}, "positive"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises(rtmpc.Error, match=message):
        rtmpc.identify(valve_log(200, 0), **options)


def test_running_out_of_time_is_said():
    with pytest.warns(rtmpc.RtmpcWarning, match="ran out of time"):
        model = rtmpc.identify(valve_log(300, 0), "rnn", lags=1, hidden=3, time_budget=1e-3)
    assert model.info["out_of_time"]
