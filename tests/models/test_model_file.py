import json
from pathlib import Path

import numpy as np
import pytest
from support.systems import disturbed

import rtmpc

FIXTURE = Path(__file__).parent.parent / "fixtures" / "model_v1.npz"


@pytest.fixture(scope="module")
def identified():
    u = rtmpc.prms(400, channels=3, hold=4)
    data = rtmpc.Plant(disturbed(), noise=0.02).experiment(u[:, :2], u[:, 2])
    return data, rtmpc.identify(data, "pem", order=3, delay=[0, 1, 0], innovation=True)


def test_a_loaded_model_predicts_and_controls_exactly_as_the_saved_one(identified, tmp_path):
    data, model = identified
    model.save(tmp_path / "a.npz")
    loaded = rtmpc.load_model(tmp_path / "a.npz")
    np.testing.assert_array_equal(loaded.simulate(data), model.simulate(data))
    steps = [rtmpc.MPC(m, backend="casadi").step([0.1, 0.2], 1, 0).u for m in (model, loaded)]
    np.testing.assert_array_equal(*steps)
    loaded.save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


@pytest.mark.parametrize(
    ("name", "x", "u", "expected"),
    [
        ("network_v1", [0.1, 0.2], -0.2, [0.241148, 0.879916, 0.54336]),
        ("network_v1_rnn", [0.5, 0.4, -0.2], -0.1, [0.606902, 0.5, -0.1, 0.5]),
        (
            "onnx_v1",
            [0.1, 0.2, 0.3, 0.4, 21],
            55,
            [-0.14251, 0.11942, 0.368881, -0.0408043, 19.3095, 21],
        ),
    ],
)
def test_networks_of_version_1_open_whole(name, x, u, expected):
    model = rtmpc.load_model(path := FIXTURE.with_stem(name))
    found = np.append(model.f(x, u).full(), model.h(x, u).full())
    np.testing.assert_allclose(found, expected, rtol=2e-5)
    assert model._to_bytes() == path.read_bytes()


def test_version_1_opens_whole():
    model = rtmpc.load_model(FIXTURE)
    assert model.A.tolist() == [[0.5, 0.25], [0, 0]]
    assert model.B.tolist() == [[0, 0.125], [1, 0]]
    assert (model.C.tolist(), model.D.tolist(), model.K.tolist()) == (
        [[2, 0]],
        [[0, 0.75]],
        [[0.0625], [0]],
    )
    assert (model.dt, model.delay, model.order) == (0.2, (1, 0), 2)
    assert (model.u_offset.tolist(), model.y_offset.tolist()) == ([50, 10], [20])
    assert (model.names.drivers, model.names.outputs) == (
        ("Heater (%)", "Room (°C)"),
        ("Temperature",),
    )
    assert model.info == {"method": "pem", "order": 1}
    assert {key: value.tolist() for key, value in vars(model.training).items()} == {
        "driver_range": [[0, 5], [100, 15]],
        "output_range": [[10], [30]],
        "residual": [0.5],
        "innovation": [[0.01]],
        "state_spread": [1.5],
    }


def test_version_2_opens_with_its_plausible_plants(tmp_path):
    model = rtmpc.load_model(FIXTURE.with_name("model_v2.npz"))
    gains = [plant.step_response(200)[-1].item() for plant in (model, *model.plausible)]
    assert len(gains) == 17
    assert [gains[0], gains[1], gains[-1]] == pytest.approx([0.49921465, 0.498746, 0.5000873])
    model.save(tmp_path / "again.npz")
    again = rtmpc.load_model(tmp_path / "again.npz").plausible
    assert [plant.step_response(200)[-1].item() for plant in again] == gains[1:]


def test_damage_never_gives_a_different_model(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "model.npz"
    rtmpc.load_model(FIXTURE).save(path)
    expected = path.read_bytes()
    for at in range(0, len(whole), 7):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                model = rtmpc.load_model(path)
            except rtmpc.Error as error:
                assert "damaged" in str(error)
            else:  # the byte was one that zip files ignore
                assert model._to_bytes() == expected


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_never_run(tmp_path):
    np.savez(
        tmp_path / "m.npz", **dict(np.load(FIXTURE)) | {"A": np.array([Trap(tmp_path / "ran")])}
    )
    with pytest.raises(rtmpc.Error, match="damaged"):
        rtmpc.load_model(tmp_path / "m.npz")
    assert not (tmp_path / "ran").exists()


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "m.npz", rtmpc=json.dumps({"version": 99}))
    with pytest.raises(rtmpc.Error, match=r"version 99.*Upgrade"):
        rtmpc.load_model(tmp_path / "m.npz")


def test_saving_replaces_a_model_but_no_other_file(tmp_path):
    model = rtmpc.load_model(FIXTURE)
    disturbed().save(tmp_path / "m.npz")
    model.save(tmp_path / "m.npz")
    assert rtmpc.load_model(tmp_path / "m.npz").order == 2
    np.savez(tmp_path / "mine.npz", y=[1, 2])
    with pytest.raises(rtmpc.Error, match="left alone"):
        model.save(tmp_path / "mine.npz")
    assert np.load(tmp_path / "mine.npz")["y"].tolist() == [1, 2]


def test_a_predictor_of_version_1_opens_whole():
    model = rtmpc.load_model(FIXTURE.with_name("predictor_v1.npz"))
    assert (model.past, model.horizon, model.info["regularizer"]) == (1, 2, "squared")
    assert (model.A.tolist(), model.B.tolist()) == ([[0, 0], [0.125, 0.5]], [[1], [0.25]])
    assert {key: value.tolist() for key, value in vars(model.outlook).items()} == {
        "response": [[0.125, 0.5, 0.25, 0], [0.0625, 0.25, 0.25, 0.25]],
        "penalty": [[1, 2, 3, 4]],
        "slack": [[0], [0.5], [0], [0]],
        "freedom": [[0.25], [0.75]],
    }
    data = rtmpc.Dataset([0, 4, 0, 0], [8, 0, 0, 0], dt=0.5)
    assert model.simulate(data, warmup=1)[:, 0].tolist() == [8, 4, 3, 2]
