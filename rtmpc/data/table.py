"""Delimited text as a header and rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from rtmpc import files
from rtmpc.errors import Error

_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")  # #N/A, #REF! and ###, are cells
_SNIFFED_LINES = 50
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Table:
    """A text file whose layout is known. ``header`` is None if the first row holds data."""

    path: str
    text: str
    delimiter: str | None  # None: runs of white space
    header: list[str] | None
    width: int
    decimal_comma: bool

    def number(self, cell: str) -> float:
        """The value of a cell. Raises ValueError for anything but a number.

        A file has one decimal mark. The other could only separate thousands, as in 1,250.
        """
        if "_" in cell or (self.decimal_comma and "." in cell):  # float() reads 1_0 as ten
            raise ValueError(cell)
        return float(cell.replace(",", ".") if self.decimal_comma else cell)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row of data."""
        rows = _rows(self.text, self.delimiter, self.path)
        for line, cells in itertools.islice(rows, self.header is not None, None):
            if any(cells[self.width :]) or (self.delimiter is None and len(cells) < self.width):
                raise Error(
                    f"Line {line} of {self.path} has {len(cells)} fields, but the first row has "
                    f"{self.width}, so its columns cannot be told apart. Mend or remove the line."
                )
            yield line, cells


def read_table(path: files.PathLike) -> Table:
    """Find the encoding, delimiter and header of a file."""
    text = _decode(files.read(path, "log"), str(path))
    lines = (line for _, line in _lines(text))
    delimiter = _delimiter(list(itertools.islice(lines, _SNIFFED_LINES)))
    top = [cells for _, cells in itertools.islice(_rows(text, delimiter, str(path)), 2)]
    if not top:
        raise Error(f"{path} is empty: it has no rows.")
    # A header has a word where the next row has a number, or has no number at all.
    has_header = not any(map(_is_number, top[0])) or any(
        above and not _is_number(above) and _is_number(below)
        for above, below in zip(top[0], top[-1], strict=False)
    )
    width = len(top[0])
    while not top[0][width - 1] and (has_header or not any(top[-1][width - 1 :])):  # trailing
        width -= 1
    decimal_comma = (
        delimiter != ","
        and "," in text
        and any(
            _COMMA_NUMBER.fullmatch(cell)
            for _, cells in _rows(text, delimiter, str(path))
            for cell in cells
        )
    )
    # An apostrophe keeps a spreadsheet from running a name as a formula, and is no part of it.
    header = (
        [re.sub(r"^'(?=\s*[-=+@])", "", name) for name in top[0][:width]] if has_header else None
    )
    return Table(str(path), text, delimiter, header, width, decimal_comma)


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _decode(content: bytes, path: str) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content:
        raise Error(f"{path} is not plain text. Save the log as CSV, in UTF-8.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # The code page can change only how names look: digits are the same in all of them.
        return content.decode("cp1252", errors="replace")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for index, line in enumerate(io.StringIO(text, newline=None), 1):
        if line.strip() and not _COMMENT.match(line):
            yield index, line.rstrip("\n")


def _delimiter(lines: list[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    # The comma comes last, since it also marks decimals in files that use the others.
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in bare) > 0.75 * len(bare):
            spaced = all(all(map(_COMMA_NUMBER.fullmatch, line.split())) for line in bare[1:])
            if delimiter == "," and spaced and " " in bare[-1]:
                return None
            return delimiter
    return None


def _rows(text: str, delimiter: str | None, path: str) -> Iterator[tuple[int, list[str]]]:
    for index, line in _lines(text):
        if '"' not in line:
            cells = line.split(delimiter)
        else:
            try:
                spaced = line if delimiter else line.strip().replace("\t", " ")
                cells = next(
                    csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True)
                )
            except csv.Error as error:
                raise Error(f"Line {index} of {path} cannot be split: {error}.") from None
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield index, cells
