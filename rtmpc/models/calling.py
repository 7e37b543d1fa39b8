"""Calling a CasADi Function on arrays, many times faster than through its own conversions."""

import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from rtmpc.arrays import Array

_own = threading.local()  # each thread has its own buffers


def call(function: Any, x: Array, u: Array) -> Array:
    """The value of a Function of two columns."""
    bound = vars(_own).setdefault("bound", {})
    if id(function) not in bound:
        bound[id(function)] = _bind(function)
        weakref.finalize(function, bound.pop, id(function))
    quick = bound[id(function)]
    return quick(x, u) if quick else function(x, u).full().ravel()


def _bind(function: Any) -> Callable[[Array, Array], Array] | None:
    shapes = [function.sparsity_in(0), function.sparsity_in(1), function.sparsity_out(0)]
    if not (function.is_a("SXFunction") and all(shape.is_dense() for shape in shapes)):
        return None
    buffer, evaluate = function.buffer()
    first, second, value = (np.zeros(shape.numel()) for shape in shapes)
    buffer.set_arg(0, first.data)
    buffer.set_arg(1, second.data)
    buffer.set_res(0, value.data)

    def quick(x: Array, u: Array, kept_alive: Any = buffer) -> Array:
        first[:], second[:] = x, u
        evaluate()
        return value.copy()

    return quick
