"""The Python file that a design names for its cost and constraints."""

from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.ocp.problem import Problem
from rtmpc.project.design import ProblemSection
from rtmpc.runtime.script import bundled_files, call, located, running


def load_problem(section: ProblemSection, model: LinearModel | NonlinearModel) -> Problem:
    path = located(section.source, "problem")
    with running(path) as defined:
        problem = call(
            defined,
            "problem",
            "(model) that returns an rtmpc.Problem",
            section.arguments or {},
            model,
        )
        if not isinstance(problem, Problem):
            raise Error(f"problem() must return an rtmpc.Problem, but gave {problem!r}.")
        if problem.model is not model:
            raise Error("problem(model) must write its Problem on the model that it is given.")
        return problem


def signal(section: ProblemSection, name: str, t: Array) -> Any:
    """What the file's ``parameters`` or ``disturbances`` gives for these times, or None."""
    with running(located(section.source, "problem")) as defined:
        return defined[name](np.array(t)) if callable(defined.get(name)) else None


def bundled_problems() -> list[str]:
    return list(bundled_files("problem"))
