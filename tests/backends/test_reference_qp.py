"""The reference's answer does not rest on DAQP's, which can cycle among dependent rows."""

import numpy as np
import pytest
from support import qp_problems as problems
from support.systems import two_by_two

import rtmpc
from rtmpc import Status
from rtmpc.backends.reference import daqp


@pytest.mark.parametrize("kind", ["degenerate", "infeasible"])
def test_least_distance_finds_a_known_optimum_or_misses_a_row(kind):
    for seed in problems.seeds(100):
        p = getattr(problems, kind)(np.random.default_rng(seed))
        back, free = np.linalg.inv(np.linalg.cholesky(p.H)).T, -np.linalg.solve(p.H, p.g)
        v, _ = daqp.least_distance(p.G @ back, p.low - p.G @ free, p.high - p.G @ free)
        z = free + back @ v
        if kind == "degenerate":
            assert np.abs(z - p.optimum).max() < 1e-7, seed
        else:
            assert not np.maximum(p.G @ z - p.high, p.low - p.G @ z).max() <= 1e-6, seed


@pytest.mark.filterwarnings("ignore:A limited signal")
def test_the_loop_is_the_same_if_daqp_always_runs_out_of_iterations(monkeypatch):
    def run(backend):
        limits = {"input_limits": (-1, 1), "output_limits": (-1, 1), "hard_limits": True}
        mpc = rtmpc.MPC(two_by_two(), 8, **limits, estimator=None, backend=backend)
        return rtmpc.simulate(mpc, two_by_two(), [2, -0.5], 20, x0=[3, 0, 0])

    conic = daqp.casadi.conic

    def stunted(name, solver, structure, options):
        return conic(name, solver, structure, options | {"daqp": {"iter_limit": 1}})

    monkeypatch.setattr(daqp.casadi, "conic", stunted)
    reference, compiled = run("casadi"), run("c")
    assert set(reference.status) == {Status.INFEASIBLE, Status.OK}
    assert reference.status == compiled.status
    np.testing.assert_allclose(reference.u, compiled.u, atol=1e-7)
