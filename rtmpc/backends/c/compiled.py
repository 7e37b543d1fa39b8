"""The ``c`` and ``acados`` back ends: generated C, compiled here and called from Python."""

import functools
import math
import os
import re
import weakref
from typing import Any, NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.base import Solution, Status
from rtmpc.backends.c.amalgamation import module
from rtmpc.backends.c.source import Source
from rtmpc.backends.c.text import PRECISIONS
from rtmpc.backends.reference.rounding import issued_rows
from rtmpc.native import cache
from rtmpc.native.acados import Acados
from rtmpc.native.compiler import Compiler
from rtmpc.tracking.kinds import AnyProblem

_STATUSES = tuple(Status)
_PRELUDE = '#define _POSIX_C_SOURCE 199309L\n#include "rtmpc.c"\n'


@functools.cache
def _ffi() -> Any:
    import cffi

    ffi = cffi.FFI()
    ffi.cdef("\n".join(re.findall(r"(?m)^\w+ host_.*;", module("host/host.h"))))
    return ffi


def _free(library: Any, state: Any, memory: Any) -> None:
    """``memory`` holds the state, and so has to live until now."""
    library.host_free(state)


class Prepared(NamedTuple):
    """A controller's code. An updatable one has its numbers apart."""

    files: dict[str, str]
    parameters: bytes | None
    constant_bytes: int


def prepare(problem: AnyProblem, precision: str, acados: Acados | None = None) -> Prepared:
    source, apart = Source(problem, "rtmpc", precision, acados), problem.options.updatable
    files = source.controller(blank=apart) | {"host.c": _PRELUDE + source.appended("host/host.c")}
    return Prepared(files, source.parameters() if apart else None, source.config.bytes)


class Compiled:
    def __init__(
        self,
        problem: AnyProblem,
        compiler: Compiler,
        precision: str,
        acados: Acados | None = None,
        prepared: Prepared | None = None,
        *,
        portable: bool = False,
    ) -> None:
        """A ``portable`` build rounds as plain C does on any processor, and is quick to make."""
        self.problem, ffi, plant = problem, _ffi(), problem.plant
        files, parameters, self.constant_bytes = prepared or prepare(problem, precision, acados)
        more: list[str] = []
        if acados:
            solver = [path for path in files if re.fullmatch(r"rtmpc_acados/.*\.c", path)]
            more = [*solver, "-Irtmpc_acados", *acados.arguments]
            files["identity"] = acados.identity
        more += [
            *(["-O1"] if portable else compiler.fastest),
            *os.environ.get("RTMPC_CFLAGS", "").split(),
        ]
        own = parameters is not None
        self._library = cache.load(ffi, compiler, files, "host.c", "the controller", more, own)
        if own:
            self._library.host_load(ffi.from_buffer(parameters))
        self._counts = acados is None
        self._step = self._library.host_step

        layout = ffi.new("long long[11]")
        self._library.host_layout(layout)
        self.state_bytes, result_bytes, *offsets, issued_at, result_at = layout
        real, variables = PRECISIONS[precision], problem.unknowns
        fields = {
            "parameters": (real, (problem.layout.size,)),
            "unknowns": (real, (variables,)),
            "plan": (real, (problem.stages, plant.m)),
            "solved": np.intc,
            "iterations": np.intc,
            "side": (np.int8, (len(problem.rows),)),
            "residual": real,
        }
        described = {"names": list(fields), "formats": list(fields.values())}
        places = {"offsets": [at - result_at for at in offsets], "itemsize": result_bytes}
        self._result_type = np.dtype(described | places)  # type: ignore[call-overload]
        self._memory = ffi.new("double[]", self.state_bytes // 8 + 9)
        address = int(ffi.cast("size_t", self._memory))
        self._state = ffi.cast("void *", address + -address % 64)  # on a cache line
        state = memoryview(ffi.buffer(self._state, self.state_bytes))
        self._record = state[result_at : result_at + result_bytes].tobytes
        issued = np.frombuffer(state, real, issued_rows(problem) * plant.m, issued_at)
        self.issued = issued.reshape(-1, plant.m)

        # One buffer for all arguments, so that a step converts no pointers.
        stages = problem.stages * problem.preview
        sizes = [
            plant.m,
            len(problem.measured.scale),
            math.prod(problem.reference_shape),
            plant.nd * (stages + 1),
        ]
        self._buffer = np.zeros(sum(sizes), real)
        self._io = ffi.cast("void *", self._buffer.ctypes.data)
        self._u, self.y, reference, d = np.split(self._buffer, np.cumsum(sizes)[:-1])
        self.reference, self.d = (
            reference.reshape(problem.reference_shape),
            d.reshape(stages + 1, plant.nd),
        )
        self._input: Any = (
            self._u.copy if real is np.float64 else functools.partial(self._u.astype, float)
        )
        self._library.host_init(self._state)
        if acados:
            weakref.finalize(self, _free, self._library, self._state, self._memory)

    def clear(self) -> None:
        self._library.host_forget(self._state)

    def reset(self, u: Array) -> bool:
        self._u[:] = u
        return not self._library.host_reset(self._state, self._io)

    def set_applied(self, u: Array) -> bool:
        self._u[:] = u
        return not self._library.host_set_applied(self._state, self._io)

    def step(self) -> tuple[Status, Array, bytes]:
        return _STATUSES[self._step(self._state, self._io)], self._input(), self._record()

    def coast(self) -> None:
        self._library.host_coast(self._state)

    def observe(self) -> bool:
        return bool(self._library.host_observe(self._state, self._io))

    def step_unmeasured(self) -> tuple[Status, Array]:
        status = self._library.host_step_unmeasured(self._state, self._io)
        return _STATUSES[status], self._u.astype(float)

    def timed_step(self) -> tuple[Status, Array, float]:
        """The status, the input, and the seconds spent in C."""
        seconds = _ffi().new("double *")
        status = self._library.host_timed_step(self._state, self._io, seconds)
        return _STATUSES[status], self._u.astype(float), seconds[0]

    def solution(self, record: bytes) -> Solution:
        result, problem = np.frombuffer(record, self._result_type)[0], self.problem
        parameters, unknowns, plan = (
            result[k].astype(float) for k in ("parameters", "unknowns", "plan")
        )
        return Solution(
            parameters,
            problem.from_solver(parameters, unknowns, result["side"]) if result["solved"] else None,
            plan,
            result["side"],
            int(result["iterations"]) if self._counts else None,
            float(result["residual"]),
        )
