"""The same plant in other units gives the same closed loop.

Each case is posed in its own units and in units drawn from a seed, in which every channel has
its own factor from 1e-9 to 1e9 and its own zero. The plant is always simulated in its own units.
"""

from dataclasses import dataclass, field, replace

import casadi
import numpy as np
import pytest

import rtmpc
from rtmpc.ocp.scaled import Units

STEPS = 20


@dataclass(frozen=True)
class Case:
    """x(k+1) = A x + B (u, d) and y = C x, or else dx/dt = rate(x, (u, d)) and y = C x."""

    C: list
    goals: list  # one reference for each half of the run
    A: list | None = None
    B: list | None = None
    rate: object = None
    at: tuple | None = None  # the steady (x, (u, d)) that the run starts from
    is_given: bool = True  # whether the model is told of that
    nd: int = 0
    limits: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def but(self, options=None, **limits):
        return replace(self, limits=self.limits | limits, options=options or {})

    @property
    def home(self):
        at = self.at or [np.zeros(size) for size in np.shape(self.B)]
        return tuple(np.array(each, float) for each in at)


def tanks(x, u):
    return [u[0] + 0.2 * u[1] - casadi.sqrt(x[0]), casadi.sqrt(x[0]) - 0.5 * casadi.sqrt(x[1])]


def mixer(x, u):
    pressure = u[0] - 0.5 * x[0] / (1 + 0.1 * x[0] ** 2) ** 0.25 + 0.1 * x[1]
    return [pressure, u[1] * (2 - x[1]) - 0.3 * x[0] * x[1]]


def pendulum(x, u):
    return [x[1], casadi.sin(x[0]) - 0.2 * x[1] + u[0]]


def cone(x, u):
    return [(u[0] - 1) / (1 + 0.1 * x[0] ** 2)]


ONE = {"input": (-1, 1.5)}
LAG = Case([[0, 1]], [1, -3], [[0.8, 0], [0.1, 0.9]], [[0.3, 0.1], [0, 0.05]], nd=1, limits=ONE)
PAIR = Case(
    [[1, 0.3], [-0.2, 1]], [[1, -0.5], [-2, 3]], [[0.9, 0.05], [0, 0.7]], [[0.2, 0.1], [-0.1, 0.4]]
)
CART = Case([[1, 0]], [1, -2], [[1, 0.2], [0, 1]], [[0.02], [0.2]], limits=ONE)
UNSTABLE = Case([[1, 0]], [0.2, -0.3], [[1.02, 0.2], [0.2, 1.02]], [[0.02], [0.2]], limits=ONE)
DELAY = Case([[0, 0, 0, 1]], [1, -3], np.eye(4, k=-1) + np.diag([0, 0, 0, 0.8]), 0.3 * np.eye(4, 1))
SPARE = Case([[1, 1]], [1, -6], [[0.9, 0], [0, 0.6]], [[0.2, 0], [0, 0.3]], limits=ONE)
UNREACHED = Case([[1, 0]], [1, -1], [[0.8, 0.1], [0, 0.7]], [[0.3, 0], [0, 0.5]], nd=1, limits=ONE)
APART = Case(np.eye(2), [[1, -0.5], [-2, 3]], [[0.9, 0], [0, 0.7]], [[0.2, 0], [0, 0.4]])
TANKS = Case([[0, 1]], [5, 3], rate=tanks, at=([1, 4], [1, 0]), nd=1, limits={"input": (0.2, 2)})
MIXER = Case(np.eye(2), [[1, 1.2], [2, 1]], rate=mixer, at=([0, 2], [-0.2, 1]))
PENDULUM = Case([[1, 0]], [0.3, -0.4], rate=pendulum, at=([0, 0], [0]), limits=ONE)
CONE = Case([[1]], [2, 0.5], rate=cone, at=([1], [1]), limits={"input": (0, 3), "output": (0, 4)})
STATE = {"estimator": None}

