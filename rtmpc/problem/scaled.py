"""A linear model in units where every signal has a range of about one, and how fast it is."""

from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.models.linear import LinearModel
from rtmpc.models.recursion import propagate, spectral_radius


@dataclass(frozen=True, eq=False)
class Units:
    """user's value = offset + scale * internal value"""

    offset: Array
    scale: Array

    def inward(self, value: Array) -> Array:
        return (value - self.offset) / self.scale

    def outward(self, value: Array | float) -> Array:
        return self.offset + self.scale * value


class Scaled:
    """x(k+1) = A x + B u + E d,  y = C x + D u + F d, as deviations from the operating point.

    Scales come from the data behind the model. A model given by hand has none: there the inputs
    are scaled by ``input_span`` where that is finite, and the outputs by how far those move them.
    The linearisation of a nonlinear model brings its steady state, and how far its states and
    outputs really move.
    """

    def __init__(
        self,
        model: LinearModel,
        input_span: Array,
        output_span: Array,
        *,
        x_offset: Array | float = 0.0,
        reach: tuple[Array, Array] | None = None,
    ) -> None:
        self.n = model.order
        self.m, self.p, self.nd = m, _, nd = model.names.sizes
        training = model.training
        self.radius = spectral_radius(model.A)
        self.settles = self.radius < 0.9995 or (training is not None and self.radius < 1)
        self.spans_known = bool(_usable(input_span).all())

        samples = 2000 + min(self.n, 500)
        if self.radius > 1:
            samples = min(samples, int(200 / np.log(self.radius)) + 2)
        drive = np.broadcast_to(model.B[:, :m].T, (samples, m, self.n))
        x = propagate(model.A, drive, np.zeros((m, self.n)))[1:].transpose(0, 2, 1)
        y = model.C @ x + model.D[:, :m]
        if not self.settles:
            samples = self._telling_samples(y, input_span, output_span)
            x, y = x[:samples], y[:samples]
        if training is None:
            drivers = np.concatenate([_input_scales(y, input_span), np.ones(nd)])
        else:
            drivers = np.ptp(training.driver_range, axis=0)
        x, y = x * drivers[:m], y * drivers[:m]
        x_scale, y_scale = _peaks(x), _peaks(y)
        if reach is not None:
            x_scale = np.maximum(reach[0], x_scale / 4)
            y_scale = np.maximum(reach[1], y_scale / 4)
        if training is not None:
            y_scale = np.ptp(training.output_range, axis=0)

        self.u = Units(model.u_offset[:m], drivers[:m])
        self.d = Units(model.u_offset[m:], drivers[m:])
        self.x = Units(np.zeros(self.n) + x_offset, x_scale)
        self.y = Units(model.y_offset, y_scale)
        self.A = model.A * x_scale / x_scale[:, None]
        self.B, self.E = np.hsplit(model.B * drivers / x_scale[:, None], [m])
        self.C = model.C * x_scale / y_scale[:, None]
        self.D, self.F = np.hsplit(model.D * drivers / y_scale[:, None], [m])
        # Entry [k, i, j]: signal i, k + 1 samples after a unit step in input j.
        self.x_response, self.y_response = x / x_scale[:, None], y / y_scale[:, None]

        size = np.abs(self.y_response)
        self.dead_time = int(_reaches(size.max(axis=1), 1e-9).max())
        # Per input, the samples before anything much happens: dead time and its likes.
        self.lags = _reaches(size.max(axis=1), 0.05)
        # The samples that outputs then need to go 63% of their way, or of their range.
        rises = np.maximum(_reaches(size.max(axis=2), 0.63) + 1 - self.lags.min(), 1)
        self.rise = float(np.exp(np.log(rises).mean()))

    def _telling_samples(self, y: Array, input_span: Array, output_span: Array) -> int:
        """How much of a step response that never settles says what the plant is like."""
        dead_time = int(np.argmax(y.any(axis=1), axis=0).max())
        samples = 20 + self.n
        if self.spans_known and _usable(output_span).any():
            # Until the inputs have carried an output across the range that it is limited to.
            across = (np.abs(y * input_span).max(axis=2) >= output_span).any(axis=1)
            samples = max(samples, int(np.argmax(across)) if across.any() else len(y))
        if self.radius > 1 + 1e-6:  # beyond this, growth swamps what the inputs do
            samples = min(samples, dead_time + max(int(1.5 / np.log(self.radius)), 2))
        return samples

    def effect(
        self,
        samples: float,
        of_outputs: Array,
        of_states: Array | None = None,
        within: float = np.inf,
    ) -> Array:
        """Per input, the largest weighted square of its step response, ``samples`` past its lag."""
        squares = np.einsum("kij,il,klj->kj", self.y_response, of_outputs, self.y_response)
        if of_states is not None:
            squares += np.sum(self.x_response * (of_states @ self.x_response), axis=1)
        peaks = np.maximum.accumulate(squares)
        at = np.minimum(self.lags + round(samples), int(min(len(peaks), within))) - 1
        effect = peaks[np.maximum(at, 0), np.arange(self.m)]
        # An input with next to no effect must not come out as free to use.
        return np.maximum(effect, 1e-2 * effect.max()) if effect.any() else np.ones(self.m)


def _usable(span: Array) -> Array:
    # A span of a million is more likely someone's way to write "no limit".
    return (span > 0) & (span < 1e6)


def _input_scales(unit_response: Array, span: Array) -> Array:
    """The span of the limits. An input without one is scaled to do as much as the others."""
    effect = (np.abs(unit_response) / _peaks(unit_response)[:, None]).max(axis=(0, 1))
    scales = np.where(_usable(span), span, 1.0)
    known = _usable(span) if _usable(span).any() else np.arange(len(span)) == np.argmax(effect)
    matched = (effect * scales)[known].max() / np.maximum(effect, 1e-300)
    return np.where(known | (effect < 1e-9) | (matched == 0), scales, matched)


def _peaks(response: Array) -> Array:
    peaks = np.abs(response).max(axis=(0, 2))
    return np.where(peaks > 1e-12 * peaks.max(), peaks, peaks.max() or 1.0)


def _reaches(size: Array, share: float) -> Array:
    """For each column, the first row at ``share`` of its peak or of 1, whichever is less."""
    return np.argmax(size >= share * np.minimum(size.max(axis=0), 1), axis=0)
