"""The kinds of tracking problem. ``is_condensed`` tells them apart, for a type checker too."""

from typing import TYPE_CHECKING, TypeAlias

from rtmpc.tracking.problem import Problem

if TYPE_CHECKING:  # at run time the nonlinear one would load CasADi, which is slow
    from rtmpc.tracking.linear import LinearProblem
    from rtmpc.tracking.nonlinear import NonlinearProblem

    TrackingProblem: TypeAlias = LinearProblem | NonlinearProblem
else:
    TrackingProblem = Problem
