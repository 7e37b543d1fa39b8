"""The stage cost: weighted squares of the distances from a set point, whatever gives that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rtmpc.arrays import Array

# Of stage j: its move and input, and the output and state after it; or the last state and input.
Signal = Literal["move", "input", "output", "state", "end"]


@dataclass(frozen=True, eq=False)
class Weights:
    """In internal units, one matrix a stage. ``terminal`` is on (x, u), at the operating point."""

    output: Array
    state: Array
    input: Array
    move: Array
    terminal: Array | None
    input_stages: int  # that have a weight on the input
    follows_target: bool = False  # whether ``terminal`` is kept at the Riccati weight of the target
    # Whether the stages are weighed about the ramp that a Riccati cost takes to go on beyond them.
    follows_ramps: bool = False
    scale: float = 1.0  # that the user's weights were divided by

    def terms(self, j: int) -> Iterator[tuple[Signal, Array]]:
        """What stage j pays for. codegen/plan/trajectory.h says the same to the C."""
        yield "move", self.move[j]
        if j < self.input_stages:
            yield "input", self.input[j]
        if j == len(self.move) - 1 and self.terminal is not None:
            yield "end", self.terminal
        else:
            yield "output", self.output[j]
            yield "state", self.state[j]

    def over(self, scale: float) -> "Weights":
        parts = {k: v / scale for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **parts, scale=scale)  # type: ignore[arg-type]

    @property
    def largest_terminal(self) -> float:
        """Beyond this, the recursion is taken to diverge."""
        return 0.0 if self.terminal is None else 1e8 * float(np.abs(self.terminal).max())
