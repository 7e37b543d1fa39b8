"""Which search the data calls for: of a closed loop or an open one, with feedthrough or not."""

import contextlib
from dataclasses import replace

import numpy as np

from rtmpc.errors import Error, warn
from rtmpc.identification import holdout
from rtmpc.identification.arx import Arx
from rtmpc.identification.closed_loop import ClosedLoopSearch
from rtmpc.identification.realisation import Standardised
from rtmpc.identification.scoring import best
from rtmpc.identification.selection import Request, Search
from rtmpc.models.linear import LinearModel
from rtmpc.models.recursion import diverges
from rtmpc.progress import Update

_SAMPLES = 12_000  # that the first look takes


def first_look(data: Standardised) -> Arx:
    return Arx(data.records(holdout.thinned(data.everything, _SAMPLES), [0] * len(data.v_scale)))


def closed_loop_model(
    data: Standardised, arx: Arx, request: Request, update: Update
) -> LinearModel | None:
    """None, unless the inputs answer to the outputs or the plant turns out to be unstable."""
    m = len(data.names.inputs)
    answers, samples = arx.feedback()[:m], sum(map(len, data.outputs))
    if not answers.any():
        if arx.mirrors()[:m].any() or np.log(max(arx.growth(), 1)) * min(samples, 1000) < 3:
            return None
        quick = ClosedLoopSearch(data, replace(request, method="subspace"), update)
        if not (first := quick.run(narrow=False)) or not diverges(first.A, samples):
            return None
    lawful = np.flatnonzero(answers & arx.lawful()[:m])
    for i in lawful:
        warn(fixed_law(data.names.inputs[i]))
    model = ClosedLoopSearch(data, request, update).run(narrow=bool(len(lawful)))
    return model if model and (answers.any() or diverges(model.A, samples)) else None


def mirrored(data: Standardised, arx: Arx) -> str:
    """A doubt about any model of this data, or empty text."""
    m = len(data.names.inputs)
    names = [
        repr(data.names.inputs[j]) for j in np.flatnonzero((arx.mirrors() & ~arx.feedback())[:m])
    ]
    return bool(names) * (
        f"{' and '.join(names)} and the outputs move together within each row. If a controller was "
        "running at a fixed set point, a model of this log is that controller's inverse, and must "
        "not be used: log with steps of the set point. If the loop was open, give feedthrough=True."
    )


def fixed_law(name: str) -> str:
    return (
        f"{name!r} follows from the outputs and its own past by a nearly fixed law. So the log "
        "shows the plant only at the frequencies at which the set point moved, if it did, and "
        "elsewhere the controller. Log with steps of the set point, or add a signal to the input."
    )


def open_loop_model(
    data: Standardised, request: Request, try_feedthrough: bool, update: Update
) -> tuple[Search, LinearModel]:
    """The search that won, and its model."""
    search = Search(data, request, update)
    model = search.run()
    if try_feedthrough:
        direct = Search(data, replace(request, feedthrough=True), update)
        with contextlib.suppress(Error):
            rival, chosen = direct.run(), direct.chosen
            # A model can mimic a little feedthrough, and a controller is better off without.
            priced = replace(chosen, unseen=1.03 * chosen.unseen, trained=1.03 * chosen.trained)
            if best([search.chosen, priced]) is priced:
                return direct, rival
    return search, model
