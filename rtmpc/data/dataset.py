"""One experiment, sampled evenly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.errors import Error


@dataclass(frozen=True)
class Names:
    """What the channels are called."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...] = ()

    @property
    def drivers(self) -> tuple[str, ...]:
        """Everything that drives a model: inputs, then measured disturbances."""
        return self.inputs + self.disturbances

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.inputs), len(self.outputs), len(self.disturbances)

    def describe(self) -> str:
        nouns = ("input", "output", "measured disturbance")
        return ", ".join(arrays.count(n, noun) for n, noun in zip(self.sizes, nouns, strict=True))


def channel_names(
    given: Sequence[str] | None, what: str, letter: str, size: int
) -> tuple[str, ...]:
    """The given names, checked, or else u1, u2 and so on."""
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, Sequence) or len(names) != size:
        raise Error(f"{what} must be a list of {arrays.count(size, 'name')}, but is {given!r}.")
    return tuple(str(name) for name in names)


class Dataset:
    """Inputs ``u``, outputs ``y`` and measured disturbances ``d``, sampled every ``dt`` seconds.

    Each has one sample a row and one channel a column; a 1-D array is one channel. Row k holds
    the output measured at time k and the input applied from k until k+1. ``inputs``, ``outputs``
    and ``disturbances`` name the channels. ``data[100:200]`` is a part of the experiment.
    """

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        dt: float | None = None,
        *,
        d: ArrayLike | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        disturbances: Sequence[str] | None = None,
    ) -> None:
        self.dt = arrays.positive(dt, "dt, the sample period in seconds,")
        self.u = _columns(u, "u")
        self.y = _columns(y, "y")
        self.d = np.zeros((len(self.u), 0)) if d is None else _columns(d, "d")
        if not self.u.size or not self.y.size:
            raise Error(f"The data is empty: u has shape {self.u.shape}, y {self.y.shape}.")
        for name, signal in (("y", self.y), ("d", self.d)):
            if len(signal) != len(self.u):
                raise Error(
                    f"u has shape {self.u.shape} but {name} has shape {signal.shape}. "
                    "They need the same number of rows, one a sample."
                )
        self.names = Names(
            channel_names(inputs, "inputs", "u", self.u.shape[1]),
            channel_names(outputs, "outputs", "y", self.y.shape[1]),
            channel_names(disturbances, "disturbances", "d", self.d.shape[1]),
        )
        for signal, names in ((self.drivers, self.names.drivers), (self.y, self.names.outputs)):
            for row, column in np.argwhere(~np.isfinite(signal))[:1]:
                value = "NaN" if np.isnan(signal[row, column]) else "infinite"
                raise Error(
                    f"{names[column]!r} is {value} in row {row}. Fill the gap, or cut the data "
                    "there and pass the parts as a list of experiments."
                )

    @property
    def drivers(self) -> Array:
        """Inputs, then measured disturbances."""
        return np.hstack([self.u, self.d])

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> "Dataset":
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise Error("Take a part of a Dataset with a plain slice, such as data[100:200].")
        return Dataset(self.u[rows], self.y[rows], self.dt, d=self.d[rows], **vars(self.names))

    def __repr__(self) -> str:
        return f"<Dataset: {len(self)} samples every {self.dt:g} s, {self.names.describe()}>"


def experiments(data: Dataset | Sequence[Dataset]) -> list[Dataset]:
    """One or several experiments as a list, checked to be of the same plant."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    checked = [part for part in parts if isinstance(part, Dataset)]
    if not parts or len(checked) != len(parts):
        raise Error(
            f"Expected a Dataset or a list of them, but this {type(data).__name__} is neither. "
            "Make one with rtmpc.read_log(...) or rtmpc.Dataset(u, y, dt=...)."
        )
    first = checked[0]
    for i, part in enumerate(checked):
        remedy = " Read all of them with the same dt."
        check_alike(part, first, f"Experiment {i}", "experiment 0", remedy)
    return checked


def check_alike(got: Any, expected: Any, who: str, other: str, remedy: str = "") -> None:
    """Refuse data or a model with other channels, or another period: ``remedy`` is for that."""
    if got.names.sizes != expected.names.sizes:
        raise Error(
            f"{who} has {got.names.describe()}, but {other} has {expected.names.describe()}."
        )
    check_order(got.names, expected.names, who, other)
    if not same_period(got.dt, expected.dt):
        periods = f"every {got.dt:g} s, but {other} every {expected.dt:g} s"
        raise Error(f"{who} is sampled {periods}.{remedy}")


def check_order(names: Names, expected: Names, who: str, other: str) -> None:
    """Refuse channels that bear the expected names in another order."""
    for got, wanted in ((names.drivers, expected.drivers), (names.outputs, expected.outputs)):
        if got != wanted and sorted(got) == sorted(wanted):
            raise Error(
                f"{who} has its channels in the order {list(got)}, but {other} has "
                f"{list(wanted)}. Give them in the same order."
            )


def same_period(a: float, b: float) -> bool:
    """Whether two sample periods differ by no more than the clocks of two loggers might."""
    return abs(a - b) <= 0.005 * b


def _columns(value: Any, name: str) -> Array:
    array = arrays.floats(value, name, finite=False)
    if array.ndim not in (1, 2):
        raise Error(f"{name} has shape {array.shape}; expected (samples,) or (samples, channels).")
    return array[:, None] if array.ndim == 1 else array
