"""Closing a design's loop on many plants that differ from its own."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.control.mpc import problem_of
from rtmpc.errors import RtmpcWarning
from rtmpc.project.controlling import controller, scenario_of
from rtmpc.project.design import Design
from rtmpc.project.modelling import Modelled
from rtmpc.project.variations import Variation
from rtmpc.project.workers import Mapped
from rtmpc.report.robustness import Judged, judge
from rtmpc.runtime.loop import noise_of, simulate
from rtmpc.runtime.plant import Plant

_CHUNK = 8  # runs that share one controller, which takes longer to build than to run


@dataclass(frozen=True, eq=False)
class Bench:
    """A model, the plants to try its controllers on, and where the runs are made."""

    model: Any
    plant: Plant | None  # the design's own
    cases: Sequence[Variation]
    mapped: Mapped

    def run(self, designs: Sequence[Design]) -> list[list[Judged]]:
        """For each of the completed ``designs``, its runs."""
        chunks = [self.cases[i : i + _CHUNK] for i in range(0, len(self.cases), _CHUNK)]
        calls = [(design, self.model, self.plant, chunk) for design in designs for chunk in chunks]
        runs = [run for found in self.mapped(_runs, calls) for run in found]
        return [runs[i : i + len(self.cases)] for i in range(0, len(runs), len(self.cases))]


def _runs(
    design: Design, model: Any, own: Plant | None, cases: Sequence[Variation]
) -> list[Judged]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RtmpcWarning)
        mpc, found = controller(design, model), []
        plant = problem_of(mpc).plant
        scales: tuple[Array, Array] = plant.u.scale, plant.y.scale
        truth, reference, options = scenario_of(design, Modelled(model, own, [], None), mpc)
        nominal = simulate(mpc, truth, reference, **options)
        for case in cases:
            mpc.reset()
            truth, reference, options = scenario_of(
                design, Modelled(model, case.plant, [], None), mpc
            )
            sees_state = design.estimator.kind == "none" and "noise" in options
            levels = (
                options["noise"]
                if sees_state
                else noise_of(truth, options.get("noise"), False, False)
            )
            options |= {"seed": case.seed, "input_gain": case.gain, "input_delay": case.delay}
            if np.any(levels):
                options["noise"] = case.noise * np.asarray(levels)
            found.append(judge(simulate(mpc, truth, reference, **options), nominal, *scales))
        return found
