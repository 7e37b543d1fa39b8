"""Telling what kind of file a log is, by its content."""

import os
from collections.abc import Sequence
from typing import Any

from rtmpc import files
from rtmpc.data.readers.spreadsheet import read_workbook
from rtmpc.data.readers.table import MOST_BYTES, Table
from rtmpc.data.readers.text import read_text
from rtmpc.data.readers.variables import read_frame, read_matlab, read_numpy
from rtmpc.errors import Error

_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
}


def open_table(source: Any, wanted: Sequence[str] = (), sheet: str | None = None) -> Table:
    """A file or a data frame. ``wanted`` are names that its columns are expected to have."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return read_frame(source)
    content, name = files.read(source, "log", MOST_BYTES), os.fspath(source)
    members = []
    if content.startswith(b"PK\x03\x04"):
        members = files.check_archive(content, name, MOST_BYTES)
        if not members:
            raise Error(f"{name} is a damaged archive. Save or copy it again.")
    if "[Content_Types].xml" in members:
        return read_workbook(content, name, wanted, sheet)
    if sheet is not None:
        raise Error(f"A sheet is named, but {name} is no xlsx workbook.")
    if content.startswith(b"\x93NUMPY") or any(each.endswith(".npy") for each in members):
        return read_numpy(content, name)
    if content.startswith(b"MATLAB ") or (name.lower().endswith(".mat") and b"\0" in content[:20]):
        return read_matlab(content, name)
    kinds = [kind for start, kind in _OTHER_KINDS.items() if content.startswith(start)]
    if kinds or members:
        raise Error(
            f"{name} is {kinds[0] if kinds else 'an archive'}. Save the log as CSV or xlsx, or "
            "read it with pandas and pass the frame."
        )
    return read_text(content, name, wanted)
