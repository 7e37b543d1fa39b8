"""Steady states over the working range, against those that are known in closed form."""

import casadi
import numpy as np
import pytest

import rtmpc
from rtmpc.control.posing import scaled
from rtmpc.ocp.limits import region
from rtmpc.ocp.settings import Limits
from rtmpc.ocp.working_points import working_points


def points(rate, at, inputs, outputs=None, x_unit=1.0, u_unit=1.0):
    """Rows of (x, u), for a plant of one state that is posed in other units."""
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
    ode = casadi.Function("ode", [x, u], [x_unit * rate(x / x_unit, u / u_unit)])
    units = np.array([x_unit, u_unit])
    model = rtmpc.NonlinearModel.from_ode(ode, dt=0.1, operating_point=tuple(at * units))
    limits = Limits(
        input=region("input", 1, inputs and np.multiply(inputs, u_unit)),
        move=region("move", 1, None),
        output=region("output", 1, outputs and np.multiply(outputs, x_unit)),
        state=region("state", 1, None),
        hard=False,
        soft_weight=1e3,
    )
    found = working_points(model, scaled(model, limits)[1], limits)
    return np.reshape(found, (-1, 2)) / units


def tank(level, inflow):
    return inflow - casadi.sqrt(level)


@pytest.mark.parametrize(("x_unit", "u_unit"), [(1, 1), (1e9, 1e-9), (1e-9, 1e4)])
def test_inputs_are_spread_over_their_limits(x_unit, u_unit):
    found = points(tank, (1, 1), (0, 4), None, x_unit, u_unit)
    np.testing.assert_allclose(found, [[u**2, u] for u in (0.6, 2, 3.4)], rtol=1e-7)


def test_the_operating_point_and_points_beyond_limits_are_left_out():
    np.testing.assert_allclose(points(tank, (4, 2), (0, 4), (0, 9)), [[0.36, 0.6]], rtol=1e-7)


def test_outputs_of_an_integrator_are_spread_over_their_limits():
    def cone(level, inflow):
        return (inflow - 1) / (1 + level**2)

    found = points(cone, (1, 1), (0, 2), (0, 10))
    np.testing.assert_allclose(found, [[1.5, 1], [5, 1], [8.5, 1]], rtol=1e-7)
    assert not len(points(cone, (1, 1), (0, 2)))


def test_a_branch_ends_at_its_fold():
    found = points(lambda x, u: u + x - x**3, (1, 0), (-1, 1))  # it folds at u = -0.385
    assert found[:, 1] == pytest.approx([0.7])


def test_without_limits_there_is_no_range():
    assert not len(points(tank, (1, 1), None))
