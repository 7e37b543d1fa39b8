"""Numbers, tables, names and users' text as C source."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.ocp.qp import Row

PRECISIONS: dict[str, Any] = {"float64": np.float64, "float32": np.float32}

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
    if inline int long register restrict return short signed sizeof static struct switch typedef
    union unsigned void volatile while"""
# A header of one of these names would hide the standard one from the rest of the firmware.
_HEADERS = """assert complex ctype endian errno features fenv inttypes limits locale math setjmp
    signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time unistd wchar"""


class NotExportable(Error):
    """The model holds something that only CasADi can evaluate."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"The model cannot become C: it holds {what}. Write it in plain arithmetic and "
            '<math.h> functions (a table as a sum of fmin and fmax ramps), or use backend="casadi".'
        )


def identifier(name: object) -> str:
    """``name``, if it can prefix every symbol and name the files."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise Error(
            f"The name {name!r} is no usable C identifier. Start with a letter, and go on with "
            "up to 63 letters, digits or underscores, as in 'tank_1'."
        )
    if name in _KEYWORDS.split() or name.lower() in _HEADERS.split():
        raise Error(f"The name {name!r} is a keyword or standard header of C. Try '{name}_mpc'.")
    return name


def comment(text: str) -> str:
    """``text`` in quotes, with nothing in it that could end a comment or a line."""
    quoted = "".join(
        c if c.isprintable() else json.dumps(c)[1:-1] for c in json.dumps(text, ensure_ascii=False)
    )
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", quoted)


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]


def literal(value: float, precision: str) -> str:
    """The shortest text that gives the nearest number of this precision."""
    single = precision == "float32"
    widened = "" if single else "(double)"  # these two macros are floats
    if value != value:
        return f"{widened}NAN"
    if abs(value) > (3.4e38 if single else 1.79e308):
        return f"{widened}INFINITY" if value > 0 else f"-{widened}INFINITY"
    if abs(value) < (1.2e-38 if single else 2.3e-308):  # compilers warn of what would underflow
        return "0"
    return f"{np.float32(value)!s}f" if single else repr(float(value))


def inward(low: Array, high: Array, precision: str) -> tuple[Array, Array]:
    """Limits rounded towards each other, so that what meets the rounded ones meets these."""
    with np.errstate(over="ignore"):
        a, b = low.astype(PRECISIONS[precision]), high.astype(PRECISIONS[precision])
    tight_a, tight_b = (
        np.where(a < low, np.nextafter(a, np.inf), a),
        np.where(b > high, np.nextafter(b, -np.inf), b),
    )
    crossed = tight_a > tight_b
    return np.where(crossed, a, tight_a).astype(float), np.where(crossed, b, tight_b).astype(float)


class Table(NamedTuple):
    name: str
    kind: str  # "real" or "index"
    size: int
    body: str
    values: Array


@dataclass
class Tables:
    """The constant arrays of one source file."""

    precision: str
    roomy: bool = False  # whether a matrix has room for any pattern of zeros
    tables: list[Table] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)  # of each matrix
    largest_index: int = 0

    def reals(self, name: str, values: Any) -> None:
        values = np.ravel(values).tolist()
        self._add(name, "real", values, [literal(v, self.precision) for v in values], 4)

    def indices(self, name: str, values: list[int]) -> None:
        self.largest_index = max([self.largest_index, *values])
        self._add(name, "index", values, [str(v) for v in values], 16)

    def matrix(self, name: str, matrix: Array, *, quantum: int = 0) -> list[int]:
        """The three arrays of an rtmpc_matrix. Returns the first stored column of each row.

        With a ``quantum``, rows are stored from column 0 and in multiples of it.
        """
        if not (np.abs(matrix) < np.finfo(PRECISIONS[self.precision]).max).all():
            raise Error(f"The controller's numbers overflow {self.precision}. Shorten the horizon.")
        values: list[float] = []
        start, first = [0], []
        for row in matrix:
            kept = np.flatnonzero(np.abs(row) > 1e-15 * np.abs(row).max())  # beyond rounding
            if quantum and len(kept):
                kept = np.array([0, kept[-1] // quantum * quantum + quantum - 1])
            values += row[kept[0] : kept[-1] + 1].tolist() if len(kept) else []
            first.append(int(kept[0]) if len(kept) else 0)
            start.append(len(values))
        self.rows[name] = len(matrix)
        if self.roomy:
            values += [0.0] * (matrix.size - len(values))
            self.largest_index = max(self.largest_index, matrix.size)
        self.reals(f"{name}_values", values)
        self.indices(f"{name}_start", start)
        self.indices(f"{name}_first", first)
        return first

    def outline(self, name: str, lengths: list[int]) -> int:
        """A matrix whose rows begin in column 0, for values that come later. Returns how many."""
        self.rows[name] = len(lengths)
        self.indices(f"{name}_start", np.cumsum([0, *lengths]).tolist())
        self.indices(f"{name}_first", [0] * len(lengths))
        return sum(lengths)

    def limits(
        self, name: str, rows: Sequence[Row], relaxed: Array, variables: int
    ) -> dict[str, int]:
        """The softness of a QP's rows. Returns the sizes that its solver needs."""
        softness = relaxed * [row.soft for row in rows]
        self.reals(f"{name}_softness", softness)
        if can_relax := bool((relaxed != softness).any()):
            self.reals(f"{name}_relaxed", relaxed)
        return {
            "rows": len(rows),
            "variables": variables,
            "capacity": min(variables + int(np.count_nonzero(relaxed)), len(rows)),
            "can_relax": can_relax,
        }

    @property
    def index_type(self) -> str:
        return "unsigned short" if self.largest_index < 2**16 else "int"

    @property
    def bytes(self) -> int:
        sizes = {
            "real": np.dtype(PRECISIONS[self.precision]).itemsize,
            "index": 2 if self.largest_index < 2**16 else 4,
        }
        return sum(table.size * sizes[table.kind] for table in self.tables)

    def _add(
        self, name: str, kind: str, values: list[Any], entries: list[str], per_line: int
    ) -> None:
        entries = entries or ["0"]  # C has no empty arrays
        lines = (", ".join(entries[i : i + per_line]) for i in range(0, len(entries), per_line))
        body = "    " + ",\n    ".join(lines)
        self.tables.append(Table(name, kind, len(entries), body, np.array(values or [0], float)))
