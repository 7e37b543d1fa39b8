"""More data for a network, where the log is too short to settle it.

Networks that fit a short log equally well disagree beyond it, each in a way of its own. The median
of many unlike ones errs far less than any. So it is run on inputs like the logged ones, and those
runs join the data that the one network is fitted to.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification.neural.free_run import FreeRun
from rtmpc.identification.neural.initial_weights import linear_only, seeded
from rtmpc.identification.neural.shooting import Fitting, seconds_an_iteration, segments
from rtmpc.identification.neural.trainer import Trained, Trainer
from rtmpc.identification.realisation import Realisation, Record
from rtmpc.identification.scoring import size
from rtmpc.models.architecture import Architecture

_ITERATIONS, _MOST_ROUNDS = 100, 10
_RUNS, _LONGEST = 8, 1000  # that join the data, and their samples
_DRAWS = 3  # of inputs, for each run that is kept


@dataclass(eq=False)
class Committee:
    """Every network starts as ``linear``, which was started on ``started_on``."""

    linear: Realisation
    started_on: Sequence[Record]
    radius: float
    seed: int
    in_parallel: Callable[[Iterable[Callable[[], Any]]], list[Any]]
    size: int = 0

    def taught(
        self, shape: Architecture, records: Sequence[Record], expected: float, seconds: float
    ) -> Trained | None:
        """A network of this ``shape``, if it fits ``records`` within the ``expected`` error."""
        own, kinds = FreeRun(shape), _kinds(shape)
        a_member = _ITERATIONS * seconds_an_iteration(own, sum(len(r.y) for r in records))
        rounds = min(int(seconds / a_member / len(kinds)), _MOST_ROUNDS)
        if rounds < 2:
            return None
        runs = [(FreeRun(kind), share) for kind, share in kinds]
        self.in_parallel(run.compile for run in [own, *(run for run, _ in runs)])
        decay = min(expected**2 / 4, 1e-3)
        members = self.in_parallel(
            [
                self._training(run, number, records, [share * decay])
                for number, (run, share) in enumerate(runs * rounds)
            ]
        )
        usual = float(np.median([member.trained for member in members]))
        members = [each for each in members if each.trained <= max(expected, 1.5 * usual)]
        self.size = len(members)
        more = [*records, *_agreed_runs(members, records, np.random.default_rng(self.seed))]
        pupils = self.in_parallel(
            [self._training(own, number, more, [decay / 10, decay / 100]) for number in range(2)]
        )
        pupil = min(pupils, key=lambda each: each.trained)
        fitting = Fitting(own, segments(records), self.radius)
        point = fitting.at(pupil.point.theta, pupil.point.starts[: len(fitting.parts)])
        error = size(point.errors)
        return replace(pupil, point=point, trained=error) if error < expected else None

    def _training(
        self, run: FreeRun, number: int, records: Sequence[Record], decays: Sequence[float]
    ) -> Callable[[], Trained]:
        rng = np.random.default_rng([self.seed, number])
        theta, states = seeded(run.shape, self.linear, self.started_on, rng)
        fitting = Fitting(run, segments(records), self.radius)
        trainer = Trainer(fitting, linear_only(run.shape, theta), [], _ITERATIONS, np.inf)
        return lambda: list(trainer.path(trainer.started(theta, states), decays, rng))[-1]


def _kinds(shape: Architecture) -> list[tuple[Architecture, float]]:
    """Members' shapes, each with its share of the weight decay. Kinks suit limits and overflows."""
    narrow = tuple(max(width // 2, 2) for width in shape.hidden)
    return [
        (replace(shape, hidden=narrow, activation="relu"), 0.1),
        (replace(shape, hidden=narrow, activation="elu"), 0.3),
        (replace(shape, activation="relu"), 1.0),
        (replace(shape, activation="softplus"), 0.1),
    ]


def _agreed_runs(
    members: Sequence[Trained], records: Sequence[Record], rng: np.random.Generator
) -> list[Record]:
    """Runs of the members' median: those that stay best within the logged outputs."""
    v, y = np.vstack([r.v for r in records]), np.vstack([r.y for r in records])
    runs = []
    for _ in range(_DRAWS * _RUNS):
        drivers = _like(v, rng)[:_LONGEST]
        # At the same row of the log, all the members' states mean the same.
        row = int(np.argmin(np.sum((v - drivers[0]) ** 2, axis=1) + 0.1 * rng.random(len(v))))
        each = [m.run(m.point.theta, m.point.states[row], drivers).y for m in members]
        runs.append(Record(drivers, np.median(np.nan_to_num(each, nan=1e6), axis=0)))

    def excess(run: Record) -> float:
        return float(np.sum((run.y - np.clip(run.y, y.min(axis=0), y.max(axis=0))) ** 2))

    return [run for run in sorted(runs, key=excess)[:_RUNS] if excess(run) < 0.1 * run.y.size]


def _like(signals: Array, rng: np.random.Generator) -> Array:
    """The same values in another order, with nearly the same spectra and cross-spectra."""
    spectra = np.fft.rfft(signals, axis=0)
    turned = spectra * np.exp(2j * np.pi * rng.random((len(spectra), 1)))
    ranks = np.fft.irfft(turned, len(signals), axis=0).argsort(axis=0).argsort(axis=0)
    return np.ascontiguousarray(np.take_along_axis(np.sort(signals, axis=0), ranks, axis=0))
