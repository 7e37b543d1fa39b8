"""Signals as CSV, which ``read_log`` reads back."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from rtmpc.arrays import Array
from rtmpc.runtime.log import as_text, header
from rtmpc.runtime.result import Result


def loop_csv(result: Result) -> bytes:
    """One sample a row, under the model's own names."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header(result.names, tracks := result.cost is None))
    values = np.column_stack([result.t, result.u, result.d, result.y, *[result.reference] * tracks])
    for row, status in zip(values, result.status, strict=True):
        writer.writerow([*(f"{value:.10g}" for value in row), status])
    return text.getvalue().encode(errors="replace")


def inputs_csv(names: Sequence[str], dt: float, u: Array) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(as_text(["time (s)", *names]))
    np.savetxt(text, np.column_stack([dt * np.arange(len(u)), u]), "%.12g", ",")
    return text.getvalue().encode(errors="replace")
