"""rtmpc stress and rtmpc tune."""

import json
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from support.command import rtmpc_command

import rtmpc
from rtmpc.project.design_file import read_design

PLANT = """import rtmpc
def plant(rate=0.1, gain=1.0):
    model = rtmpc.LinearModel([[1 - rate, 0], [0.2, 0.8]], [[rate * gain], [0]], [[0, 1]], dt=1)
    return rtmpc.Plant(model, noise=0.005, input_limits=(-3, 3))
"""
DESIGN = """plant.source = "plant.py"
model.from_plant = true
simulation = {{steps = 200, reference = [1, -0.5]}}
stress = {{runs = 12, parameters = {{rate = [0.08, 0.12]}}, delay = [0, 2]}}
{}"""
FRAGILE = "controller.move_weight = 1e-4\nestimator.load_time = 1.0"


@pytest.fixture(autouse=True)
def _designs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.py").write_text(PLANT)
    Path("sound.toml").write_text(
        DESIGN.format("controller.move_weight = 3.0\nestimator.load_time = 8.0")
    )
    Path("fragile.toml").write_text(DESIGN.format(FRAGILE))


def stressed(design, *options, **more):
    rtmpc_command("stress", design, *options, "-o", "out", **more)
    return json.loads(Path("out/stress.json").read_text())


@pytest.mark.exhaustive
def test_a_sound_design_passes_alike_on_one_core_on_two_and_on_a_cluster():
    serial = stressed("sound.toml", "--jobs", "1")
    assert serial["passed"] and serial["stable_share"] == 1 and len(set(serial["tracking"])) == 12
    assert stressed("sound.toml", "--jobs", "2") == serial
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:
        assert stressed("sound.toml", "--cluster", cluster.scheduler_address) == serial
        assert cluster.scheduler.n_tasks > 0


def test_a_loop_that_comes_to_rest_at_the_wrong_limit_is_not_sound():
    text = Path("sound.toml").read_text().replace("rate = [0.08, 0.12]", "gain = [-1.1, -0.9]")
    Path("reversed.toml").write_text(text)
    assert stressed("reversed.toml", "--jobs", "1", "--runs", "3", fails=True)["stable_share"] == 0


@pytest.mark.exhaustive
def test_a_fragile_design_fails_and_tuning_mends_it_on_runs_that_it_never_saw():
    assert "behave? NO" not in rtmpc_command("simulate", "fragile.toml")  # on its own plant
    unseen = ("--jobs", "1", "--seed", "99")
    before = stressed("fragile.toml", *unseen, fails=True)
    assert before["stable_share"] < 0.5 and before["worst_run"]["delay"] > 0
    rtmpc_command("tune", "fragile.toml", "--jobs", "1", "--runs", "8")
    after = stressed("tuned.toml", *unseen)
    assert after["stable_share"] == 1 and after["median_tracking"] < before["median_tracking"]
    assert after["median_unrest"] < before["median_unrest"] / 10
    assert "left alone" in rtmpc_command("tune", "fragile.toml", fails=True)


@pytest.mark.exhaustive
def test_tuning_shortens_a_horizon_that_is_over_budget(tool):
    tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    text = "controller.horizon = 12\nexport.precision = 'float32'\nestimator.kind = 'none'"
    Path("long.toml").write_text(
        DESIGN.format(text).replace("steps = 200", "noise = 0.0, steps = 40")
    )
    target = ("--target", "cortex-m4", "--clock", "100MHz", "--budget", "300us")
    rtmpc_command("tune", "long.toml", "--jobs", "1", "--runs", "1", *target)
    assert read_design(Path("tuned.toml")).controller.horizon < 12
    rtmpc_command("export", "tuned.toml", "-o", "c")
    rtmpc_command("timing", "c", *target)


@pytest.mark.exhaustive
def test_from_a_log_alone_the_plants_are_refitted_models():
    spreads = []
    for noise in (0.002, 0.2):
        plant = rtmpc.Plant(rtmpc.LinearModel(0.9, 0.1, 1, dt=1), noise=noise)
        data = plant.experiment(rtmpc.prms(200, hold=15))
        np.savetxt("log.csv", np.hstack([data.u, data.y]))
        Path("log.toml").write_text(
            "data = {log = 'log.csv', inputs = [0], outputs = [1], dt = 1.0}\n"
            "model = {method = 'linear', order = 1}\nsimulation.noise = 0.0\n"
            "stress = {runs = 6, gain = [1, 1], delay = [0, 0]}"
        )
        spreads.append(np.std(stressed("log.toml", "--jobs", "1")["tracking"]))
    assert 0 < 10 * spreads[0] < spreads[1]
