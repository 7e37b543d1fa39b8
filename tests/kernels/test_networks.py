"""The generated networks and their Jacobians against CasADi's, and the C's own tanh."""

from pathlib import Path

import casadi
import numpy as np
import pytest
from support.equations import compiled
from support.systems import network_benchmark

import rtmpc

FIXTURES = Path(__file__).parent.parent / "fixtures"


def tangled(seed):
    """Layers of many kinds, with skips, sparse and partial weights, a disturbance, and products."""
    rng, x, u = np.random.default_rng(seed), casadi.SX.sym("x", 3), casadi.SX.sym("u", 3)
    values = [casadi.vertcat(x, u)]

    def mixed(size):
        total = casadi.SX(0.1 * rng.normal(size=size))
        for value in values[-1:] + [v for v in values[:-1] if rng.random() < 0.6]:
            W = rng.normal(size=(size, value.numel())) / value.numel()
            W *= rng.random(W.shape) < rng.choice([1, 1, 0.3])
            W[: rng.choice([0, 0, 1])] = W[:, : rng.choice([0, 0, 2])] = 0
            total += W @ value
        return total

    for size in rng.choice([3, 5, 8, 21, 40], 3):
        kinds = [
            casadi.sin,
            lambda a: casadi.fmax(a, 0),
            lambda a, n=size: a * mixed(n),
            casadi.tanh,
        ]
        values.append((kinds[rng.integers(4)] if len(values) > 1 else casadi.tanh)(mixed(size)))
    f = casadi.Function("f", [x, u], [0.5 * x + 0.3 * u[[0, 1, 0]] + 0.1 * mixed(3)])
    h = casadi.Function("h", [x, u], [x[:2] + 0.1 * mixed(2)])
    model = rtmpc.NonlinearModel(f, h, dt=1, disturbances=1)
    model.is_network = True
    return model


MODELS = {f"tangled {seed}": lambda seed=seed: tangled(seed) for seed in range(6)} | {
    "lstm": lambda: rtmpc.load_onnx(
        FIXTURES / "onnx/lstm.onnx", {"h": "h_next", "c": "c_next"}, "u", "y", dt=1
    ),
    "wide": lambda: network_benchmark(6, 2, 100),
}


@pytest.mark.exhaustive(but=["tangled 1"])
@pytest.mark.parametrize("kind", MODELS)
def test_values_and_jacobians(kind, tmp_path):
    problem, library = compiled(MODELS[kind](), tmp_path, vectors=kind[-1] not in "01")
    width = problem.plant.n + problem.plant.m
    for output, function in enumerate((problem.dynamics.f, problem.dynamics.h)):
        for given in np.random.default_rng(0).normal(size=(5, function.numel_in(0))):
            value = np.full(function.numel_out(0), np.nan)
            jacobian, alone = np.full((len(value), width), np.nan), value.copy()
            library.model(output, given.ctypes, value.ctypes, jacobian.ctypes)
            library.model(output, given.ctypes, alone.ctypes, None)
            expected = function(given).full().ravel()
            np.testing.assert_allclose([value, alone], [expected, expected], atol=1e-12)
            slopes = function.jacobian()(given, 0).full()[:, :width]
            np.testing.assert_allclose(jacobian, slopes, atol=1e-12)


@pytest.mark.exhaustive(but=["float32-False"])
@pytest.mark.parametrize("vectors", [False, True])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_tanh_is_within_a_few_roundings_and_keeps_nan(precision, vectors, tmp_path):
    _, library = compiled(network_benchmark(2, 1, 5), tmp_path, precision, vectors)
    x = np.concatenate([np.linspace(0, 25, 200_001), np.geomspace(1e-30, 1e38, 2000), [np.inf]])
    x = np.concatenate([[np.nan], x, -x]).astype(precision)
    value, slope = np.empty_like(x), x.copy()
    library.layer(len(x), slope.ctypes, value.ctypes)
    exact, rounding = np.tanh(x.astype(np.longdouble)), np.finfo(precision).eps
    np.testing.assert_allclose(value, exact, rtol=4 * rounding, atol=0)
    np.testing.assert_allclose(slope, 1 - exact**2, rtol=0, atol=6 * rounding)
