"""Whatever a Problem meets, the input is safe, the status is true, and control comes back."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.systems import A, B, C, bent, first_order, two_by_two

import rtmpc
from rtmpc import Status

GOOD = {"goal": [1.0, 0.8], "root": 1.0, "log": 1.0, "top": 9.0}
BUILDS = {
    "c": {},
    "float32": {"precision": "float32"},
    "casadi": {"backend": "casadi"},
    "acados": {"backend": "acados"},
}


def written():
    problem = rtmpc.Problem(bent(two_by_two()), 8)
    y, (goal, root, log, top) = (
        problem.y,
        (problem.parameter(k, np.size(v)) for k, v in GOOD.items()),
    )
    problem.least_squares([y - goal, 0.5 * problem.du])
    problem.minimize(1e-6 * ca.sqrt(root + problem.u[0] ** 2))
    problem.subject_to(ca.log(log + 1e-3 * y[1] ** 2) <= 50, name="idle")
    problem.subject_to(y[0] + 0.1 * y[0] ** 3 <= top, name="top")
    return problem


@pytest.fixture(scope="module", params=BUILDS)
def mpc(request):
    if request.param == "acados":
        request.getfixturevalue("acados")
    limits = {"input_limits": (-0.9, 1.1), "move_limits": (-0.3, 0.3)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RTMPC_CFLAGS", "-O1")
        return rtmpc.MPC(written(), sqp_iterations=3, **limits, **BUILDS[request.param])


def run(mpc, faulty, reading=None, **spoilt):
    """On a plant whose gain is 20% off, with noise."""
    x, rng, steps = np.zeros(3), np.random.default_rng(0), []
    mpc.reset()
    for k in range(110):
        y = C @ x + 0.002 * rng.normal(size=2)
        y[k % 2] = reading if k in faulty and reading is not None else y[k % 2]
        steps.append(mpc.step(y, parameters=GOOD | (spoilt if k in faulty else {})))
        x = A @ x + 1.2 * B @ steps[-1].u
    u = np.array([step.u for step in steps])
    assert ((u >= -0.9) & (u <= 1.1)).all() and np.abs(np.diff(u, axis=0)).max() <= 0.3 + 1e-6
    assert C @ x == pytest.approx(GOOD["goal"], abs=0.02)
    return steps


@pytest.mark.exhaustive(but=["c"])
def test_each_fault_has_its_status_for_as_long_as_it_lasts(mpc):
    faults = [
        (Status.BAD_MEASUREMENT, {"reading": np.nan}),
        (Status.BAD_REFERENCE, {"goal": [[1, 0.8], [np.nan, 0.8]]}),
        (Status.SOLVER_FAILURE, {"root": -9}),  # NaN from the cost
        (Status.SOLVER_FAILURE, {"log": -9}),  # and from a constraint
        (Status.BAD_MEASUREMENT, {"reading": -1e30}),
        (Status.BAD_REFERENCE, {"top": np.inf}),
    ]
    slow = mpc.backend == "casadi"
    for status, fault in faults[: 4 if slow else None]:
        for faulty in [range(20, 35), range(4)][: 2 - slow]:
            statuses = [step.status for step in run(mpc, faulty, **fault)]
            assert statuses == [status if k in faulty else Status.OK for k in range(110)], fault


@pytest.mark.exhaustive(but=["c"])
def test_a_step_that_fails_follows_the_last_plan(mpc):
    steps = run(mpc, range(2, 5), root=-9)
    assert [step.u for step in steps[2:5]] == pytest.approx(steps[1].plan[1:4], abs=1e-6)
    assert steps[2].residual == steps[2].violation == np.inf and np.isnan(steps[2].prediction).all()


@pytest.mark.exhaustive(but=["c"])
def test_hard_constraints_that_cannot_be_met_and_then_can(mpc):
    steps = run(mpc, range(30, 60), top=0.0)
    assert steps[30].status is Status.INFEASIBLE and {e.name for e in steps[30].softened} == {"top"}
    y = steps[30].prediction[:, 0]
    assert steps[30].violation == pytest.approx((y + 0.1 * y**3).max(), rel=1e-4)
    assert steps[30].u == pytest.approx(steps[29].u - 0.3, abs=1e-4)  # it does all that it can
    assert all(step.ok for step in steps[:30] + steps[50:])
    for step in (step for step in steps[30:60] if step.ok):
        assert step.prediction[:, 0].max() < (2e-4 if mpc.precision == "float32" else 1e-5)


@pytest.mark.exhaustive(but=["c"])
@settings(max_examples=25)
@given(st.lists(st.lists(st.floats(), min_size=7, max_size=7), min_size=1, max_size=4))
def test_no_values_give_an_unsafe_input_or_spoil_the_next_start(mpc, calls):
    if mpc.backend == "casadi":
        calls = calls[:1]
    mpc.reset()
    for values in calls:
        named = {"goal": values[2:4], **dict(zip(("root", "log", "top"), values[4:], strict=True))}
        u = mpc.step(values[:2], parameters=named).u
        assert ((u >= -0.9) & (u <= 1.1)).all()
    mpc.reset([0, 0], 0)
    assert mpc.step([0, 0], parameters=GOOD).ok


def test_ok_is_never_said_of_a_plan_that_breaks_a_hard_constraint():
    """One iteration a sample, with goals that jump about, and a true run of each plan."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    rates = ca.Function("ode", [x, u], [ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1])])
    problem = rtmpc.Problem(rtmpc.NonlinearModel.from_ode(rates, dt=0.3, substeps=1), 10)
    problem.least_squares([problem.x[:2] - problem.parameter("goal", 2), 0.1 * problem.u])
    problem.subject_to(ca.sumsqr(problem.x[:2]) <= 4)
    problem.subject_to(ca.sumsqr(problem.u) <= 4)
    mpc, rng, state, seen = (
        rtmpc.MPC(problem, estimator=None),
        np.random.default_rng(0),
        [0, 0, 0],
        [],
    )
    for goal in np.repeat(rng.normal(0, 3, (40, 2)), 6, axis=0):
        step = mpc.step(state, parameters={"goal": goal})
        run = problem.model.f.mapaccum(10)(state, step.plan.T).full()
        excess = max(np.sum(run[:2] ** 2, axis=0).max(), np.sum(step.plan**2, axis=1).max(), 4) - 4
        assert step.violation == pytest.approx(excess, abs=1e-8) and (excess < 1e-4 or not step.ok)
        state = run[:, 0]
        seen.append(step.ok)
    assert 0.5 < np.mean(seen) < 1


