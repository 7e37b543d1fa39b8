"""The search for steady states of a nonlinear model, in whatever units it is written."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from rtmpc.arrays import Array
from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.ocp.limits import Region
from rtmpc.ocp.ranges import ENDLESS, ROUNDING
from rtmpc.ocp.settings import Limits

_STEADY = 1e-7  # the drift that is left, as a share of what states and inputs can cause
_FAR_OUT = 1e12  # times what can move a state in a sample; further out, rounding hides any drift
_MAGNITUDES = 10.0 ** np.array([-2, 4, -4, 6, -6, 8, -8, 10, -10, 12])  # to start states from


def steady_states(
    model: NonlinearModel, limits: Limits, unit_free: bool
) -> Iterator[Iterator[tuple[Array, Array]]]:
    """For each of a few levels of the inputs, steady states; the likeliest to be typical first.

    Unless ``unit_free``, zero is a likely input, and steps are first measured in the user's units.
    """
    m, _, nd = model.names.sizes
    low, high = limits.input.low, limits.input.high
    limited = high - low < ENDLESS
    # An input with one limit or none is tried within two units of that limit, or of zero.
    low = np.where(np.abs(low) < ENDLESS / 2, low, np.minimum(high, 1) - 2)
    high = np.where(np.abs(high) < ENDLESS / 2, high, np.maximum(low, -1) + 2)
    span = high - low
    holds_zero = (low + span / 20 < 0) & (high - span / 20 > 0) & ~(limited & unit_free)
    levels = [np.where(holds_zero, 0, low + span / 2), *(low + s * span for s in (0.25, 0.75, 0.1))]
    search = _Search(model, span, limited)

    def near(starts: list[Array], u: Array) -> Iterator[tuple[Array, Array]]:
        # An integrating plant rests under one input only, so at last the inputs may give way.
        ways = ((False, 0), (True, 0), (False, m))
        for plain, x, (settled, free) in itertools.product(
            (False,) if unit_free else (True, False), starts, ways
        ):
            start = search.settle(x, u).full()[:, -1] if settled else x
            if point := search.solve(start, u, free, plain):
                yield point

    def anywhere(u: Array, widely: bool) -> Iterator[tuple[Array, Array]]:
        usual = [inside(limits.state, level) for level in (0.0, 1.0, 300.0)]
        shown = search.showing(limits.output, usual, u)
        if unit_free:
            # A state's own limits say more of it than those of the outputs do.
            yield from near([inside(limits.state, x) for x in shown], u)
        yield from near(usual if unit_free else usual + shown, u)
        if not widely:  # each start that fails takes tens of milliseconds
            return
        # Where the model is defined is unknown, but the inputs say how large the states are.
        size = search.reach(usual[0], u)
        further = [inside(limits.state, k * size) for k in (1e1, 1e3, 1e5, -1e1, -1e3, -1e5)]
        for x in further + [inside(limits.state, level) for level in _MAGNITUDES]:
            if point := search.solve(search.settle(x, u).full()[:, -1], u, 0, plain=False):
                yield point

    if model.operating_point is not None:
        yield near([model.operating_point[0]], model.operating_point[1])
    yield from (anywhere(np.pad(u, (0, nd)), widely=not i) for i, u in enumerate(levels))


def inside(limits: Region, level: Array | float) -> Array:
    """The middle of the limits on channels that have both; ``level`` within them on the others."""
    boxed = limits.high - limits.low < ENDLESS
    middle = np.where(boxed, [limits.low, limits.high], 0).mean(axis=0)
    return np.where(boxed, middle, np.clip(level, limits.low, limits.high))


class _Search:
    """``span`` is the range of each input, which is a guess unless the input is ``limited``."""

    def __init__(self, model: NonlinearModel, span: Array, limited: Array) -> None:
        self._model, self._span, self._limited = model, span, limited
        self._derivatives = model.f.jacobian()
        self.settle = model.f.mapaccum(1000)

    def _jacobian(self, x: Array, u: Array) -> Array:
        """Of the drift f(x, u) - x, by the states and the inputs."""
        n, columns = len(x), len(x) + len(self._span)
        both = np.hstack([part.full() for part in self._derivatives(x, u, 0)])[:, :columns]
        return np.nan_to_num(both, posinf=0, neginf=0) - np.eye(n, columns)

    def reach(self, x: Array, u: Array, span: Array | None = None) -> Array:
        """How far the inputs move each state, in the first sample in which they do."""
        A, B = np.hsplit(np.abs(self._jacobian(x, u)), [len(x)])
        with np.errstate(all="ignore"):
            reach = B @ (self._span if span is None else span)
            for _ in x:
                reach = np.where(reach > 0, reach, A @ reach)
        return np.nan_to_num(reach, posinf=0)

    def _sizes(self, x: Array, u: Array) -> Array:
        """A size for each state that follows its unit."""
        reach = np.maximum(self.reach(x, u), ROUNDING * np.abs(x))
        return np.where(reach > 0, reach, 1.0)

    def showing(self, limits: Region, starts: list[Array], u: Array) -> list[Array]:
        """A state whose outputs are midway between their limits, if they have any."""
        h, span = self._model.h, limits.high - limits.low
        boxed = (span > 0) & (span < ENDLESS)
        derivatives, goal = h.jacobian(), inside(limits, 0.0)
        for x in starts if boxed.any() else ():
            size = self._sizes(x, u)
            for _ in range(8):
                miss = (h(x, u).full().ravel() - goal)[boxed] / span[boxed]
                C = derivatives(x, u, 0)[0].full()[boxed] * size / span[boxed, None]
                if not np.isfinite(np.append(miss, C)).all():
                    break
                if np.abs(miss).max() < 1e3 * ROUNDING:
                    return [x]
                lengths = np.linalg.norm(C, axis=0)
                lengths[lengths == 0] = 1
                x = x - size / lengths * np.linalg.lstsq(C / lengths, miss)[0]
        return []

    def _is_steady(self, x: Array, u: Array, share: float = _STEADY) -> bool:
        """Far out, a drift can be small only because nothing has any effect there."""
        span = np.where(self._limited, self._span, np.abs(u[: len(self._span)]) + ROUNDING)
        size = np.append(np.abs(x) + 1e-3 * self.reach(x, u, span), span)
        jacobian = np.abs(self._jacobian(x, u))
        drift = np.abs(self._model.f(x, u).full().ravel() - x)
        if not (drift <= share * jacobian @ size + 1e-15 * size[: len(x)]).all():
            return False
        span = np.maximum(span, self._span)
        most = jacobian @ np.append(np.abs(x) + self.reach(x, u, span), span)
        return bool((np.abs(x) < _FAR_OUT * np.where(most > 0, most, 1)).all())

    def solve(self, x: Array, u: Array, free: int, plain: bool) -> tuple[Array, Array] | None:
        """A steady state near (x, u), in which only the first ``free`` inputs may change.

        If ``plain``, near is meant in the user's units.
        """
        n, start = len(x), np.concatenate([x, u[:free]])
        with np.errstate(all="ignore"):
            if not np.abs(np.append(start, self._model.f(x, u).full())).max() < 1e30:
                return None
            scale = np.ones(n + free) if plain else np.append(self._sizes(x, u), self._span[:free])
            origin = np.zeros(n + free) if plain else start

            def point(z: Array) -> tuple[Array, Array]:
                z = origin + scale * z
                return z[:n], np.concatenate([z[n:], u[free:]])

            def drift(z: Array) -> Array:
                return (self._model.f(*point(z)).full().ravel() - point(z)[0]) / scale[:n]

            def jacobian(z: Array) -> Array:
                return self._jacobian(*point(z))[:, : n + free] * scale / scale[:n, None]

            z = (start - origin) / scale
            # On an integrator, a step from a steady state would be rounding over rounding.
            if not self._is_steady(*point(z), _STEADY if plain else ROUNDING):
                z = _by_newton(drift, jacobian, z, np.abs(origin / scale))
            if not self._is_steady(*point(z)):
                from scipy.optimize import least_squares

                tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
                try:
                    z = least_squares(drift, z, jacobian, max_nfev=60, **tolerances).x
                except (ValueError, np.linalg.LinAlgError):  # the scaled drift overflows
                    return None
            return point(z) if self._is_steady(*point(z)) else None


def _by_newton(
    drift: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    origin: Array,
) -> Array:
    """The root, if steps close in on it quickly; or else the start. It spares most models the
    import of SciPy's optimiser, which takes longer than building their controller.

    ``origin`` is how far zero lies from the user's zero, which limits what rounding resolves.
    """
    z, miss = start, drift(start)
    rounding = 1e-15 * (1 + np.linalg.norm(origin))
    for _ in range(12):
        if not np.isfinite(matrix := jacobian(z)).all():
            break
        step = np.linalg.lstsq(matrix, miss)[0]
        if np.linalg.norm(step) <= 1e-14 * np.linalg.norm(z) + rounding / 10:
            return z
        z, before, miss = z - step, np.linalg.norm(miss), drift(z - step)
        short = np.linalg.norm(step) <= (np.linalg.norm(start) or 1)
        if not np.linalg.norm(miss) <= before / (2 if short else 4) + rounding:
            break
        if origin.any() and np.linalg.norm(miss) <= rounding:
            return z
    return start
