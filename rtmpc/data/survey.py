"""What each column of a log holds, before any has a role."""

from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.data import cleaning
from rtmpc.data.readers import clock
from rtmpc.data.readers.numbers import to_numbers
from rtmpc.data.readers.table import Table
from rtmpc.errors import Error


@dataclass(frozen=True, eq=False)
class Surveyed:
    name: str
    kind: str  # "time", "text", "dead", "constant" or "signal"
    remark: str
    values: Array  # NaN where there is no reading


def survey(table: Table, decimal: str | None = None) -> list[Surveyed]:
    try:
        timed = clock.time_columns(table, None, [])
    except Error:
        timed = []
    return [
        Surveyed(table.column_name(i), "time", "", np.zeros(0))
        if i in timed
        else _surveyed(table, i, rows, cells, decimal)
        for i, (rows, cells) in enumerate(_columns(table))
    ]


def _columns(table: Table) -> list[tuple[Array, Array]]:
    try:
        rows, columns = table.read(range(table.width))
        return [(rows, cells) for cells in columns]
    except Error:
        if table.row_word == "line":
            raise
    each = (table.read([i]) for i in range(table.width))  # arrays may differ in length
    return [(rows, cells) for rows, (cells,) in each]


def _surveyed(
    table: Table, column: int, rows: Array, cells: Array, decimal: str | None
) -> Surveyed:
    name = table.column_name(column)
    try:
        (values,) = to_numbers(table, rows, [column], [cells], decimal)
    except Error as error:
        return Surveyed(name, "text", str(error), np.zeros(0))
    values = np.where(np.isfinite(values), values, np.nan)
    if (empty := np.isnan(values)).all():
        return Surveyed(name, "text", "no numbers", values)
    dead = cleaning.dead_readings(values)
    code = f"reads {values[np.argmax(dead)]:g}"
    values[dead] = np.nan
    if (dead | empty).all():
        return Surveyed(name, "dead", f"dead sensor: {code} throughout", values)
    low, high = np.nanmin(values), np.nanmax(values)
    remarks = [f"never moves: {low:g}" if low == high else f"{low:g} to {high:g}"]
    remarks += [f"dead sensor in {dead.sum()} rows: {code}"] * bool(dead.any())
    remarks += [f"no value in {empty.sum()} rows"] * bool(empty.any())
    return Surveyed(name, "constant" if low == high else "signal", "; ".join(remarks), values)
