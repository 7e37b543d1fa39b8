"""Controllers that learn a plant which has changed, judged on that plant with noise."""

import threading
import time

import numpy as np
import pytest
from support.systems import bent, first_order, two_by_two

import rtmpc
from rtmpc.control import renewal
from rtmpc.native.compiler import Compiler

MODES = ["continuous", "on-change"]
STEPS = rtmpc.prms(1300, hold=50)


def lag(gain=1.0, pole=0.95):
    return rtmpc.LinearModel([[pole, 0], [0.2, 0.8]], [[(1 - pole) * gain], [0]], [[0, 1]], dt=1)


def loop(mpc, later, reference, change=400, loads=0.0):
    """The plant becomes ``later`` in mid-run."""
    rng, x, rows = np.random.default_rng(0), np.zeros(2), []
    for k, load in enumerate(np.broadcast_to(loads, len(reference))):
        plant = FIRST if k < change else later
        step = mpc.step(x[1] + 0.01 * rng.normal(), reference[k])
        rows.append((x[1], step.u[0]))
        x = plant.A @ x + plant.B @ (step.u + load)
    return np.array(rows).T


FIRST = lag()


def late_error(y, reference):
    return np.sqrt(np.mean((y - reference.ravel())[-400:] ** 2))


@pytest.mark.exhaustive(but=["c-on-change"])
@pytest.mark.parametrize("mode", MODES)
def test_a_gain_beyond_the_margin_is_learnt_with_no_new_code(mode, backend, monkeypatch):
    fixed, adaptive = (
        rtmpc.MPC(FIRST, input_limits=(-5, 5), adapt=adapt, backend=backend)
        for adapt in (None, mode)
    )
    monkeypatch.setattr(Compiler, "run", lambda *_: pytest.fail("compiled again"))
    errors = [late_error(loop(mpc, lag(6), STEPS)[0], STEPS) for mpc in (fixed, adaptive)]
    assert errors[1] < 0.5 * errors[0]
    assert adaptive.model.step_response(200)[-1].item() == pytest.approx(6, rel=0.1)
    taken = [change for change in adaptive.changes if change.model]
    assert taken[0].step > 400 and all(c.new_error < c.old_error for c in taken)
    adaptive.reset()
    assert adaptive.model is FIRST and not adaptive.changes


@pytest.mark.parametrize("mode", MODES)
def test_a_faster_pole_is_learnt(mode):
    mpc, truth = rtmpc.MPC(FIRST, input_limits=(-5, 5), adapt=mode), lag(1, 0.8)
    loop(mpc, truth, STEPS)
    assert np.abs(mpc.model.step_response(20) - truth.step_response(20)).max() < 0.1


@pytest.mark.exhaustive(but=["on-change"])
@pytest.mark.parametrize("mode", MODES)
def test_quiet_samples_loads_and_lost_readings_leave_the_model_as_it_was(mode):
    mpc = rtmpc.MPC(FIRST, input_limits=(-5, 5), adapt=mode)
    reference = np.vstack([STEPS[:300], np.ones((10_000, 1)), STEPS[:300]])
    loads = np.pad(rtmpc.prms(8000, (-0.3, 0.3), hold=500).ravel(), (1000, 1600))
    loop(mpc, FIRST, reference, loads=loads)
    assert all(np.isfinite(mpc.step(np.nan, 1).u) for _ in range(10))
    assert np.abs(mpc.model.step_response(200) - FIRST.step_response(200)).max() < 0.02