CASES = {
    "lag": LAG,
    "lag, all limits": LAG.but(move=(-0.2, 0.3), output=(-1, 0.8), state=([-2, -3], [1.2, 3])),
    "lag, hard limits": LAG.but({"hard_limits": True}, output=(-1, 0.8)),
    "lag, state measured": LAG.but(STATE, output=(-1, None)),
    "lag, no limits": LAG.but(input=None),
    "lag, one limit": LAG.but(input=(-1, None)),
    "lag, moves only": LAG.but(input=None, move=(-0.2, 0.2)),
    "lag, outputs only": LAG.but(input=None, output=(-1, 0.8)),
    "pair": PAIR.but(input=([-1, -2], [1, 1]), output=([-1, None], [2, 2])),
    "pair, polytope": PAIR.but(input=(-1, 1), polytope=([[1, 1], [-1, 2]], [0.8, 1.5])),
    "pair, one input limited": PAIR.but(input=([-1, None], [1, None])),
    "pair, no limits": PAIR,
    "two plants, moves only": APART.but(move=(-0.3, 0.3)),
    "cart": CART,
    "cart, all limits": CART.but(move=(-0.5, 0.5), output=(-3, 3), state=([-5, -0.8], [5, 0.8])),
    "cart, no limits": CART.but(input=None),
    "unstable": UNSTABLE,
    "unstable, state measured": UNSTABLE.but(STATE, output=(-1, 1)),
    "dead time": DELAY.but(**ONE),
    "spare input": SPARE,
    "spare input, no limits": SPARE.but(input=None),
    "unreached state": UNREACHED,
    "unreached state, measured": UNREACHED.but(STATE),
    "tanks": TANKS,
    "tanks, all limits": TANKS.but(move=(-0.2, 0.2), output=(1, 4.5), state=(0.3, 9)),
    "tanks, state measured": TANKS.but(STATE),
    "tanks, no limits": TANKS.but(input=None),
    "mixer": MIXER.but(input=([-0.5, 0.1], [2, 2])),
    "mixer, searched": replace(
        MIXER.but(input=([-0.5, 0.1], [2, 2]), output=(-1, 4)), is_given=False
    ),
    "pendulum": PENDULUM,
    "pendulum, searched": replace(PENDULUM.but(state=(-1, 1)), is_given=False),
    "cone": CONE,
    "cone, searched": replace(CONE, is_given=False),
    "tank, searched blindly": Case(
        [[1]],
        [2, 0.5],
        rate=lambda x, u: [u[0] - casadi.sqrt(x[0])],
        at=([1], [1]),
        is_given=False,
        limits={"input": (0.2, 2)},
    ),
}


def draw(case, seed, shift=300.0):
    """Units for x, (u, d) and y. With no seed, the case's own."""
    rng, sizes = np.random.default_rng(seed), [*map(len, case.home), len(case.C)]
    if seed is None:
        return [Units(np.zeros(size), np.ones(size)) for size in sizes]
    units = []
    for size in sizes:
        scale = 10.0 ** np.clip(rng.uniform(-11, 11, size), -9, 9)
        zero = shift * rng.uniform(-1, 1, size) * 10.0 ** rng.integers(-2, 1, size)
        units.append(Units(zero * scale, scale))
    if case.rate is None:  # the state of a linear model is a deviation
        units[0] = Units(np.zeros(sizes[0]), units[0].scale)
    return units


def model_of(case, x, v, y):
    C = y.scale[:, None] * np.array(case.C) / x.scale
    if case.rate is None:
        A, B = x.scale[:, None] * case.A / x.scale, x.scale[:, None] * case.B / v.scale
        return rtmpc.LinearModel(
            A, B, C, dt=1.0, u_offset=v.offset, y_offset=y.offset, disturbances=case.nd
        )
    state, drivers = casadi.SX.sym("x", len(x.scale)), casadi.SX.sym("v", len(v.scale))
    own = (state - x.offset) / x.scale, (drivers - v.offset) / v.scale
    return rtmpc.NonlinearModel.from_ode(
        casadi.Function("ode", [state, drivers], [casadi.vertcat(*case.rate(*own)) * x.scale]),
        casadi.Function("h", [state], [casadi.mtimes(C, state - x.offset) + y.offset]),
        dt=0.3,
        substeps=1,
        disturbances=case.nd,
        operating_point=(x.outward(case.home[0]), v.outward(case.home[1]))
        if case.is_given
        else None,
    )


def limits_of(case, x, u, y):
    kinds = {"input": u, "move": Units(0 * u.offset, u.scale), "output": y, "state": x}
    found = {}
    for kind, sides in case.limits.items():
        if kind == "polytope":
            F = sides[0] / u.scale
            found["input_polytope"] = F, sides[1] + F @ u.offset
        elif sides is not None:
            found[f"{kind}_limits"] = [
                kinds[kind].outward(np.where(np.isnan(side), endless, side))
                for side, endless in zip(
                    (np.array(side, float) for side in sides), (-np.inf, np.inf), strict=True
                )
            ]
    return found


