"""What a model's outputs can reach, with no load."""

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.reference.daqp import Solver
from rtmpc.backends.reference.ipopt import target_program
from rtmpc.tracking.linear import LinearProblem
from rtmpc.tracking.nonlinear import NonlinearProblem
from rtmpc.tracking.problem import Problem


def nearest_outputs(problem: Problem, reference: Array, d: Array) -> Array:
    """The steady outputs nearest to ``reference``, or NaN. All are in the user's units."""
    plant, at = problem.plant, problem.layout
    parameters = np.zeros(at.size)
    parameters[at["aim"]] = plant.y.inward(reference)
    parameters[at["d"]] = np.resize(plant.d.inward(d), len(parameters[at["d"]]))
    if isinstance(problem, LinearProblem):
        qp = problem.target.qp
        found = Solver(qp, qp.ample_iterations).solve(parameters)
        return plant.y.outward(found.values[len(parameters[at["mix"]]) :][: plant.p])
    assert isinstance(problem, NonlinearProblem)
    home = np.zeros(problem.point)
    point = target_program(problem).solve(np.append(parameters, home), home).unknowns
    return plant.y.outward(np.nan if point is None else point[-plant.p :])
