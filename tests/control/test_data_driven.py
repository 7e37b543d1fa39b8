"""SPC and DeePC against their unreduced problems, the true model, and the true plant."""

import casadi
import numpy as np
import pytest
from support.systems import A, B, C, disturbed, respond

import rtmpc

PLAIN = rtmpc.Kalman(offset_free=False)
WEIGHTS = {"output_weight": 5, "input_weight": 0.1}
LEVELS = np.repeat([1, 0.7, 0.5, 1], 50)


def paper_data(seed=0, noise=0.05, samples=500):
    plant = rtmpc.load_plant("paper_spc", noise=noise)
    return plant, plant.experiment(
        rtmpc.prms(samples, (-5, 5), std=0.5, hold=10, seed=seed), seed=seed + 100
    )


def blocks(data, past, horizon, columns):
    def hankel(signal, first, rows):
        return np.array([signal[first + i : first + i + columns, 0] for i in range(rows)])

    return (
        hankel(data.u, 0, past),
        hankel(data.y, 1, past),
        hankel(data.u, past, horizon),
        hankel(data.y, past + 1, horizon),
    )


def fed(mpc, u, y):
    """The step after a window of past inputs ``u`` and outputs ``y``."""
    for applied, measured in zip([0, *u], [0, *y], strict=True):
        step = mpc.step(measured, 1.0, applied=applied)
    return step


@pytest.mark.exhaustive(but=["casadi-{'regularization': 1, 'slack_weight': 30}"])
@pytest.mark.parametrize(
    "options",
    [
        {"regularization": 1},
        {"regularization": 1, "slack_weight": 30},
        {"regularizer": "projection", "regularization": 20},
        {"regularizer": "gamma", "regularization": (2, 50)},
        {"regularizer": "generalized", "regularization": 5},
    ],
    ids=str,
)
def test_reduced_deepc_is_the_unreduced_problem(options, backend):
    _, data = paper_data()
    Up, Yp, Uf, Yf = blocks(data, 20, 30, 200)
    u_past, y_past = data.u[300:320, 0], data.y[301:321, 0]
    kind, weight = options.get("regularizer"), options["regularization"]
    past, known = np.vstack([Up, Yp]), np.vstack([Up, Yp, Uf])

    def projector(rows):
        return np.linalg.pinv(rows) @ rows

    opti = casadi.Opti("conic")
    g, slack = opti.variable(200), opti.variable(20)
    u, y, cost = Uf @ g, Yf @ g, weight * casadi.sumsqr(g) if kind in (None, "generalized") else 0
    if kind == "generalized":  # the data corrects the plan of unconstrained SPC
        P = Yf @ np.linalg.pinv(known)
        free, forced = P[:, :40] @ np.append(u_past, y_past), P[:, 40:]
        base = np.linalg.solve(5 * forced.T @ forced + 0.1 * np.eye(30), 5 * forced.T @ (1 - free))
        u, y = u + base, y + free + forced @ base
    elif kind:
        inputs, outputs = weight if kind == "gamma" else (0, weight)
        cost = outputs * casadi.sumsqr((np.eye(200) - projector(known)) @ g)
        cost += inputs * casadi.sumsqr((projector(known) - projector(past)) @ g)
    real = kind != "generalized"
    opti.subject_to(
        [Up @ g == real * u_past, Yp @ g == real * y_past + slack, opti.bounded(-0.25, u, 0.25)]
    )
    if "slack_weight" not in options:
        opti.subject_to(slack == 0)
    opti.minimize(
        5 * casadi.sumsqr(y - 1)
        + 0.1 * casadi.sumsqr(u)
        + cost
        + options.get("slack_weight", 1) * casadi.sumsqr(slack)
    )
    opti.solver("qpoases", {"printLevel": "none"})
    solution = opti.solve()

    model = rtmpc.identify(
        data, "deepc", past=20, horizon=30, columns=200, operating_point=False, **options
    )
    step = fed(
        rtmpc.MPC(model, **WEIGHTS, input_limits=(-0.25, 0.25), estimator=PLAIN, backend=backend),
        u_past,
        y_past,
    )
    assert step.ok and step.active
    np.testing.assert_allclose(step.plan[:, 0], solution.value(u), atol=1e-6)
    np.testing.assert_allclose(step.prediction[:, 0], solution.value(y), atol=1e-6)


def test_plain_spc_is_the_papers_least_squares_problem(backend):
    _, data = paper_data()
    Up, Yp, Uf, Yf = blocks(data, 20, 30, 400)
    u_past, y_past = data.u[300:320, 0], data.y[301:321, 0]
    P = np.linalg.lstsq(np.vstack([Up, Yp, Uf]).T, Yf.T)[0].T
    free, forced = P[:, :40] @ np.append(u_past, y_past), P[:, 40:]
    expected = np.linalg.solve(5 * forced.T @ forced + 0.1 * np.eye(30), 5 * forced.T @ (1 - free))
    model = rtmpc.identify(data, "spc", past=20, horizon=30, columns=400, operating_point=False)
    step = fed(rtmpc.MPC(model, **WEIGHTS, estimator=PLAIN, backend=backend), u_past, y_past)
    np.testing.assert_allclose(step.plan[:, 0], expected, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "spc"},
        {"method": "spc", "causal": True},
        {"method": "deepc", "regularization": 0},
    ],
    ids=str,
)
def test_on_clean_data_they_are_mpc_on_the_true_model(options):
    truth = disturbed()
    truth = rtmpc.LinearModel(
        truth.A, truth.B, C, dt=0.1, disturbances=1, u_offset=[5, 6, 7], y_offset=[30, 40]
    )
    u = rtmpc.prms(400, channels=3, hold=2) + truth.u_offset
    model = rtmpc.identify(
        rtmpc.Plant(truth).experiment(u[:, :2], u[:, 2]), past=4, horizon=12, **options
    )
    settings = {
        "horizon": 10,
        **WEIGHTS,
        "move_weight": 0.2,
        "terminal_weight": None,
        "preview": True,
    }
    settings |= {
        "input_limits": ([4, 5], [6, 7]),
        "move_limits": (-0.4, 0.4),
        "output_limits": (None, [31.2, 50]),
    }
    reference = np.repeat([[31, 40.5], [29.5, 40], [35, 41]], 30, axis=0)
    ours, true = (
        rtmpc.simulate(
            rtmpc.MPC(m, **settings), truth, reference, disturbances=np.repeat([7, 7.3], 45)
        )
        for m in (model, truth)
    )
    assert ours.ok
    np.testing.assert_allclose(ours.u, true.u, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["spc", "deepc"])