def test_a_cost_that_a_parameter_makes_unbounded_is_a_failure(backend):
    problem = rtmpc.Problem(first_order(), 5)
    problem.minimize(problem.parameter("price") * problem.u)
    mpc = rtmpc.MPC(problem, input_limits=(0, None), estimator=None, backend=backend)
    steps = [mpc.step(0, parameters={"price": price}) for price in (1, -1, 1)]
    assert [step.ok for step in steps] == [True, False, True] and abs(steps[1].u) < 1e-6


def built(problem, **options):
    problem.least_squares(problem.u)
    return rtmpc.MPC(problem, **{"backend": "casadi", "estimator": None} | options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, g: p.minimize(ca.SX.sym("mass") * p.u[0]), "free symbol 'mass'"),
        (lambda p, g: p.subject_to(p.x[0] <= ca.SX.sym("top"), name="a"), "'a' holds the free"),
        (lambda p, g: p.minimize(p.u**2), r"scalar, but has shape \(2, 1\)"),
        (lambda p, g: p.minimize(ca.MX.sym("x")), "SX expression.*MX"),
        (lambda p, g: p.minimize("u**2"), "SX expression"),
        (lambda p, g: p.minimize(np.nan * p.u[0]), "holds NaN"),
        (lambda p, g: p.minimize(p.u[0], terminal=True), "stage N has none"),
        (lambda p, g: p.least_squares(p.x, [1, 2]), "weight has shape"),
        (lambda p, g: p.least_squares(p.x, -1), "negative or indefinite"),
        (lambda p, g: p.least_squares(p.u, p.x[0]), "Put that factor in the residual"),
        (lambda p, g: p.subject_to(p.x[0] - 1), "no comparison"),
        (lambda p, g: p.subject_to(True), "just True"),
        (lambda p, g: p.subject_to(g[0] <= 1), "no state, input or output"),
        (lambda p, g: p.subject_to(p.x[0] >= np.inf), "can never hold"),
        (lambda p, g: p.subject_to(p.x <= 1, penalty=0), "must be positive"),
        (lambda p, g: p.subject_to(p.x <= 1, penalty=g[0]), "must be numbers"),
        (lambda p, g: p.parameter("goal"), "'goal' already"),
        (lambda p, g: p.parameter("a */ b"), "cannot be used in C"),
        (lambda p, g: rtmpc.MPC(p), "has no cost"),
        (lambda p, g: (p.minimize(g[0] * p.u[1]), rtmpc.MPC(p)), "unbounded.*'u2'"),
        (lambda p, g: (p.minimize(-p.y[0]), rtmpc.MPC(p, input_limits=(0, None))), "unbounded"),
        (lambda p, g: (p.subject_to(p.u >= 2), built(p, input_limits=(0, 1))), "no value within"),
        (lambda p, g: built(p, move_weight=1), "move_weight does not apply"),
        (lambda p, g: built(p).step(np.zeros(3)), "'goal' is missing"),
        (lambda p, g: built(p).step(np.zeros(3), parameters={"gaol": 1}), "Did you mean 'goal'"),
        (
            lambda p, g: built(p).step(np.zeros(3), parameters={"goal": [1, 2, 3]}),
            "'goal' has shape",
        ),
        (lambda p, g: built(p).step(np.zeros(3), [1, 2]), "has no reference"),
        (lambda p, g: built(p).margins, "not for a Problem"),
        (
            lambda p, g: rtmpc.MPC(p.model, backend="casadi").step([0, 0], 1, parameters={}),
            "takes a reference",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    problem = rtmpc.Problem(two_by_two(), 4)
    with pytest.raises(rtmpc.Error, match=message):
        mistake(problem, problem.parameter("goal", 2))
