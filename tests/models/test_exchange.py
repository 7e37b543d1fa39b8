"""To and from SciPy and python-control, checked by their own simulations."""

import control
import numpy as np
import pytest
from scipy import signal
from support.systems import A, B, C

import rtmpc

U = rtmpc.prms(40, channels=2, hold=3)


def test_both_simulate_our_model_alike_and_give_it_back():
    model = rtmpc.LinearModel(A, B, C, dt=0.5, delay=[0, 2], inputs=["heat"], disturbances=["wind"])
    u = np.vstack([[0, 0], U])
    ours = model.simulate(rtmpc.Dataset(u[:, 0], u, 0.5, d=u[:, 1]), warmup=0)
    np.testing.assert_allclose(signal.dlsim(model.to_scipy(), u)[1], ours, atol=1e-12)
    np.testing.assert_allclose(
        control.forced_response(model.to_control(), U=u.T).y.T, ours, atol=1e-12
    )
    back = rtmpc.LinearModel.from_system(model.to_control(), disturbances=["wind"], y_offset=3)
    assert (back.names, back.dt, back.y_offset[0]) == (model.names, 0.5, 3)
    for each in (back, rtmpc.LinearModel.from_system(model.to_scipy())):
        np.testing.assert_array_equal(each.step_response(20), model.step_response(20))


@pytest.mark.parametrize("system", [control.tf([2], [5, 1]), signal.lti([2], [5, 1])])
def test_a_continuous_system_is_sampled(system):
    response = rtmpc.LinearModel.from_system(system, dt=0.5).step_response(20).ravel()
    np.testing.assert_allclose(response, 2 * (1 - np.exp(-0.1 * np.arange(20))), atol=1e-12)
    with pytest.raises(rtmpc.Error, match="no sample period"):
        rtmpc.LinearModel.from_system(system)


def test_mistakes():
    with pytest.raises(rtmpc.Error, match="a tuple arrived"):
        rtmpc.LinearModel.from_system((A, B, C))
    with pytest.raises(rtmpc.Error, match=r"sampled every 0\.1 s, but dt is 1"):
        rtmpc.LinearModel.from_system(control.ss(A, B, C, 0, 0.1), dt=1)
