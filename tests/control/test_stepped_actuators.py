"""Actuators that move in steps, declared or only reported, on a plant that the model gets wrong."""

import ctypes
import json
import subprocess
from dataclasses import replace

import casadi
import numpy as np
import pytest
from support.command import rtmpc_command, sh
from support.systems import bent, first_order, two_by_two

import rtmpc
from rtmpc.backends.choice import reference_backend
from rtmpc.backends.replay import record, replay
from rtmpc.control.mpc import problem_of

POLE = 0.97
HEATER = rtmpc.LinearModel(POLE, 0.6 * (1 - POLE), 1, dt=1, y_offset=20)
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror")


def heat(mpc, references, actuator=None):
    """Commands and true temperatures. ``actuator(k, u)`` is what acts, and is reported."""
    rng, x, acted, rows = np.random.default_rng(0), 0.0, None, []
    mpc.reset(20, 0)
    for k, reference in enumerate(references):
        step = mpc.step(20 + x + 0.03 * rng.normal(), reference, applied=acted)
        assert step.ok
        acted = actuator and actuator(k, step.u)
        x = POLE * x + 0.7 * (1 - POLE) * ((step.u if acted is None else acted)[0] - 3)
        rows.append((step.u[0], 20 + x))
    return np.transpose(rows)


def heater(**options):
    return rtmpc.MPC(HEATER, 10, **{"input_limits": (0, 100), "backend": "casadi"} | options)


@pytest.mark.parametrize(("backend", "precision"), [("casadi", "float64"), ("c", "float32")])
@pytest.mark.parametrize(("step", "move"), [(100, np.inf), (7, 10)])
def test_levels_leave_no_offset_and_no_windup(step, move, backend, precision):
    options = {"move_limits": (-move, move), "backend": backend, "precision": precision}
    mpc = heater(input_resolution=step, move_weight=0.5, **options)
    u, y = heat(mpc, np.repeat([150, 45], [200, 450]))
    assert set(u) <= set(range(0, 101, step))
    assert np.abs(np.diff(u, prepend=0)).max() <= move
    assert u[199] == 100 // step * step > u[202]
    assert abs(y[-200:].mean() - 45) < 0.03
    assert np.abs(y[-200:] - 45).max() < 0.1 + 0.7 * (1 - POLE) * step


@pytest.mark.exhaustive(but=["c"])
@pytest.mark.parametrize("kind", ["c", "casadi", "acados"])
def test_a_nonlinear_plant_with_one_input_in_steps(kind, request):
    if kind == "acados":
        request.getfixturevalue("acados")
    limits = {"input_limits": (-0.95, 1), "move_limits": (-0.3, 0.3), "move_weight": 0.3}
    mpc = rtmpc.MPC(bent(two_by_two(), 0.2), 4, **limits, input_resolution=[0.1, 0], backend=kind)
    run = rtmpc.simulate(mpc, bent(two_by_two(1.2), 0.2), [0.5, 0.3], 70, noise=0.002)
    counts = (run.u[:, 0] + 0.95) / 0.1
    np.testing.assert_allclose(counts, np.round(counts), atol=1e-12)
    assert np.abs(np.diff(run.u, axis=0)).max() == pytest.approx(0.3)
    assert len(set(run.u[:, 1])) > 60
    assert np.abs(run.y[-30:].mean(axis=0) - [0.5, 0.3]).max() < 0.01


def test_levels_count_from_zero_without_a_low_limit_and_moves_from_an_override(backend):
    limits = {"input_limits": (None, 0.35), "move_limits": (-0.1, 0.1)}
    mpc = rtmpc.MPC(first_order(), 5, **limits, input_resolution=0.1, backend=backend)
    mpc.reset(-0.33, -0.33)
    u = [mpc.step(0, 9).u[0] for _ in range(9)]
    np.testing.assert_allclose(u, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.3, 0.3], atol=1e-15)
    assert mpc.step(0, 9, applied=-1).u == pytest.approx(-0.9)


def test_reporting_the_level_that_was_returned_changes_nothing():
    mpc = heater(input_resolution=25, backend="c")
    np.testing.assert_array_equal(heat(mpc, [45] * 99), heat(mpc, [45] * 99, lambda k, u: u))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_resolution": -1}, "size of a step"),
        ({"input_resolution": [1, 1]}, "shape"),
        ({"input_resolution": 101}, "span only 100"),
        ({"input_resolution": 5, "move_limits": (-4, 10)}, "allow only 4"),
        ({"input_resolution": 5, "input_polytope": ([[1]], [50])}, "out of input_polytope"),
        ({"input_resolution": 1e-5, "backend": "c", "precision": "float32"}, "too fine"),
    ],
)
def test_impossible_steps_are_refused(options, message):
    with pytest.raises(rtmpc.Error, match=message):
        heater(**options)


