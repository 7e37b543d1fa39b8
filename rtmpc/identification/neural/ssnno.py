"""Finding the order of an SSNN: penalties that leave states idle, and dropping those."""

from dataclasses import replace

import numpy as np

from rtmpc.arrays import Array
from rtmpc.identification.neural.shooting import Penalty
from rtmpc.models.architecture import Architecture

SPARSITIES = ("variance", "group")
TOLERANCE = 1e-3  # a state is idle if its variance is below this share of the largest


def sparse(shape: Architecture, plain: Penalty, kind: str, strength: float) -> Penalty:
    """``plain``, and a price on each state that rises from the first to the last."""
    # Under prices that are nearly alike, one state's work would be shared out among several.
    rising = np.geomspace(1, min(10.0 ** (shape.order - 1), 1e5), shape.order)
    if kind == "variance":
        return replace(plain, variance=strength * rising)
    # Left to itself a group shrinks as one, so all the weights into and out of a state vanish.
    groups = np.zeros((shape.order, shape.size))
    for state, group in enumerate(groups):
        for name, block in shape.unpack(group).items():
            if _reads_states(name):
                block[:, state] = 1
            if _writes_states(shape, name):
                block[state] = 1
    return replace(plain, groups=groups * strength**2 * rising[:, None])


def active(states: Array, tolerance: float) -> Array:
    """The states that are not idle, the one of largest variance first."""
    variances = states.var(axis=0)
    order = np.argsort(-variances, kind="stable")
    return order[variances[order] >= tolerance * variances.max()]


def reduced(
    shape: Architecture, theta: Array, states: Array, kept: Array
) -> tuple[Architecture, Array]:
    """The network with only the ``kept`` states. The others become their means, in the biases."""
    blocks = shape.unpack(theta.copy())
    idle = np.setdiff1d(np.arange(shape.order), kept)
    for name in filter(_reads_states, shape.shapes):
        bias = blocks[name.replace("linear", "bias").replace("weight", "bias")]
        bias += blocks[name][:, idle] @ states.mean(axis=0)[idle, None]
        blocks[name] = np.hstack([blocks[name][:, kept], blocks[name][:, shape.order :]])
    blocks |= {name: blocks[name][kept] for name in blocks if _writes_states(shape, name)}
    smaller = replace(shape, order=len(kept))
    return smaller, smaller.pack(blocks)


def _reads_states(name: str) -> bool:
    return name.endswith(("_linear", "_weight_0"))


def _writes_states(shape: Architecture, name: str) -> bool:
    return name in ("f_linear", "f_bias", f"f_weight_{len(shape.hidden)}")
