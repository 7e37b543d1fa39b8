"""First weights for a network: those of a linear model, and hidden layers that add nothing yet."""

from collections.abc import Sequence

import casadi
import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification.realisation import Realisation, Record
from rtmpc.models.architecture import Architecture
from rtmpc.models.recursion import propagate, spectral_radius

Maps = dict[str, Array]  # for f and h: the result, from (argument, 1)


def seeded(
    shape: Architecture, linear: Realisation, records: Sequence[Record], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Parameters that behave as ``linear`` does, and the (state, drivers) that they go through."""
    maps, visited = (_lagged if shape.lags else _in_state_space)(shape, linear, records, rng)
    theta = np.zeros(shape.size)
    blocks, last = shape.unpack(theta), len(shape.hidden)
    some = visited[:: -(-len(visited) // 1000)]
    for part, affine in maps.items():
        # With no linear part, the hidden units must stand in for it, in their straight range.
        spread = 1.0 if shape.linear_part else 0.25
        for layer in range(last):
            for name in ("weight", "bias"):
                block = blocks[f"{part}_{name}_{layer}"]
                block[:] = spread * _random(rng, block.shape, name)
        if shape.linear_part:
            blocks[f"{part}_linear"][:], blocks[f"{part}_bias"][:] = np.hsplit(affine, [-1])
            continue
        argument = some[:, : shape.parts[part][1]]
        features = shape.features(blocks, part, casadi.DM(argument.T)).full().T
        fitted = _ridge(_with_ones(features), _with_ones(argument) @ affine.T, 1e-7)
        blocks[f"{part}_weight_{last}"][:], blocks[f"{part}_bias"][:] = np.hsplit(fitted, [-1])
    return theta, visited[:, : shape.order]


def linear_only(shape: Architecture, theta: Array) -> Array:
    """``theta`` with its hidden layers set to zero."""
    kept = {k: block * (not k[-1].isdigit()) for k, block in shape.unpack(theta).items()}
    return shape.pack(kept)


def revived(shape: Architecture, theta: Array, rng: np.random.Generator) -> Array:
    """With new weights into the units that decay has silenced: they never leave zero."""
    theta = theta.copy()
    blocks = shape.unpack(theta)
    for part in shape.parts:
        for layer in range(len(shape.hidden)):
            into, out = (blocks[f"{part}_weight_{layer + i}"] for i in (0, 1))
            silent = np.linalg.norm(into, axis=1) * np.linalg.norm(out, axis=0) < 1e-4
            out[:, silent] = 0
            into[silent] = _random(rng, into.shape, "weight")[silent]
            blocks[f"{part}_bias_{layer}"][silent] = _random(rng, (len(into), 1), "bias")[silent]
    return theta


def _random(rng: np.random.Generator, size: tuple[int, ...], name: str) -> Array:
    return rng.standard_normal(size) * (0.5 if name == "bias" else 0.7 / np.sqrt(size[1]))


def _in_state_space(
    shape: Architecture, linear: Realisation, records: Sequence[Record], rng: np.random.Generator
) -> tuple[Maps, Array]:
    """``linear`` in states of unit size about their mean, and with more of them if need be."""
    linear, n, known = linear.normalised(records), shape.order, linear.order
    A = np.diag(np.append(np.zeros(known), rng.uniform(0.3, 0.9, n - known)))
    B = rng.standard_normal((n, shape.drivers + 1))
    A[:known, :known], B[:known] = linear.A, linear.B
    C, starts = (np.pad(matrix, ((0, 0), (0, n - known))) for matrix in (linear.C, linear.starts))
    x = np.vstack([propagate(A, r.v @ B.T, x0)[:-1] for r, x0 in zip(records, starts, strict=True)])
    mean, size, one = x.mean(axis=0), x.std(axis=0) + 1e-9, records[0].v[0, -1]
    f = np.column_stack([A * size, B[:, :-1], A @ mean + one * B[:, -1] - mean]) / size[:, None]
    direct = linear.D[:, : shape.drivers * shape.feedthrough]
    h = np.column_stack([C * size, direct, C @ mean + one * linear.D[:, -1]])
    v = np.vstack([record.v[:, :-1] for record in records])
    return {"f": f, "h": h}, np.hstack([(x - mean) / size, v])


def _lagged(
    shape: Architecture, linear: Realisation, records: Sequence[Record], rng: np.random.Generator
) -> tuple[Maps, Array]:
    """The difference equation nearest to ``linear``, whose outputs are free of noise."""
    assert shape.lags
    arguments, results, p = [], [], shape.outputs
    for record, start in zip(records, linear.starts, strict=True):
        y, v, k = (
            record.y - linear.run(record, start)[1],
            record.v[:, :-1],
            np.arange(len(record.y)),
        )
        outputs = [y[np.maximum(k - lag, 0)] for lag in range(shape.lags[0])]
        drivers = [v[np.maximum(k - lag, 0)] for lag in range(1, shape.lags[1])]
        first = min(max(shape.lags) - 1, len(y) // 2)
        arguments.append(np.hstack([*outputs, *drivers, v])[first:-1])
        results.append(y[first + 1 :])
    visited, split = np.vstack(arguments), shape.lags[0] * p
    for ridge in 10.0 ** np.arange(-8, 2):  # the least that leaves it stable
        f = _ridge(_with_ones(visited), np.vstack(results), ridge)
        if spectral_radius(np.vstack([f[:, :split], np.eye(split)[:-p]])) < 1.0001:
            break
    return {"f": f}, visited


def _with_ones(matrix: Array) -> Array:
    return np.column_stack([matrix, np.ones(len(matrix))])


def _ridge(arguments: Array, results: Array, weight: float) -> Array:
    gram = arguments.T @ arguments + weight * len(arguments) * np.eye(arguments.shape[1])
    return np.linalg.solve(gram, arguments.T @ results).T
