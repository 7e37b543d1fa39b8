"""SIPPY and jax-sysid. Each fits standardised data, and returns its free run of a test record."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import rtmpc
from rtmpc.arrays import Array

WARMUP = 50
Peer = Callable[[Array, Array, Array, Array], Array]  # u and y; then the test's u and first y


def free_run(peer: Peer, train: rtmpc.Dataset, test: rtmpc.Dataset) -> Array:
    (u0, us), (y0, ys) = ((s.mean(axis=0), s.std(axis=0)) for s in (train.u, train.y))
    u, y, v, first = (train.u - u0) / us, (train.y - y0) / ys, (test.u - u0) / us, test.y[:WARMUP]
    with _quiet():
        return y0 + ys * peer(u, y, v, (first - y0) / ys)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    sink = io.StringIO()
    with (
        warnings.catch_warnings(),
        contextlib.redirect_stdout(sink),
        contextlib.redirect_stderr(sink),
    ):
        warnings.simplefilter("ignore")
        yield


def _linear_run(matrices: Any, v: Array, first: Array) -> Array:
    """From the least-squares initial state."""
    model = rtmpc.LinearModel(*map(np.asarray, matrices), dt=1)
    known = np.vstack([first, np.zeros((len(v) - len(first), first.shape[1]))])
    return model.simulate(rtmpc.Dataset(v, known, dt=1), WARMUP)


def sippy(method: str, order: int) -> Peer:
    def run(u: Array, y: Array, v: Array, first: Array) -> Array:
        from sippy_unipi import system_identification

        found = system_identification(y.T, u.T, method, SS_fixed_order=order)
        return _linear_run((found.A, found.B, found.C, found.D), v, first)

    return run


def jax_linear(order: int) -> Peer:
    def run(u: Array, y: Array, v: Array, first: Array) -> Array:
        from jax_sysid.models import LinearModel

        model = LinearModel(order, y.shape[1], u.shape[1])
        model.loss(rho_x0=1e-3, rho_th=1e-4)
        model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
        model.fit(y, u)
        return _linear_run(model.ssdata(), v, first)

    return run


def jax_network(
    order: int, hidden: int, seed: int, decay: float = 1e-4, feedthrough: bool = False
) -> Peer:
    """A linear part and a layer of tanh units in each of f and h. At first those add nothing."""

    def run(u: Array, y: Array, v: Array, first: Array) -> Array:
        import jax
        import jax.numpy as jnp
        from jax_sysid.models import Model
        from scipy.optimize import least_squares

        def part(z: Any, linear: Any, into: Any, bias: Any, out: Any, offset: Any) -> Any:
            return linear @ z + out @ jnp.tanh(into @ z + bias) + offset

        f = jax.jit(lambda x, u, params: part(jnp.concatenate([x, u]), *params[:5]))
        h = jax.jit(lambda x, u, params: part(jnp.concatenate([x, u * feedthrough]), *params[5:]))
        rng, m, p = np.random.default_rng(seed), u.shape[1], y.shape[1]

        def first_weights(rows: int, columns: int) -> list[Array]:
            linear, into = (0.1 * rng.normal(size=(size, columns)) for size in (rows, hidden))
            return [linear, into, np.zeros(hidden), np.zeros((rows, hidden)), np.zeros(rows)]

        theta = first_weights(order, order + m) + first_weights(p, order + m)
        theta[0][:, :order] = 0.5 * np.eye(order)
        model = Model(order, p, m, state_fcn=f, output_fcn=h)
        model.init(params=theta)
        model.loss(rho_x0=decay, rho_th=decay)
        model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
        model.fit(y, u)

        def outputs(x0: Array, samples: int | None) -> Array:
            return np.asarray(model.predict(x0, v[:samples])[0]).reshape(-1, p)

        start = np.asarray(model.learn_x0(v[:WARMUP], first, verbosity=False))
        start = least_squares(lambda x: (outputs(x, WARMUP) - first).ravel(), start, max_nfev=10).x
        return outputs(start, None)

    return run
