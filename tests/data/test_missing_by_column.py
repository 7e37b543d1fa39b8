"""A code for "no reading" in one column, which is a true value in another."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from support.command import rtmpc_command

import rtmpc
from rtmpc.project.design_file import read_design
from rtmpc.project.modelling import read_logs

pytestmark = pytest.mark.filterwarnings("ignore::rtmpc.RtmpcWarning")

POWER = np.tile(np.repeat([0.0, 10.0], 20), 3)
TEMP = 25 + signal.lfilter([0, 0.2], [1, -0.95], POWER)


@pytest.fixture(autouse=True)
def _oven(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read = TEMP + 0.02 * np.random.default_rng(0).normal(size=len(TEMP))
    read[[30, 70]], power = 0, np.where(np.arange(len(POWER)) == 50, -9999, POWER)
    rows = np.column_stack([np.arange(len(read)), power, read])
    np.savetxt("oven.csv", rows, delimiter=",", header="time,power,oven temp (C)", comments="")


def assert_mended(data):
    np.testing.assert_array_equal(data.u.ravel(), POWER)
    np.testing.assert_allclose(data.y.ravel(), TEMP, atol=0.1)


@pytest.mark.parametrize("missing", [{"Oven Temp": 0}, {2: [0, 7]}, {"*": 0, "power": -9999}])
def test_other_columns_keep_their_values_and_the_usual_codes(missing):
    assert_mended(rtmpc.read_log("oven.csv", "power", "oven temp", missing=missing))


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        (["oven temp=0"], {"oven temp": [0]}),
        (["2=0,0", "-9999"], {"2": [0, -9999], "*": [-9999]}),
    ],
)
def test_the_flag_is_written_to_a_design_that_reads_the_same(flags, written):
    flags = [f"--missing={flag}" for flag in flags]
    rtmpc_command("init", "oven.csv", "-u", "power", "-y", "oven temp", *flags, "-o", "d.toml")
    design = read_design(Path("d.toml"))
    assert design.data.missing == written
    assert_mended(*read_logs(design.data))


def test_mistakes():
    with pytest.raises(rtmpc.Error, match="no column 'oven tmp'"):
        rtmpc.read_log("oven.csv", "power", 2, missing={"oven tmp": 0})
    with pytest.warns(rtmpc.RtmpcWarning, match="no effect"):
        rtmpc.read_log("oven.csv", "power", 2, missing={"time": 0})
    assert "as in temp=0" in rtmpc_command("inspect", "oven.csv", "--missing", "2=x", fails=True)
