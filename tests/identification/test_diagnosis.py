"""Each fault is put into a sound log, and must be the one that is found."""

import re

import numpy as np
import pytest
from scipy import signal

import rtmpc
from rtmpc.identification.diagnosis import diagnose

U = rtmpc.prms(600, hold=15)


def lag(u, pole=0.9, delay=0):
    noise = 0.005 * np.random.default_rng(1).normal(size=len(u))
    return signal.lfilter([0] * (1 + delay) + [1 - pole], [1, -pole], u.sum(axis=1)) + noise


def under_control():
    rng, y, rows = np.random.default_rng(0), 0.0, []
    for reference in rtmpc.prms(600, hold=60)[:, 0]:
        measured = y + 0.02 * rng.normal()
        rows.append((2 * (reference - measured), measured))
        y = 0.9 * y + 0.1 * rows[-1][0]
    return np.array(rows).T


SLOW = rtmpc.prms(3000, hold=200)
FAULTS = {
    "none": (U, lag(U), None, ""),
    "idle input": (np.hstack([U, 0 * U]), lag(U), "excitation", "'u2' never moves"),
    "tied inputs": (np.hstack([U, 2 * U]), lag(U), "inputs that move together", "'u1' and 'u2'"),
    "clipped sensor": (U, np.minimum(lag(U), 0.55), "saturation", "sits at 0.55"),
    "spike": (U, lag(U) + 0.4 * (np.arange(600) == 100), "outliers", "at 100 s"),
    "drift": (U, lag(U) + np.linspace(0, 0.5, 600), "drift", "disturbance"),
    "feedback": (*under_control(), "feedback", "act on 'u1'"),
    "dead time": (U, lag(U, delay=8), "dead time", "about [78] s"),
    "fine sampling": (SLOW, lag(SLOW, 0.995), "oversampling", "--dt 10"),
}


@pytest.mark.exhaustive(but=["feedback"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_found_and_no_other(fault):
    u, y, topic, words = FAULTS[fault]
    found = diagnose([rtmpc.Dataset(u, y, dt=1)])
    found = {each.topic: each.text for each in found if each.topic != "a first model"}
    assert list(found) == [topic] * bool(topic)
    assert re.search(words, found.get(topic, ""))
