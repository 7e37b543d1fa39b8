"""The constants and the model of a nonlinear controller."""

from typing import Any

import numpy as np

from rtmpc.backends.c_model import ModelCode
from rtmpc.backends.c_text import Tables, literal
from rtmpc.problem.nonlinear import ELSEWHERE, MATCH_DAMPING, NonlinearProblem

_TARGET_ITERATIONS = 8  # a sample; the search goes on in the next


def nonlinear_parts(
    problem: NonlinearProblem, tables: Tables, name: str, acados: bool
) -> dict[str, Any]:
    """Fill in ``tables``, and return what else the templates need."""
    plant, weights, kalman = problem.plant, problem.weights, problem.filter
    n, m, p, nz = plant.n, plant.m, plant.p, plant.n + plant.m
    code = ModelCode(name, tables, nz)
    code.add("f", problem.f, network=problem.model.is_network)
    code.add("h", problem.h, network=problem.model.is_network)

    for kind in ("output", "input", "move", *["state"] * bool(weights.state.any())):
        stages = getattr(weights, kind)
        tables.reals(f"{kind}_weight", stages if (stages != stages[0]).any() else stages[0])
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
    tables.matrix("limited", np.array([face.expression for face in problem.faces]))
    tables.indices("face_of_row", problem.face_of_row)
    tables.indices("stage_of_row", problem.stage_of_row)
    tables.indices("is_free", list(map(int, problem.is_free)))

    moves = sum(face.kind == "move_limits" for face in problem.faces)
    steady_faces, free = problem.faces[moves:], np.cumsum(problem.is_free)
    target = tables.limits("target", steady_faces, problem.seeking.softness, m)
    horizon = tables.limits("horizon", problem.rows, problem.relaxed, m * int(free[-1]))
    if not horizon["can_relax"]:  # the price of a plan needs it all the same
        tables.reals("horizon_relaxed", problem.relaxed)
    entries = [tables.outline("target_M", [m] * len(steady_faces))]
    square = max(nz, n + p) * (max(nz, n + problem.loads.shape[1]) + 1)
    if acados:  # which needs no room in our solver, but some to build its weights in
        horizon, square = (
            horizon | dict.fromkeys(("variables", "capacity"), 1),
            (problem.point + nz) ** 2 + square,
        )
    else:
        entries.append(tables.outline("horizon_M", (m * free[problem.stage_of_row]).tolist()))
        inputs, move = problem.guards.input_region, problem.limits.move
        inner = [inputs.low, inputs.high, move.low / plant.u.scale, move.high / plant.u.scale]
        tables.reals("inner_limits", np.column_stack(inner))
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
        "FOLLOWS_TARGET": weights.follows_target,
        "GUESSES_INPUT": bool(kalman and problem.model.training),
        "HAS_DENSE": code.uses["dense"],
        "HAS_SCATTERED": code.uses["scattered"],
        "TARGET_PASSES": problem.seeking.passes,
        "TARGET_ITERATIONS": max(_TARGET_ITERATIONS, problem.sqp_iterations),
        "SQP_ITERATIONS": problem.sqp_iterations,
    }
    reals = {
        "LARGEST_TERMINAL": weights.largest_terminal,
        "ELSEWHERE": ELSEWHERE,
        "MATCH_DAMPING": MATCH_DAMPING,
    }
    return {
        "before_model": ["layers.c"] * code.uses["layers"],
        "functions": code.functions,
        "kernels": [
            "model.c",
            "steady.c",
            "filter.c",
            "riccati.c",
            "plan.c",
            "acados.c" if acados else "sqp.c",
        ],
        "problems": {
            "target": target | {"max_iterations": 4 * len(steady_faces) + 20},
            "horizon": horizon | {"max_iterations": problem.max_iterations},
        },
        "macros": {key: int(value) for key, value in macros.items()}
        | {key: literal(value, tables.precision) for key, value in reals.items()}
        | {"SQRT": "sqrtf" if single else "sqrt"},
        "size": {
            "x": n,
            "z": nz,
            "point": problem.point,
            "unknowns": problem.point * (problem.cost.horizon + 1),
            "covariance": estimates**2 if kalman else 1,
            "terminal": 1 if weights.terminal is None else nz**2,
            "square": square,
            "small": max(m, p) ** 2,
            "M": max(entries),
            "model": code.work,
        },
    }
