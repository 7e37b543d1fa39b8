"""What a model's outputs can reach, with no load."""

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.reference.daqp import Solver
from rtmpc.backends.reference.ipopt import target_program
from rtmpc.tracking.kinds import TrackingProblem


def nearest_outputs(problem: TrackingProblem, reference: Array, d: Array) -> Array:
    """The steady outputs nearest to ``reference``, or NaN. All are in the user's units."""
    plant, at = problem.plant, problem.layout
    parameters = np.zeros(at.size)
    parameters[at["set_point"]] = plant.y.inward(reference)
    parameters[at["d"]] = np.resize(plant.d.inward(d), len(parameters[at["d"]]))
    if problem.is_condensed:
        qp = problem.target.qp
        found = Solver(qp, qp.ample_iterations).solve(parameters)
        return plant.y.outward(found.values[len(parameters[at["mix"]]) :][: plant.p])
    home = np.zeros(problem.point)
    point = target_program(problem).solve(np.append(parameters, home), home).unknowns
    return plant.y.outward(np.nan if point is None else point[-plant.p :])