@pytest.mark.exhaustive(but=["0.3-on-change"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_passing_fault_leaves_no_violent_controller_behind(mode, share):
    model, rng = rtmpc.LinearModel(0.9, 0.1, 1, dt=1, delay=2), np.random.default_rng(0)
    mpc, y, u = rtmpc.MPC(model, input_limits=(-2, 2), adapt=mode), [0.0], [0.0, 0.0]
    for k in range(1500):
        reference = 0.3 if k >= 800 or k // 50 % 2 else -0.3
        u.append(mpc.step(y[-1] + 0.01 * rng.normal(), reference).u[0])
        y.append(0.9 * y[-1] + 0.1 * (share if 200 < k < 900 else 1) * u[-3])
    assert np.abs(np.subtract(y[-300:], 0.3)).max() < 0.05
    gains = [change.model.step_response(99)[-1].item() for change in mpc.changes if change.model]
    assert min(gains, default=1) > 0.2 and (not share or min(gains) < 0.5)


def test_a_new_model_takes_over_without_a_bump(monkeypatch):
    """It is held back until the loop rests, under a load and far from the operating point."""
    mpc, plant, x = rtmpc.MPC(FIRST, input_limits=(-5, 5), adapt="on-change"), lag(1.6), np.zeros(2)
    adaptation, take, inputs = mpc._adaptation, mpc._adaptation.successor, []
    with monkeypatch.context() as patch:
        patch.setattr(
            adaptation,
            "successor",
            lambda backend: (
                None if getattr(adaptation._pending, "problem", None) else take(backend)
            ),
        )
        for reference in np.append(STEPS[:500], np.full(300, 2.0)):
            inputs.append(mpc.step(x[1], reference).u)
            x = plant.A @ x + plant.B @ (inputs[-1] + 0.5)
    assert mpc.step(x[1], 2).u == pytest.approx(inputs[-1], abs=1e-4)
    assert mpc.model is not FIRST


def test_deepc_is_refitted_and_its_changes_are_plotted():
    data = rtmpc.Plant(FIRST, noise=0.01).experiment(rtmpc.prms(600, hold=8))
    model, reference = rtmpc.identify(data, "deepc", past=8, horizon=12), STEPS[:900] / 2
    fixed, adapted = (
        rtmpc.simulate(
            rtmpc.MPC(model, input_limits=(-2, 2), adapt=adapt), lag(3), reference, noise=0.01
        )
        for adapt in (None, "on-change")
    )
    assert late_error(adapted.y[:, 0], reference) < 0.7 * late_error(fixed.y[:, 0], reference)
    first = next(change.model for change in adapted.changes if change.model)
    assert first.step_response(12)[-1] == pytest.approx(lag(3).step_response(12)[-1], rel=0.15)
    assert "new model" in adapted.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.exhaustive
def test_a_network_is_refitted_in_another_process_while_the_loop_goes_on(monkeypatch):
    reactor, fouled = rtmpc.load_plant("cstr"), rtmpc.load_plant("cstr", cooling=2.6)
    data = reactor.experiment(rtmpc.prms(1000, (-0.5, 0), hold=50))
    model = rtmpc.identify(data, "ssnn", order=2, restarts=2)
    mpc = rtmpc.MPC(model, 10, input_limits=(-0.5, 0), adapt="on-change")
    monkeypatch.setattr(renewal.Trial, "run", lambda _: pytest.fail("refitted in this process"))
    monkeypatch.setattr(Compiler, "run", lambda *_: pytest.fail("compiled again"))
    allowed, elsewhere, waited = threading.Event(), renewal._elsewhere, []
    monkeypatch.setattr(renewal, "_elsewhere", lambda *a: allowed.wait(60) and elsewhere(*a))

    class Clock:
        """The refit may begin only after 50 more steps, which a step that waited would block."""

        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds
            if isinstance(mpc._adaptation._pending, renewal.Background):
                waited.append(self.now)
                if len(waited) > 50:
                    allowed.set()
                    time.sleep(0.02)

    reference = rtmpc.prms(6000, (0.3, 0.9), hold=30)
    run = rtmpc.run(
        mpc, reference, 6000, plant=fouled, clock=Clock(), until=lambda _: mpc.model is not model
    )
    assert run.ok and len(waited) > 50 and run.changes[-1].model is mpc.model
    unseen = fouled.experiment(rtmpc.prms(600, (-0.5, -0.2), hold=40, seed=7))
    before, after = (np.std((m.simulate(unseen) - unseen.y)[50:]) for m in (model, mpc.model))
    assert after < 0.02 < before / 1.5  # the noise is 0.01


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (first_order(), {"adapt": "always"}, "Unknown adapt"),
        (first_order(), {"adapt_window": 50}, "only with adapt"),
        (bent(first_order()), {"adapt": "continuous"}, "for linear state-space"),
        (bent(first_order()), {"adapt": "on-change"}, "networks that rtmpc trained"),
        (two_by_two(), {"adapt": "continuous", "estimator": None}, "states mean something else"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(rtmpc.Error, match=message):
        rtmpc.MPC(model, **options)
