"""The shape of a trainable network, and its equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from rtmpc.arrays import Array

ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "tanh": casadi.tanh,
    # These are written so that no argument overflows them or their derivatives.
    "sigmoid": lambda a: 0.5 + 0.5 * casadi.tanh(0.5 * a),
    "swish": lambda a: a * (0.5 + 0.5 * casadi.tanh(0.5 * a)),
    "gelu": lambda a: a * (0.5 + 0.5 * casadi.tanh(0.7978845608 * a * (1 + 0.044715 * a * a))),
    "softplus": lambda a: 0.5 * (a + casadi.fabs(a)) + casadi.log(1 + casadi.exp(-casadi.fabs(a))),
    "elu": lambda a: a - casadi.fmin(a, 0) + casadi.exp(casadi.fmin(a, 0)) - 1,
    "relu": lambda a: casadi.fmax(a, 0),
}

# Lagged values are nearly alike, so that slight errors in an RNN add up to a wrong steady gain, and
# most where there was no data. Its hidden layers see no further than this many standard deviations.
_REACH = 3.0


@dataclass(frozen=True)
class Architecture:
    """x(k+1) = f(x, v) and y = h(x), in standardised units. v is inputs, then disturbances.

    Each is a linear part, a bias, and hidden layers whose last weights lead to the result.
    With ``lags`` (of y, of v) it is an RNN: the state is the latest outputs and then the drivers
    before the present one, each newest first, and f gives the next output alone.
    """

    order: int
    drivers: int
    outputs: int
    hidden: tuple[int, ...]
    activation: str
    lags: tuple[int, ...] | None = None
    feedthrough: bool = False
    linear_part: bool = True

    @property
    def parts(self) -> dict[str, tuple[int, int]]:
        """For f and, if it is trained, h: the sizes of its result and of its argument."""
        if self.lags:
            return {"f": (self.outputs, self.order + self.drivers)}
        seen = self.order + self.drivers * self.feedthrough
        return {"f": (self.order, self.order + self.drivers), "h": (self.outputs, seen)}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, int]]:
        shapes = {}
        for part, (results, arguments) in self.parts.items():
            if self.linear_part:
                shapes[f"{part}_linear"] = (results, arguments)
            shapes[f"{part}_bias"] = (results, 1)
            widths = [arguments, *self.hidden, results]
            for layer in range(len(self.hidden) + 1):
                shapes[f"{part}_weight_{layer}"] = (widths[layer + 1], widths[layer])
                if layer < len(self.hidden):
                    shapes[f"{part}_bias_{layer}"] = (widths[layer + 1], 1)
        return shapes

    @cached_property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes.values())

    def unpack(self, theta: Any) -> dict[str, Any]:
        """The matrices in a vector of parameters. Those of a NumPy array are views of it."""
        blocks, at = {}, 0
        for name, (rows, columns) in self.shapes.items():
            part = theta[at : at + rows * columns]
            is_array = isinstance(part, np.ndarray)
            blocks[name] = (
                part.reshape(columns, rows).T if is_array else part.reshape((rows, columns))
            )
            at += rows * columns
        return blocks

    def pack(self, blocks: Mapping[str, Array]) -> Array:
        return np.concatenate(
            [blocks[k].reshape(shape).T.ravel() for k, shape in self.shapes.items()]
        )

    def features(self, blocks: Mapping[str, Any], part: str, argument: Any) -> Any:
        """The last hidden layer of f or h."""
        if self.lags and self.linear_part:
            argument = _REACH * casadi.tanh(argument / _REACH)
        for layer in range(len(self.hidden)):
            weight, bias = blocks[f"{part}_weight_{layer}"], blocks[f"{part}_bias_{layer}"]
            argument = ACTIVATIONS[self.activation](casadi.mtimes(weight, argument) + bias)
        return argument

    def equations(self, blocks: Mapping[str, Any], x: Any, v: Any) -> tuple[Any, Any]:
        """The next state and the output, for CasADi columns."""

        def result(part: str) -> Any:
            argument = casadi.vertcat(x, v)[: self.parts[part][1]]
            last = blocks[f"{part}_weight_{len(self.hidden)}"]
            total = casadi.mtimes(last, self.features(blocks, part, argument))
            if self.linear_part:
                total += casadi.mtimes(blocks[f"{part}_linear"], argument)
            return total + blocks[f"{part}_bias"]

        if not self.lags:
            return result("f"), result("h")
        split = self.lags[0] * self.outputs
        outputs, drivers = casadi.vertcat(result("f"), x[:split]), casadi.vertcat(v, x[split:, :])
        return casadi.vertcat(outputs[:split], drivers[: self.order - split, :]), x[: self.outputs]
