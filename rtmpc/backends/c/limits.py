"""The tables behind codegen/kernels/limits.c, which lets firmware tighten limits."""

from collections.abc import Sequence

import numpy as np

from rtmpc.backends.c.text import Tables, inward
from rtmpc.ocp.qp import Row
from rtmpc.ocp.resolution import check_precision, lowest_level, rounding_band
from rtmpc.ocp.scaled import Units
from rtmpc.tracking.problem import Problem


def limits_states(problem: Problem) -> bool:
    return bool(np.isfinite([problem.limits.state.low, problem.limits.state.high]).any())


def level_tables(problem: Problem, tables: Tables) -> dict[str, int]:
    """Fill in the tables for the rounding of inputs, and return its macros."""
    inputs, step = problem.limits.input, problem.options.resolution
    tables.reals("u_band", rounding_band(inputs, problem.plant.u.scale))
    if step is not None:
        check_precision(inputs, step, tables.precision)
        tables.reals("u_step", step)
        tables.reals("u_origin", lowest_level(inputs))
    return {"HAS_LEVELS": int(step is not None)}


def limit_tables(problem: Problem, target: Sequence[Row], tables: Tables) -> dict[str, int]:
    """Fill in ``tables``, and return the macros that say where things lie in them."""
    plant, limits = problem.plant, problem.limits
    kinds = {
        "input": (limits.input, plant.u),
        "move": (limits.move, Units(np.zeros(plant.m), plant.u.scale)),
        "output": (limits.output, plant.y),
    }
    if limits_states(problem):
        kinds["state"] = (limits.state, plant.x)
    regions, units = zip(*kinds.values(), strict=True)
    low, high = (np.concatenate([vars(each)[side] for each in regions]) for side in ("low", "high"))
    for side, values in zip(("low", "high"), inward(low, high, tables.precision), strict=True):
        tables.reals(f"bound_{side}", values)
    for part in ("offset", "scale"):
        tables.reals(f"bound_{part}", np.concatenate([vars(each)[part] for each in units]))

    bounds = [(f"{kind}_limits", i) for kind in kinds for i in range(len(kinds[kind][0].low))]
    edges = [(row.kind, row.channel, row.low, row.high) for row in (*problem.rows, *target)]
    macros = {"BOUNDS": len(bounds), "AHEAD_EDGES": len(edges)}
    edges += [("output_limits", i, a, b) for i, (a, b) in enumerate(problem.target_limits.T)]
    macros["INPUT_EDGES"] = len(edges)
    for kind in ("input", "move"):
        inner = kinds[kind][0].inward(kinds[kind][1])[0]
        edges += [(f"{kind}_limits", i, inner.low[i], inner.high[i]) for i in range(plant.m)]
    tables.reals("edge_low", [edge[2] for edge in edges])
    tables.reals("edge_high", [edge[3] for edge in edges])
    number = {bound: i for i, bound in enumerate(bounds)}
    tables.indices(
        "bound_of_edge",
        [
            number.get(e[:2], len(bounds)) if np.isfinite(e[2:]).any() else len(bounds)
            for e in edges
        ],
    )
    return macros | {"EDGES": len(edges)}
