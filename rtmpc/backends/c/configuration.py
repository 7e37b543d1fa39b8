"""All that passes from Python to the C: sizes, switches, constants, tables and equations.

The headers in codegen/example declare and explain each. One that they lack is refused here.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmpc.arrays import Array
from rtmpc.backends.c.amalgamation import module
from rtmpc.backends.c.text import PRECISIONS, literal
from rtmpc.errors import Error
from rtmpc.ocp.qp import Constraint

_DEFINE = re.compile(r"(?m)^#define (RTMPC_\w+) .* (/\* .*)$")


class Table(NamedTuple):
    name: str
    kind: str  # "real" or "index"
    size: int
    body: str
    values: Array
    note: str  # if it is not one of rtmpc_tables.h


@dataclass
class Configuration:
    precision: str
    updatable: bool = False  # then a matrix has room for any pattern of zeros
    macros: dict[str, str] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    matrices: dict[str, int] = field(default_factory=dict)  # the rows of each
    equations: list[str] = field(default_factory=list)
    largest_index: int = 0

    def define(self, **values: int | np.integer | np.bool_) -> None:
        """Sizes and switches."""
        self.macros |= {f"RTMPC_{key.upper()}": str(int(value)) for key, value in values.items()}

    def constants(self, **values: float) -> None:
        self.macros |= {f"RTMPC_{k.upper()}": literal(v, self.precision) for k, v in values.items()}

    def reals(self, name: str, values: ArrayLike, note: str = "") -> None:
        flat = np.ravel(values).tolist()
        self._add(name, "real", flat, [literal(v, self.precision) for v in flat], note)

    def indices(self, name: str, values: Sequence[int], note: str = "") -> None:
        self.largest_index = max([self.largest_index, *values])
        self._add(name, "index", values, [str(v) for v in values], note)

    def matrix(self, name: str, matrix: Array, *, quantum: int = 0) -> list[int]:
        """An rtmpc_matrix. Returns the first stored column of each row.

        With a ``quantum``, rows are stored from column 0 and in multiples of it.
        """
        if not (np.abs(matrix) < np.finfo(PRECISIONS[self.precision]).max).all():
            raise Error(f"The controller's numbers overflow {self.precision}. Shorten the horizon.")
        values: list[float] = []
        lengths, first = [], []
        for row in matrix:
            kept = np.flatnonzero(np.abs(row) > 1e-15 * np.abs(row).max())  # beyond rounding
            if quantum and len(kept):
                kept = np.array([0, kept[-1] // quantum * quantum + quantum - 1])
            values += row[kept[0] : kept[-1] + 1].tolist() if len(kept) else []
            first.append(int(kept[0]) if len(kept) else 0)
            lengths.append(int(kept[-1]) + 1 - first[-1] if len(kept) else 0)
        if self.updatable:
            values += [0.0] * (matrix.size - len(values))
            self.largest_index = max(self.largest_index, matrix.size)
        self.reals(f"{name}_values", values, f"the entries of {name}")
        self.outline(name, lengths, first)
        return first

    def outline(self, name: str, lengths: list[int], first: list[int] | None = None) -> None:
        """The shape of a matrix. Unless they were given, the C fills in its values."""
        self.matrices[name] = len(lengths)
        self.indices(f"{name}_start", np.cumsum([0, *lengths]).tolist(), "where each row begins")
        self.indices(f"{name}_first", first or [0] * len(lengths), "each row's first column")

    def qp(
        self,
        name: str,
        rows: Sequence[Constraint],
        relaxed: Array,
        size: int,
        cap: int,
        pad: int = 0,
    ) -> None:
        """The softness of a QP's rows, and the sizes of its solver. Size 0 needs no solver."""
        softness = relaxed * [row.soft for row in rows]
        self.reals(f"{name}_softness", softness)
        if can_relax := bool((relaxed != softness).any()):
            self.reals(f"{name}_relaxed", relaxed)
        capacity = min(size + int(np.count_nonzero(relaxed)), len(rows)) if size else 1
        own = {"variables": size + pad or 1, "capacity": capacity}
        self.at_least(most_rows=len(rows), **{f"most_{key}": n for key, n in own.items()})
        own |= {"qp_iterations": cap, "can_relax": can_relax}
        self.define(**{f"{name}_{key}": value for key, value in own.items()})

    def at_least(self, **sizes: int) -> None:
        """Sizes of scratch that several parts share."""
        known = {key: int(self.macros.get(f"RTMPC_{key.upper()}", 0)) for key in sizes}
        self.define(**{key: max(size, known[key]) for key, size in sizes.items()})

    @property
    def real_bytes(self) -> int:
        return int(np.dtype(PRECISIONS[self.precision]).itemsize)

    @property
    def bytes(self) -> int:
        sizes = {"real": self.real_bytes, "index": 2 if self.largest_index < 2**16 else 4}
        return sum(table.size * sizes[table.kind] for table in self.tables)

    def headers(self, *, blank: bool) -> dict[str, str]:
        """This controller's own codegen/example. If ``blank``, its tables are all zeros."""
        found, left = {}, dict(self.macros)
        for file in ("rtmpc_interface.h", "rtmpc_config.h"):
            defined = _DEFINE.findall(module(f"example/{file}"))
            lines = [
                f"#define {key} {left.pop(key)} {why}\n" for key, why in defined if key in left
            ]
            found[file] = "".join(lines)
        assert not left, f"rtmpc_config.h lacks {list(left)}"
        notes = dict(
            re.findall(r" rtmpc_(\w+)(?:\[.*)?; /\* (.*) \*/", module("example/rtmpc_tables.h"))
        )
        lines = [
            f"/* {t.note or notes[t.name]} */\n"
            f"static {'const ' * (not self.updatable)}rtmpc_{t.kind} rtmpc_{t.name}[{t.size}] = "
            f"{{\n{'0' if blank else t.body}\n}};\n"
            for t in self.tables
        ]
        for name, rows in self.matrices.items():
            own = {t.name for t in self.tables} & {
                f"{name}_{k}" for k in ("values", "start", "first")
            }
            parts = ", ".join(f".{each.rpartition('_')[2]} = rtmpc_{each}" for each in sorted(own))
            lines.append(f"/* {notes[name]} */\nstatic const rtmpc_matrix rtmpc_{name} = ")
            lines.append(f"{{\n    .rows = {rows}, {parts}}};\n")
        if self.updatable:
            lines.append(
                "static const rtmpc_table rtmpc_tables[] = { /* all of them, in order */\n"
            )
            lines += [
                f"    {{.{t.kind} = rtmpc_{t.name}, .size = {t.size}}},\n" for t in self.tables
            ]
            lines.append("};\n")
        return found | {"rtmpc_tables.h": "".join(lines)}

    def _add(
        self, name: str, kind: str, values: Sequence[float], entries: list[str], note: str
    ) -> None:
        entries, width = entries or ["0"], 4 if kind == "real" else 16  # C has no empty arrays
        lines = (", ".join(entries[i : i + width]) for i in range(0, len(entries), width))
        body, numbers = "    " + ",\n    ".join(lines), np.array(values or [0], float)
        self.tables.append(Table(name, kind, len(entries), body, numbers, note))
