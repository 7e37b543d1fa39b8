"""The time column of a log: which it is, and its values in seconds."""

import re
from collections.abc import Sequence

import numpy as np

from rtmpc.arrays import Array
from rtmpc.data.readers import stamps
from rtmpc.data.readers.columns import SECONDS, name_and_unit, time_unit, unit_within, words_of
from rtmpc.data.readers.numbers import is_missing, is_number, to_numbers
from rtmpc.data.readers.table import Table, is_text
from rtmpc.errors import Error, choice, warn

_TIME_WORDS = "time timestamp datetime elapsed elapsedtime zeit uhrzeit zeitstempel tempo temps"
_TIME_WORDS += " tiempo hora heure tijd epoch время 时间 時間 時刻"
_DATE_WORDS = "date datum fecha дата 日期 日付"
_FILLERS = "in stamp utc local unix and of day sample relative rel"
_REMEDY = "State it (time_unit=, or --time-unit)."


def _words(name: str) -> set[str]:
    return {word.casefold() for word in words_of(name_and_unit(name)[0]) if not unit_within(word)}


def _sampled(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.sample if not is_missing(row[column])]


def _kind(table: Table, column: int) -> str:
    """ "date", "clock", "both", or "" for numbers and all else."""
    cells = [cell for cell in _sampled(table, column) if stamps.is_stamp(cell)]
    cells = [cell for cell in cells if not is_number(cell) or len(cell) in (12, 14)]
    if 2 * len(cells) <= len(_sampled(table, column)):
        return ""
    if any(map(stamps.has_date, cells)):
        timed = (
            stamps.has_clock(c.removesuffix("T00:00:00")) or (len(c) > 11 and c[:8].isdigit())
            for c in cells
        )
        return "both" if any(timed) else "date"
    return "clock"


def time_columns(table: Table, given: int | None, taken: Sequence[int]) -> list[int]:
    """None, one, or a date and a time of day."""
    free = [i for i in range(table.width) if i not in taken or i == given]
    known = set(f"{_TIME_WORDS} {_DATE_WORDS}".split())
    found = [] if given is None else [given]
    for i in free if given is None and table.header else []:
        stem, unit = name_and_unit(name := table.column_name(i))
        words, unit = _words(name) - set(_FILLERS.split()), unit or table.units[i]
        # A capital T alone is more often a temperature.
        short = stem.strip() == "t" or (stem.strip() == "T" and time_unit(unit))
        short = short or (name == "X_Value" and bool(_sampled(table, i)))  # LabVIEW's
        if short or (words and words <= known) or (len(name) > 1 and time_unit(name)):
            found.append(i)
    found = found or [i for i in free if _kind(table, i) in ("both", "clock")][:1]
    kinds = {i: _kind(table, i) for i in free if found and min(abs(i - j) for j in found) <= 1}
    dates, clocks = ([i for i in kinds if kinds[i] == kind] for kind in ("date", "clock"))
    if len(dates) == len(clocks) == 1 and {*found} <= {*dates, *clocks}:
        return dates + clocks
    if len(found) == 2 and len(dates) == 1 and dates[0] in found:
        found.remove(dates[0])  # the day of a run that counts its own seconds
    if len(found) > 1:
        listed = " or ".join(repr(table.column_name(i)) for i in found)
        raise Error(f"The time column of {table.name} could be {listed}. Name it (time=, --time).")
    return found


def seconds_of(
    table: Table,
    rows: Array,
    used: Sequence[int],
    columns: Sequence[Array],
    *,
    unit: str | None,
    day_first: bool | None,
    decimal: str | None,
) -> Array:
    """NaN where a stamp is missing, and ``UNREADABLE`` where a cell holds something else."""
    if len(columns) == 2:
        # A spreadsheet may add a midnight to the date.
        dates = np.strings.replace(columns[0], "T00:00:00", "")
        cells = np.where(columns[1] == "", "", np.strings.add(dates + " ", columns[1]))
        return stamps.to_seconds(table, rows, cells, day_first)
    if is_text(columns[0]) and _kind(table, used[0]) and unit is None:
        return stamps.to_seconds(table, rows, columns[0], day_first)
    (values,) = to_numbers(table, rows, used, columns, decimal)
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return values
    if unit is not None:
        return (values - known[0]) * SECONDS[choice(unit, "time_unit", SECONDS)]
    return (values - known[0]) * _unit(table, used[0], known)


def _unit(table: Table, column: int, values: Array) -> float:
    """In seconds."""
    name, typical = table.column_name(column), np.median(values)
    in_cell = re.search(r"\d\s*([^\W\d]+)$", next(iter(_sampled(table, column)), ""))
    stated = name_and_unit(name)[1] or table.units[column] or (in_cell[1] if in_cell else "")
    if seconds := time_unit(stated) or unit_within(stated) or unit_within(name):
        return seconds
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):  # Unix time, from 2001 to 2065
        if 1e9 < typical * seconds < 3e9:
            return seconds
    if stated.strip("-"):
        raise Error(f"The time column {name!r} has the unknown unit {stated!r}. {_REMEDY}")
    if typical > 1e11:
        raise Error(f"The time stamp {typical:.0f} is too large for seconds. {_REMEDY}")
    # Spreadsheets count days from 1900, and MATLAB from the year 0. Seconds would rise evenly
    # by a round number.
    usual = float(np.median(np.abs(np.diff(values))))
    is_date = _words(name) & {"datetime", "timestamp", *_DATE_WORDS.split()}
    odd = abs(float(f"{usual:.2g}") - usual) > 1e-3 * usual
    even = np.ptp(np.percentile(np.diff(values), [25, 75])) < 0.02 * usual
    if (
        (32000 < typical < 60000 or 726000 < typical < 755000)
        and usual < 1
        and (is_date or (odd and even))
    ):
        warn(
            f"Read {name!r} in {table.name} as days, as spreadsheets and MATLAB count them. "
            "If its unit is another, state it (time_unit=, or --time-unit)."
        )
        return stamps.DAY
    return 1.0
