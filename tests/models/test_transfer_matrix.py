"""Matrices of transfer functions, checked path by path against SciPy."""

import control
import numpy as np
import pytest
from scipy import signal

import rtmpc

GAINS, LAGS = np.array([[1.3, -0.9], [0.6, 1.9]]), np.array([[1.7, 2.1], [1.1, 1.4]])
DT = 0.1


def sampled(numerator, denominator):
    b, a, _ = signal.cont2discrete((numerator, denominator), DT)
    return np.trim_zeros(b[0], "f"), a


def matrix(shared, discrete, units=1.0):
    """Each path has a lag of its own and the ``shared`` poles; a discrete one also a delay."""
    b, a = ([[None, None], [None, None]] for _ in range(2))
    for i, j in np.ndindex(2, 2):
        b[i][j], a[i][j] = [GAINS[i, j]], np.polymul(shared, [LAGS[i, j], 1])
        if discrete:
            b[i][j], a[i][j] = sampled(b[i][j], a[i][j])
            a[i][j] = np.append(a[i][j], np.zeros(i + 2 * j))
        b[i][j] = np.multiply(b[i][j], units ** (i - j))
    return control.tf(b, a, DT * discrete)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shared", [[1], [1, 0], [1, 0, 0], [3, -1], [1, 0, 1]])
def test_shared_poles_appear_once_an_output_whatever_the_units(shared, discrete):
    plain = matrix(shared, discrete)
    model = rtmpc.LinearModel.from_system(matrix(shared, discrete, 1e7), dt=DT)
    assert (np.abs(np.linalg.eigvals(model.A)) > 0.999).sum() == 2 * (len(shared) - 1)
    for i, j in np.ndindex(2, 2):
        path = plain.num[i][j], plain.den[i][j]
        true = signal.dstep((*(path if discrete else sampled(*path)), DT), n=60)[1][0].ravel()
        found = model.step_response(60)[:, i, j] / 1e7 ** (i - j)
        np.testing.assert_allclose(found, true, atol=1e-6 * np.abs(true).max())


def test_one_level_fed_by_two_pumps_is_controlled():
    tank = control.tf([[[1], [-0.5]]], [[[2, 1, 0], [1, 0]]])
    model = rtmpc.LinearModel.from_system(tank, dt=DT)
    assert model.order == 2
    mpc = rtmpc.MPC(model, input_limits=(-1, 1), backend="casadi")
    rng, flow, level = np.random.default_rng(0), 0.0, 0.0
    for _ in range(400):
        u = mpc.step(level + 1e-3 * rng.normal(), 1).u
        level += DT * (flow - 0.55 * u[1] - 0.1)
        flow += DT * (1.1 * u[0] - flow) / 2
    assert level == pytest.approx(1, abs=0.01)


def test_empty_and_direct_paths():
    system = control.tf([[[0], [2]], [[1, 3], [1]]], [[[1], [1]], [[1, 1], [1, 1]]])
    model = rtmpc.LinearModel.from_system(system, dt=DT)
    assert model.order == 1
    np.testing.assert_allclose(
        model.step_response(300)[[0, -1]], [[[0, 2], [1, 0]], [[0, 2], [3, 1]]], atol=1e-9
    )


@pytest.mark.parametrize(
    "system",
    [
        control.tf([[[1], [1, 0, 1]]], [[[1, 1], [1, 1]]]),
        control.tf([1, 0, 1], [1, 1], DT),
        signal.lti([1, 0, 1], [1, 1]),
    ],
)
def test_improper_ones_are_refused(system):
    with pytest.raises(rtmpc.Error, match="to output 0 is improper"):
        rtmpc.LinearModel.from_system(system, dt=DT)
