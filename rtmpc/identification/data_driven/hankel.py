"""The Hankel matrices of SPC and DeePC, reduced to a size that the data's length does not set."""

from collections.abc import Sequence

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.identification.realisation import Record, flat, triangle, upper_factor, windows

RANK = 1e-9  # weaker directions are rounding: noise-free data has few independent ones


class Hankel:
    """The lower triangular factor of [1; past drivers; past outputs; next drivers; next outputs].

    ``known`` has its rows down to the next drivers, and ``outputs`` the rest. They stand for the
    whole matrices: the same trajectories result, from combinations of the same size.
    """

    def __init__(self, records: Sequence[Record], past: int, horizon: int) -> None:
        self.past, self.horizon = past, horizon
        self.width, self.p = records[0].v.shape[1] - 1, records[0].y.shape[1]
        self.columns = column_count(records, past + horizon)
        self.window = 1 + past * (self.width + self.p)  # rows before the next drivers
        self.past_outputs = slice(1 + past * self.width, self.window)
        L = triangle(
            np.hstack(
                [
                    v[:, 0, -1:],
                    *map(
                        flat,
                        (
                            v[:, :past, :-1],
                            y[:, 1 : past + 1],
                            v[:, past:-1, :-1],
                            y[:, past + 1 :],
                        ),
                    ),
                ]
            )
            for v, y in windows(records, past + horizon + 1)
        ).T
        self.known, self.outputs = np.vsplit(L, [self.window + horizon * self.width])

    def regression(self, stages: int) -> Array:
        """The least-squares map to the outputs of stage ``stages``, from all known before it."""
        wanted = self.outputs[(stages - 1) * self.p : stages * self.p]
        return wanted @ np.linalg.pinv(self.known[: self.window + stages * self.width], RANK)

    def response(self, causal: bool = False) -> Array:
        """The least-squares map from the known rows to the next outputs."""
        if not causal:
            return self.outputs @ np.linalg.pinv(self.known, RANK)
        stages = [self.regression(j + 1) for j in range(self.horizon)]
        return np.vstack([np.pad(s, ((0, 0), (0, len(self.known) - s.shape[1]))) for s in stages])

    def unexplained(self) -> Array:
        """The outputs that combinations of unit size give while every known row stays zero."""
        U, size, _ = np.linalg.svd(self.outputs - self.response() @ self.known, full_matrices=False)
        keep = size > 10 * RANK * np.linalg.norm(self.known, 2)
        return U[:, keep] * size[keep]

    def size_of(self, *, beyond_window: bool) -> Array:
        """A map from the known rows to a vector as long as the least combination that gives them.

        ``beyond_window`` leaves out the part that the window alone fixes.
        """
        least = np.linalg.pinv(self.known, RANK)
        if beyond_window:
            window = self.known[: self.window]
            least = least - np.linalg.pinv(window, RANK) @ window @ least
        return upper_factor(least)


def column_count(records: Sequence[Record], depth: int) -> int:
    return sum(max(len(record.y) - depth, 0) for record in records)


def excitation_order(records: Sequence[Record], most: int) -> int:
    """The deepest Hankel matrix of the drivers, up to ``most``, that has full row rank."""

    def full(depth: int) -> bool:
        if column_count(records, depth - 1) < depth * (records[0].v.shape[1] - 1):
            return False
        size = np.linalg.svd(
            triangle(flat(v[:, :, :-1]) for v, _ in windows(records, depth)), compute_uv=False
        )
        return bool(size[-1] > 1e-6 * size[0])

    low, high = 0, most + 1
    while high - low > 1:
        middle = most if high > most and low == 0 else (low + high) // 2
        low, high = (middle, high) if full(middle) else (low, middle)
    return low


def check_excitation(records: Sequence[Record], past: int, horizon: int) -> None:
    """The fundamental lemma asks for excitation of order past + horizon + the plant's order."""
    width, p, depth = records[0].v.shape[1] - 1, records[0].y.shape[1], past + horizon
    if depth * (width + p) > 4000:
        raise Error(f"past + horizon is {depth}; the limit here is {4000 // (width + p)}.")
    order = excitation_order(records, depth + 1)
    if order <= depth:
        raise Error(
            f"The inputs are persistently exciting of order {order} only, but past={past} and "
            f"horizon={horizon} need order {depth} plus that of the plant. Shorten them, or log "
            "a longer or richer experiment."
        )
    needed, columns = depth * width + past * p + 2, column_count(records, depth)
    if columns < needed:
        raise Error(
            f"With past={past} and horizon={horizon}, the data gives {columns} Hankel columns, and "
            f"{needed} are needed. Shorten them, or log for longer."
        )
