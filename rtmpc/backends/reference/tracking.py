"""The stages of the ``casadi`` back end that lead from a reference to a target."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.base import Status
from rtmpc.backends.reference.step import Reference
from rtmpc.tracking.problem import Tracking

Kind = TypeVar("Kind", bound=Tracking)


class TrackingReference(Reference[Kind]):
    @abstractmethod
    def _find_target(self, set_point: Array) -> Status: ...

    def clear(self) -> None:
        super().clear()
        self._set_point: Array | None = None

    def _pose(self) -> tuple[bool, Status]:
        references, status = self._take_reference(), Status.SOLVER_FAILURE
        if self._running and self._set_point is not None:
            status = self._find_target(self._set_point)
        if status is Status.OK and self._problem.preview and references is not None:
            self._look_ahead(references)
        return references is not None, status

    def _take_reference(self) -> Array | None:
        units = self._problem.plant.y
        if not (
            np.abs(self.reference - units.offset) <= self._problem.guards.farthest_reference
        ).all():
            ahead = self._p[self._at["ahead"]]  # the last good ones stand, one sample on
            ahead[:] = np.pad(ahead, (0, len(units.scale)))[len(units.scale) :]
            return None
        references = units.inward(self.reference)
        self._set_point = references[-1]
        return references

    def _look_ahead(self, references: Array) -> None:
        problem, ahead = self._problem, self._p[self._at["ahead"]]
        # Where the last reference is out of reach, those near it give way with it.
        set_point, reached = references[-1], (problem.steady @ self._p)[problem.plant.m :]
        apart, gave = np.abs(references - set_point).max(axis=1), np.abs(reached - set_point).max()
        share = np.minimum(apart, gave) / (gave or 1.0)
        ahead[:] = np.clip(
            references - set_point - share[:, None] * (reached - set_point),
            np.minimum(problem.target_limits[0] - reached, 0),
            np.maximum(problem.target_limits[1] - reached, 0),
        ).ravel()
