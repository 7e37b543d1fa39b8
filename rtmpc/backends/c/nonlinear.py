"""The constants and the model of a nonlinear controller."""

from typing import Any

import casadi
import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.c.model import ModelCode
from rtmpc.backends.c.text import Tables, literal
from rtmpc.tracking.nonlinear import ELSEWHERE, MATCH_DAMPING, NonlinearProblem


def nonlinear_parts(
    problem: NonlinearProblem, tables: Tables, name: str, acados: bool
) -> dict[str, Any]:
    """Fill in ``tables``, and return what else the templates need."""
    plant, weights, kalman = problem.plant, problem.weights, problem.filter
    n, m, p, nz = plant.n, plant.m, plant.p, plant.n + plant.m
    code = ModelCode(name, tables, nz)
    code.add("f", problem.f, network=problem.model.is_network)
    code.add("h", problem.h, network=problem.model.is_network)
    if problem.learned is not None:
        code.add("g", problem.learned, network=True)

    for kind in ("output", "input", "move", *["state"] * bool(weights.state.any())):
        tables.reals(f"{kind}_weight", _shortest(getattr(weights, kind)))
    if weights.terminal is not None:
        tables.reals("first_terminal", weights.terminal)
    if kalman:
        tables.reals("process_noise", kalman.process_noise)
        tables.reals("sensor_noise", kalman.sensor_noise)
        tables.reals("first_covariance", kalman.covariance)
    if problem.loads.size:
        tables.reals("loads", problem.loads)
    if problem.preview:
        tables.reals("steady_shift", problem.seeking.shift)
    tables.reals("target_weight", problem.seeking.weight)
    slope = _constant_slope(problem.h, nz) if problem.plans_outputs else np.zeros((p, nz))
    if slope is not None:
        tracking = slope.T @ weights.output @ slope + np.pad(
            weights.state, [(0, 0), (0, m), (0, m)]
        )
        if not acados:
            tables.reals("output_slope", slope)
        tables.reals("tracking_weight", _shortest(tracking))
    faces = np.array([face.expression for face in problem.faces])
    first = tables.matrix("limited", faces)
    places = zip(problem.stage_of_row, problem.face_of_row, strict=True)
    tables.indices("place_of_row", [(j + 1) * problem.point + first[face] for j, face in places])
    tables.indices("face_of_row", problem.face_of_row)
    tables.indices("stage_of_row", problem.stage_of_row)
    tables.indices("is_free", list(map(int, problem.is_free)))

    moves = sum(face.kind == "move_limits" for face in problem.faces)
    steady_faces, free = problem.faces[moves:], np.cumsum(problem.is_free)
    target = tables.limits("target", steady_faces, problem.seeking.softness, m)
    horizon = tables.limits("horizon", problem.rows, problem.relaxed, m * int(free[-1]))
    if not horizon["can_relax"]:  # the price of a plan needs it all the same
        tables.reals("horizon_relaxed", problem.relaxed)
    entries = {"target_M": tables.outline("target_M", [m] * len(steady_faces)), "M": 1}
    square = max(nz, n + p) * (max(nz, n + problem.loads.shape[1]) + 1)
    if acados:  # which needs no room in our solver, but some to build its weights in
        horizon, square = (
            horizon | dict.fromkeys(("variables", "capacity"), 1),
            (problem.point + nz) ** 2 + square,
        )
    else:
        entries["M"] = tables.outline("horizon_M", (m * free[problem.stage_of_row]).tolist())
    estimates, single = n + problem.loads.shape[1], tables.precision == "float32"
    macros: dict[str, Any] = {
        "NX": n,
        "NZ": nz,
        "FACES": len(problem.faces),
        "MOVE_FACES": moves,
        "INPUT_FACES": moves + sum(face.kind.startswith("input") for face in problem.faces),
        "INPUT_STAGES": problem.cost.input_stages,
        "IS_LINEAR": problem.is_linear,
        "HAS_FILTER": kalman is not None,
        "HAS_STATE_WEIGHT": weights.state.any(),
        "HAS_TERMINAL": weights.terminal is not None,
        "HAS_LEARNED": problem.learned is not None,
        "FOLLOWS_TARGET": weights.follows_target,
        "GUESSES_INPUT": bool(kalman and problem.model.training),
        "VARIABLES": m * int(free[-1]),
        "HAS_POLYTOPE": any(face.kind.endswith("polytope") for face in problem.faces),
        "PLANS_OUTPUTS": problem.plans_outputs,
        # Whether the cost from any stage on depends on the state alone, not on the input before.
        "CARRIES_NO_INPUT": slope is not None
        and all(problem.is_free)
        and not (weights.move.any() or slope[:, n:].any() or weights.terminal is not None),
        "HAS_MOVE_WEIGHT": weights.move.any(),
        "WEIGHTS_ARE_DIAGONAL": not any(
            np.triu(W, 1).any()
            for W in (weights.output, weights.state, weights.input, weights.move)
        ),
        "OUTPUT_IS_AFFINE": slope is not None,
        "MAY_LACK_SLOPE": code.may_lack_slope,
        "HAS_SCATTERED": code.uses["scattered"],
        "TARGET_PASSES": problem.seeking.passes,
        "TARGET_ITERATIONS": 3 + problem.sqp_iterations,  # a sample; the search goes on in the next
        "SQP_ITERATIONS": problem.sqp_iterations,
    }
    reals = {
        "LARGEST_TERMINAL": 1e12 if problem.options.updatable else weights.largest_terminal,
        "ELSEWHERE": ELSEWHERE,
        "MATCH_DAMPING": MATCH_DAMPING,
    }
    return {
        "before_model": ["algebra.c", *(f"{k}.c" for k in ("tanh", "layers") if code.uses[k])],
        "stiffening": problem.stiffening,
        "functions": code.functions,
        "kernels": [
            "model.c",
            "steady.c",
            "filter.c",
            "riccati.c",
            "plan.c",
            *(["acados.c"] if acados else ["runs.c", "change.c", "sqp.c"]),
        ],
        "problems": {
            "target": target
            | {"max_iterations": 3 * len(steady_faces) + 8, "values": "s->work.target_M"},
            "horizon": horizon | {"max_iterations": problem.max_iterations, "values": "s->work.M"},
        },
        "target_rows": steady_faces,
        "macros": {key: int(value) for key, value in macros.items()}
        | {key: literal(value, tables.precision) for key, value in reals.items()}
        | {"SQRT": "sqrtf" if single else "sqrt"},
        "size": entries
        | {
            "variables": horizon["variables"],
            "output_slope": p * nz if slope is None else 1,
            "x": n,
            "z": nz,
            "point": problem.point,
            "unknowns": problem.point * (problem.cost.horizon + 1),
            "covariance": estimates**2 if kalman else 1,
            "terminal": 1 if weights.terminal is None else nz**2,
            "square": square,
            "small": max(m, p) ** 2,
            "model": code.work,
        },
    }


def _shortest(stages: Array) -> Array:
    """One weight a stage, or one for all where they are alike."""
    return stages if (stages != stages[0]).any() else stages[0]


def _constant_slope(function: Any, columns: int) -> Array | None:
    """The derivatives by the first entries of its argument, if they are the same everywhere."""
    given = casadi.SX.sym("in", function.numel_in(0))
    value = function.expand()(given)
    if not casadi.is_linear(value, given):
        return None
    slope = casadi.jacobian(value, given[:columns])
    return np.array(casadi.evalf(slope)) if slope.is_constant() else None