def test_the_papers_references_on_the_true_noisy_plant(method):
    errors = []
    for seed in range(10):
        plant, data = paper_data(seed)
        model = rtmpc.identify(data, method, past=20, horizon=30)
        result = rtmpc.simulate(
            rtmpc.MPC(model, **WEIGHTS, input_limits=(-5, 5)), plant, LEVELS, seed=seed
        )
        assert result.ok
        errors.append(np.abs(result.y[:, 0] - LEVELS).reshape(4, 50)[:, -20:].mean(axis=1))
    assert np.median(errors, axis=0).max() < 0.03


@pytest.mark.parametrize("method", ["spc", "deepc"])
def test_a_load_leaves_no_offset_except_in_the_plain_form(method):
    plant, data = paper_data()
    model = rtmpc.identify(data, method, past=20, horizon=30)
    load = 0.5 * (np.arange(800) >= 100)
    default, plain = (
        rtmpc.simulate(
            rtmpc.MPC(model, **WEIGHTS, **form), plant, 1, 800, input_load=load, noise=0
        ).y[-1, 0]
        for form in ({}, {"estimator": PLAIN})
    )
    assert abs(default - 1) < 1e-3 < 0.05 < abs(plain - 1)


@pytest.mark.exhaustive(but=["deepc"])
@pytest.mark.parametrize("method", ["spc", "deepc"])
def test_the_quadruple_tank_from_noisy_data_with_a_lost_sensor(method):
    plant = rtmpc.load_plant("quadruple_tank")
    model = rtmpc.identify(
        plant.experiment(rtmpc.prms(1000, (2, 4), hold=10, channels=2, seed=1)), method
    )
    mpc = rtmpc.MPC(model, input_limits=(0, 6), move_limits=(-0.5, 0.5))
    rng, x, statuses = np.random.default_rng(0), plant.x0, []
    for k in range(400):
        step = mpc.step(
            x[:2] + 0.05 * rng.normal(size=2) + (np.nan if 5 <= k < 30 else 0), [14, 15]
        )
        x = plant.model.f(x, step.u + np.array([0.2, 0])).full().ravel()
        statuses.append(step.ok)
    assert statuses.count(False) == 25
    np.testing.assert_allclose(x[:2], [14, 15], atol=0.1)


@pytest.mark.parametrize("method", ["spc", "deepc"])
def test_the_model_predicts_saves_and_loads(method, tmp_path):
    u = rtmpc.prms(900, channels=2, hold=3)
    y = respond(A, B, C, u)
    data = rtmpc.Dataset(u, y + 0.02 * np.random.default_rng(0).normal(size=y.shape) + 20, dt=1)
    model = rtmpc.identify(data[:700], method, past=6, horizon=10)
    assert np.abs(model.simulate(data[700:], warmup=10) - 20 - y[700:])[10:].max() < 0.08
    model.save(tmp_path / "m.npz")
    loaded = rtmpc.load_model(tmp_path / "m.npz")
    np.testing.assert_array_equal(loaded.simulate(data), model.simulate(data))
    np.testing.assert_array_equal(
        *(rtmpc.MPC(m, backend="casadi").step([20, 21], 22).u for m in (model, loaded))
    )


def test_the_exported_size_does_not_grow_with_the_data(tmp_path):
    sizes = []
    for samples in (500, 50_000):
        model = rtmpc.identify(
            paper_data(samples=samples)[1], "deepc", past=20, horizon=30, regularization=1
        )
        folder = rtmpc.MPC(model, **WEIGHTS, input_limits=(-5, 5)).export(tmp_path / str(samples))
        sizes.append((folder / "controller.c").read_text().count(","))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)


def test_mistakes_are_named():
    _, data = paper_data()
    model = rtmpc.identify(data, "spc", past=5, horizon=8)
    periodic = np.tile(rtmpc.prms(30, hold=1), (20, 1))
    for call, message in [
        (
            lambda: rtmpc.identify(
                rtmpc.Dataset(periodic, data.y[:1] + np.roll(periodic, 1), 1),
                "deepc",
                past=20,
                horizon=30,
            ),
            "exciting of order 29 only",
        ),
        (lambda: rtmpc.identify(data[:110], "spc", past=20, horizon=30), "Shorten them"),
        (lambda: rtmpc.identify(data, "deepc", regularization=0), "The data is noisy"),
        (lambda: rtmpc.identify(data, "spc", order=2), "order does not apply"),
        (lambda: rtmpc.MPC(model, 9), "predicts 8 samples"),
        (lambda: rtmpc.MPC(model, state_weight=1), "have no state"),
        (lambda: rtmpc.MPC(model, estimator=None), "keep a window"),
    ]:
        with pytest.raises(rtmpc.Error, match=message):
            call()
