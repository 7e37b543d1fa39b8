"""A closed loop as CSV."""

import csv
import io

import numpy as np

from rtmpc.runtime.log import header
from rtmpc.runtime.loop import Result


def loop_csv(result: Result) -> bytes:
    """One sample a row, under the model's own names, so that ``read_log`` can read it back."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header(result.names))
    values = np.column_stack([result.t, result.u, result.d, result.y, result.reference])
    for row, status in zip(values, result.status, strict=True):
        writer.writerow([*(f"{value:.10g}" for value in row), status])
    return text.getvalue().encode(errors="replace")
