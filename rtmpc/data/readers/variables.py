"""Named arrays as a table: MATLAB and NumPy files, and data frames."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rtmpc.arrays import Array
from rtmpc.data.readers.spreadsheet import as_text
from rtmpc.data.readers.table import MOST_BYTES, TEXT, Cells, Table, check_rows, is_text
from rtmpc.errors import Error

_MOST_CHANNELS = 1000  # of one matrix


def read_matlab(content: bytes, name: str) -> Table:
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise Error(f"{name} is a MATLAB file of version 7.3. Save it with save(..., '-v7').")
    try:
        size = sum(8 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(io.BytesIO(content)))
        found = loadmat(io.BytesIO(content), simplify_cells=True) if size <= MOST_BYTES else None
    except Exception as error:  # damage can surface as nearly any exception
        raise Error(f"{name} is damaged or is no MATLAB file ({error}).") from None
    if found is None:
        raise Error(f"{name} unpacks to over {MOST_BYTES / 1e9:g} GB, which is the limit.")
    remedy = "Tables, timetables and iddata cannot be read: save plain arrays, or use writetable."
    own = {key: value for key, value in found.items() if not key.startswith("__")}
    return _of_variables(own, name, remedy)


def read_numpy(content: bytes, name: str) -> Table:
    found = {}
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return _of_variables({"": loaded}, name, "")
        for key in loaded:
            try:
                found[key] = loaded[key]
            except ValueError as error:
                if "pickle" not in str(error):  # those are left out: loading one could run code
                    raise
    except Error:
        raise
    except Exception as error:
        raise Error(f"{name} is damaged or is no NumPy file ({error}).") from None
    return _of_variables(found, name, "Arrays of Python objects are not loaded.")


def read_frame(frame: Any) -> Table:
    """An index that is time, or has a name, comes after the columns."""
    series = [(label, frame.iloc[:, i]) for i, label in enumerate(frame.columns)]
    index = frame.index
    if index.nlevels == 1 and (index.name is not None or index.dtype.kind in "mM"):
        series.append((index.name or "time", index.to_series()))

    def cells(values: Any) -> Array:
        if values.dtype.kind in "biuf":
            return np.asarray(values.to_numpy(float, na_value=np.nan))
        if values.dtype.kind == "M" and values.dt.tz is not None:
            return _cells(values.dt.tz_convert(None).to_numpy()) + "Z"
        return _cells(values.to_numpy() if values.dtype.kind in "mM" else values.to_numpy(object))

    names = [
        f"{label[0]} ({label[-1]})" if isinstance(label, tuple) else str(label)
        for label, _ in series
    ]
    return _of_columns(names, [cells(values) for _, values in series], "the data frame")


def _cells(values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return values.astype(float)
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "ns").astype(TEXT)
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    return np.array([as_text(value) for value in values.astype(object)], TEXT)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray) and value.dtype.names:
            fields = {field: value[field] for field in value.dtype.names}
            yield from _flattened(fields, f"{prefix}{key}." * bool(key))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
            if (value := np.squeeze(value)).ndim == 1:
                yield prefix + key, value
            elif value.ndim == 2 and min(value.shape) <= _MOST_CHANNELS:
                channels = value.T if value.shape[0] >= value.shape[1] else value
                for i, channel in enumerate(channels):
                    yield f"{prefix}{key}:{i}" * bool(key), channel


def _of_variables(variables: Mapping[str, Any], name: str, remedy: str) -> Table:
    """The longer side of a matrix is time, and its channels are called NAME:0, NAME:1, ..."""
    found = [(key, values) for key, values in _flattened(variables) if len(values) > 1]
    if not found:
        raise Error(f"{name} holds no array of real numbers. {remedy}".rstrip())
    # The field of a struct goes by its own name, unless another has the same.
    short = [key.rpartition(".")[2] for key, _ in found]
    names = [s if short.count(s) == 1 else key for s, (key, _) in zip(short, found, strict=True)]
    return _of_columns(names, [_cells(values) for _, values in found], name)


def _of_columns(names: list[str], columns: list[Array], name: str) -> Table:
    if not columns:
        raise Error(f"{name} is empty: it has no columns.")

    def read(chosen: Sequence[int]) -> Cells:
        lengths = {names[i]: len(columns[i]) for i in chosen}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{key!r} has {length}" for key, length in lengths.items())
            raise Error(f"The arrays of {name} differ in length: {listed}.")
        check_rows(rows := max(lengths.values()), name)
        return Cells(np.arange(rows), [columns[i] for i in chosen])

    sample = [
        [cells[k] if is_text(cells) and k < len(cells) else "" for cells in columns]
        for k in range(50)
    ]
    return Table(name, names if any(names) else None, [""] * len(names), sample, read)
