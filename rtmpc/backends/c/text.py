"""Numbers, names and users' text as C source."""

import json
import re
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error

PRECISIONS: dict[str, Any] = {"float64": np.float64, "float32": np.float32}

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
    if inline int long register restrict return short signed sizeof static struct switch typedef
    union unsigned void volatile while"""
_RESERVED = """alignas alignof and asm bitand bitor bool catch class compl concept constexpr
    decltype delete errno explicit export false friend linux mutable namespace new noexcept not
    nullptr operator or private protected public requires stderr stdin stdout template this throw
    true try typeid typename typeof unix using virtual xor EOF HUGE_VAL INFINITY NAN NULL"""
# A header of one of these names would hide the standard one from the rest of the firmware.
_HEADERS = """assert complex ctype endian errno features fenv inttypes limits locale math setjmp
    signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time unistd wchar"""


class NotExportable(Error):
    """The model holds something that only CasADi can evaluate."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"The model cannot become C: it holds {what}. Write it in plain arithmetic, "
            '<math.h> functions and casadi.interpolant, or use backend="casadi".'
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


def member(name: str, prefix: str) -> str:
    """An identifier as the member of a struct. One that C or C++ reserves gets an underscore."""
    macros = ("M_", "FP_", "MATH_", f"{prefix.upper()}_", f"{prefix}_")
    taken = name.rstrip("_") in f"{_KEYWORDS} {_RESERVED}".split() or name.startswith(macros)
    return name + "_" * taken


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