def test_firmware_limits_are_narrowed_to_levels_in_a_split_step(tmp_path):
    limits = {"input_limits": (0, 1), "move_limits": (-0.3, 0.3)}
    mpc = heater(**limits, input_resolution=0.1, move_weight=1e-5)  # as fast as the limits allow
    mpc.export(tmp_path, "h", "float32")
    sh("cc", *STRICT, "-shared", "-fPIC", "h.c", "-o", "h.so", "-lm", cwd=tmp_path)
    library, state = ctypes.CDLL(str(tmp_path / "h.so")), np.zeros(9999).ctypes

    def one(value):
        return (ctypes.c_float * 1)(value)

    def steps(reference, count):
        for _ in range(count):
            library.h_prepare(state, one(reference), None)
            u = one(0)
            assert library.h_feedback(state, one(20), u) == 0
            yield round(10 * u[0], 5)

    assert library.h_set_limits(state, 0, one(0.31), one(0.39)) == 6
    assert library.h_set_limits(state, 1, one(-0.05), None) == 6
    assert library.h_set_limits(state, 0, one(0.04), one(0.7)) == 0
    assert library.h_set_limits(state, 1, one(-0.1), one(0.29)) == 0
    library.h_reset(state, one(20), one(0.1), None)
    assert list(steps(99, 5)) == [3, 5, 7, 7, 7]
    assert list(steps(-99, 8)) == [6, 5, 4, 3, 2, 1, 1, 1]


def test_the_replay_allows_another_level_only_at_a_tie(tmp_path):
    """Until its first measurement, this controller plans 0: half-way between its two levels."""
    mpc = rtmpc.MPC(first_order(), 5, input_limits=(-1, 1), input_resolution=2, backend="casadi")
    problem = problem_of(mpc)
    recording = record(problem)
    y = np.full((1, 1), np.nan)
    tie = {"y": y, "status": [rtmpc.Status.BAD_MEASUREMENT]}
    for level in (-1.0, 1.0):
        tied = replace(
            recording, **tie, u=np.array([[level]]), issued=np.array([[[level], [0], [0]]])
        )
        assert replay(reference_backend(problem), tied).difference == 0
    assert replay(reference_backend(problem), replace(recording, u=-recording.u)).difference > 0.1

    source = mpc.export(tmp_path, "h", "float32") / "h.c"
    for rounding, code in (("0.5)", 0), ("0.6)", 1)):
        source.write_text(source.read_text().replace("] + (h_real)0.5)", f"] + (h_real){rounding}"))
        sh("cc", *STRICT, "h.c", "test/h_replay.c", "-o", "replay", "-lm", cwd=tmp_path)
        assert subprocess.run(tmp_path / "replay", capture_output=True).returncode == code


@pytest.mark.exhaustive
def test_a_design_with_a_relay_builds(tmp_path):
    HEATER.save(tmp_path / "heater.npz")
    (tmp_path / "relay.toml").write_text(
        '[model]\nfile = "heater.npz"\n[export]\nprecision = "float32"\n[simulation]\nsteps = 200\n'
        "[controller]\nhorizon = 5\ninput_limits = [-50, 50]\ninput_resolution = 100\n"
    )
    rtmpc_command("build", tmp_path / "relay.toml", "-o", tmp_path / "out")
    parity = json.loads((tmp_path / "out/summary.json").read_text())["parity"]
    assert parity["passed"] and all(each["passed"] for each in parity["closed_loop"].values())
    assert "input_resolution = 100" in (tmp_path / "out/design.toml").read_text()


@pytest.mark.parametrize("move_weight", [0.01, 1, 100, 1000])
def test_a_reported_rounding_leaves_no_offset(move_weight):
    mpc = heater(move_weight=move_weight, backend="c")
    for rounding in (np.round, np.floor, lambda u: 5 * np.round(u / 5)):
        _, y = heat(mpc, [45] * 3000, lambda k, u, rounding=rounding: rounding(u))
        assert abs(y[-1500:].mean() - 45) < 0.05


def test_the_back_ends_carry_a_reported_rounding_alike():
    def actuator(k, u):
        return np.array([30.0]) if 100 < k < 140 else None if k % 50 == 9 else np.round(u / 4) * 4

    c, reference = (heater(move_weight=100, backend=each) for each in ("c", "casadi"))
    np.testing.assert_allclose(*(heat(m, [45] * 300, actuator) for m in (c, reference)), atol=1e-6)


@pytest.mark.parametrize(("actuator", "bump"), [(np.copy, 0.01), (np.round, 1)])
def test_an_override_winds_nothing_up(actuator, bump, backend):
    mpc = heater(move_weight=100, move_limits=(-2, 2), backend=backend)
    u, y = heat(mpc, [45] * 500, lambda k, u: np.array([30.0]) if k >= 300 else actuator(u))
    mpc.reset(y[-1], 30)
    afresh = mpc.step(y[-1], 45).u[0]
    assert np.abs(u[301:] - 30).max() <= 2
    assert np.abs(u[-50:] - afresh).max() < bump + 0.05


@pytest.mark.exhaustive(but=["c"])
@pytest.mark.parametrize("kind", ["c", "casadi", "acados"])
def test_without_a_reset_a_nonlinear_controller_starts_at_its_operating_point(kind, request):
    if kind == "acados":
        request.getfixturevalue("acados")
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
    ode = casadi.Function("ode", [x, u], [u - casadi.sqrt(x)])
    tank = rtmpc.NonlinearModel.from_ode(ode, dt=0.5, operating_point=([4], [2]))
    mpc = rtmpc.MPC(tank, 5, input_limits=(0, 3), move_limits=(-0.1, 0.1), backend=kind)
    rng, level = np.random.default_rng(0), 4.0
    for _ in range(15):
        inflow = mpc.step(level + 1e-3 * rng.normal(), 4).u[0]
        level += 0.5 * (inflow - np.sqrt(level))
        assert abs(inflow - 2) < 0.03 and abs(level - 4) < 0.02
