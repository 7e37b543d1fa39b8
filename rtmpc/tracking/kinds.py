"""The kinds of problem. ``is_general`` and ``is_condensed`` tell them apart, for mypy too."""

from typing import TYPE_CHECKING, TypeAlias

from rtmpc.formulation.base import Formulation
from rtmpc.tracking.problem import Tracking

if TYPE_CHECKING:  # at run time these would load CasADi, which is slow
    from rtmpc.formulation.general import GeneralProblem
    from rtmpc.tracking.linear import LinearProblem
    from rtmpc.tracking.nonlinear import NonlinearProblem

    TrackingProblem: TypeAlias = LinearProblem | NonlinearProblem
    AnyProblem: TypeAlias = TrackingProblem | GeneralProblem
else:
    TrackingProblem, AnyProblem = Tracking, Formulation
