"""Builds from networks, as a user runs them."""

import json
import shutil
from pathlib import Path

import pytest
from support.command import contents, rtmpc_command

import rtmpc

FIXTURES = Path(__file__).parent.parent / "fixtures"


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.exhaustive
def test_the_measured_tanks(measured, tmp_path):
    log = measured / "tanks/dataBenchmark.csv"
    known, unseen = (rtmpc.read_log(log, f"u{k}", f"y{k}", dt=4) for k in ("Est", "Val"))
    model = rtmpc.identify(known, "ssnn")
    # The best black box for this rig is published at 0.306 V on its second record.
    assert ((model.simulate(unseen) - unseen.y)[50:] ** 2).mean() ** 0.5 < 0.306
    model.save(tmp_path / "tanks.npz")
    (tmp_path / "tanks.toml").write_text(
        f"data = {{log = '{log}', inputs = ['uEst'], outputs = ['yEst'], dt = 4}}\n"
        "model.file = 'tanks.npz'"
    )
    rtmpc_command("build", tmp_path / "tanks.toml", "--precision", "float32", "-o", tmp_path)
    figures = summary(tmp_path)
    assert figures["model"]["method"] == "ssnn" and figures["loop"]["tracks"]
    assert figures["parity"]["replay_test"]["passed"]
    assert all(build["passed"] for build in figures["parity"]["replay"].values())
    assert "an SSNN with hidden layers of 8" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.exhaustive
def test_an_onnx_design_builds_and_its_model_file_needs_the_network_no_more(tmp_path):
    (tmp_path / "onnx").mkdir()
    shutil.copy(FIXTURES / "onnx/gru.onnx", tmp_path / "onnx")
    design = shutil.copy(FIXTURES / "design_v1_onnx.toml", tmp_path)
    printed = rtmpc_command("build", design, "-o", tmp_path / "out")
    assert "Does the loop behave? YES" in printed and "passes its replay test" in printed
    shutil.rmtree(tmp_path / "onnx")
    model = ("--model", tmp_path / "out/model.npz")
    rtmpc_command("export", tmp_path / "out/design.toml", *model, "-o", tmp_path / "again")
    assert contents(tmp_path / "again") == contents(tmp_path / "out/c")