def loop(case, units, **options):
    """The inputs in the case's own units, and the statuses, under a load, noise and faults."""
    x, v, y = units
    m = len(v.scale) - case.nd
    u, d = (Units(v.offset[part], v.scale[part]) for part in (slice(m), slice(m, None)))
    mpc = rtmpc.MPC(model_of(case, *units), **limits_of(case, x, u, y), **case.options, **options)
    plant, rng = model_of(case, *draw(case, None)), np.random.default_rng(0)
    state, drivers = case.home
    sensor, C = (x, np.eye(len(state))) if "estimator" in case.options else (y, np.array(case.C))
    mpc.reset(sensor.outward(C @ state), u.outward(drivers[:m]), *[d.offset] * bool(case.nd))
    inputs, statuses = [], []
    for k in range(STEPS):
        seen = C @ state + 1e-3 * rng.standard_normal(len(C))
        seen[0] += {3: np.nan, 7: 1e25}.get(k, 0)
        goal, disturbance = case.goals[2 * k // STEPS], np.full(case.nd, 0.3 * (k > 5))
        given = d.outward(disturbance) if case.nd else None
        step = mpc.step(sensor.outward(seen), y.outward(np.array(goal)), given)
        inputs.append(u.inward(step.u))
        statuses.append(step.status)
        state = plant._advance(state, np.append(inputs[-1] + 0.05 * (k > 13), disturbance))
    return np.array(inputs), statuses


def assert_same(run, other, tolerance):
    assert run[1] == other[1]
    assert run[1].count(rtmpc.Status.OK) == STEPS - 2
    assert (np.abs(run[0] - other[0]) / np.ptp(run[0], axis=0)).max() < tolerance


def same_in_other_units(name, seeds, tolerance=1e-6, shift=300.0, **options):
    case = CASES[name]
    own = loop(case, draw(case, None), **options)
    for seed in seeds:
        units = draw(case, [seed, list(CASES).index(name)], shift)
        assert_same(own, loop(case, units, **options), tolerance)


@pytest.mark.exhaustive(but=["lag, state measured"])
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].rate is None])
def test_a_linear_loop_is_the_same_in_any_units(name):
    same_in_other_units(name, range(2), backend="casadi")


@pytest.mark.exhaustive(but=["tank, searched blindly"])
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].rate])
def test_a_nonlinear_loop_is_the_same_in_any_units(name):
    same_in_other_units(name, range(1), backend="casadi")


@pytest.mark.exhaustive(but=["float64-1e-06-300-cart, all limits"])
@pytest.mark.parametrize("name", ["cart, all limits", "tanks, all limits"])
@pytest.mark.parametrize(
    ("precision", "tolerance", "shift"), [("float64", 1e-6, 300), ("float32", 1e-3, 3)]
)
def test_the_c_is_the_same_in_any_units(name, precision, tolerance, shift):
    same_in_other_units(name, range(1), tolerance, shift, backend="c", precision=precision)


@pytest.mark.exhaustive(but=["<lambda>0-1e+20"])
@pytest.mark.parametrize("endless", [1e6, 1e20, 1e30])
@pytest.mark.parametrize(
    "opened",
    [
        lambda far: LAG.but(input=(-far, far)),
        lambda far: LAG.but(input=(-1, far)),
        lambda far: LAG.but(input=(-far, far), move=(-0.2, 0.2), output=(-1, far)),
        lambda far: PAIR.but(input=([-1, -far], [1, far])),
        lambda far: CART.but(output=(-far, far)),
    ],
)
def test_a_huge_limit_on_a_plant_that_works_near_one_is_no_limit(opened, endless):
    runs = [
        loop(opened(far), draw(opened(far), None), backend="casadi") for far in (np.inf, endless)
    ]
    assert_same(*runs, 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_given", [True, False])
def test_a_huge_limit_does_not_move_the_operating_point(is_given):
    case = replace(TANKS, is_given=is_given)
    mpc = rtmpc.MPC(model_of(case, *draw(case, None)), input_limits=(0, 1e6), backend="casadi")
    np.testing.assert_allclose(mpc.operating_point[0], [1, 4])


def test_the_search_stays_near_once_the_model_belies_a_huge_limit():
    case = replace(MIXER, is_given=False)
    mpc = rtmpc.MPC(model_of(case, *draw(case, None)), input_limits=(-1e6, 1e6), backend="casadi")
    assert np.abs(mpc.operating_point).max() < 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_point_that_is_not_steady_is_noticed_in_any_units(unit):
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
    model = rtmpc.NonlinearModel(casadi.Function("f", [x, u], [0.9 * x + 0.1 * unit * u**2]), dt=1)
    assert model.linearize(4 * unit, 2).B[0, 0] == pytest.approx(0.4 * unit)
    with (
        pytest.warns(match="no steady")
        if unit < 1
        else pytest.raises(rtmpc.Error, match="no steady")
    ):
        model.linearize(3 * unit, 2)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_empty_polytope_is_refused_in_any_units(unit):
    model = rtmpc.LinearModel(0.9, 0.1 / unit, 1, dt=1)
    with pytest.raises(rtmpc.Error, match="No input meets both"):
        rtmpc.MPC(model, input_limits=(0, unit), input_polytope=([[-1]], [-2 * unit]))
