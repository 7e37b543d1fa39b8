"""A log as columns of cells, whatever it was saved as."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error

MOST_BYTES, MOST_ROWS = 2_000_000_000, 20_000_000
TEXT = np.dtypes.StringDType()
EXACT = "\0"  # begins the text of a cell that was stored as a number, and so has a decimal point

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Cells(NamedTuple):
    """Each column is an array of floats or of ``TEXT``."""

    rows: Array  # their numbers in the file
    columns: list[Array]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: list[str] | None
    units: list[str]  # from a row of their own; empty text where there is none
    sample: list[list[str]]  # some rows of data
    read: Callable[[Sequence[int]], Cells]
    row_word: str = "row"
    delimiter: str | None = None

    @property
    def width(self) -> int:
        return len(self.units)

    def column_name(self, column: int) -> str:
        return (self.header and self.header[column]) or f"column {column}"

    def place(self, row: int) -> str:
        return f"{self.row_word} {row} of {self.name}"

    def error(self, row: int, problem: str) -> Error:
        place = self.place(row)
        return Error(f"{place[0].upper()}{place[1:]}: {problem}")


def is_text(cells: Array) -> bool:
    return bool(cells.dtype.kind == "T")


def gathered(rows: Iterable[Row], columns: Sequence[int], name: str) -> Cells:
    """These columns of ``rows``, of which few are held as Python objects at a time."""
    numbers: list[Array] = [np.zeros(0, int)]
    parts: list[list[Array]] = [[np.zeros(0, TEXT)] for _ in columns]
    rows, count = iter(rows), 0
    while block := list(islice(rows, 10_000)):
        check_rows(count := count + len(block), name)
        numbers.append(np.array([number for number, _ in block]))
        for part, column in zip(parts, columns, strict=True):
            part.append(np.array([cells[column] for _, cells in block], TEXT))
    return Cells(np.concatenate(numbers), [np.concatenate(parts.pop(0)) for _ in columns])


def check_rows(rows: int, name: str) -> None:
    if rows > MOST_ROWS:
        raise Error(f"{name} has over {MOST_ROWS:,} rows, which is the limit. Take a part of it.")
