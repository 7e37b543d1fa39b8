"""The figures of a build, and the verdicts drawn from them."""

import itertools
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from rtmpc.arrays import Array
from rtmpc.backends.reach import nearest_outputs
from rtmpc.backends.replay import input_range
from rtmpc.control.mpc import MPC, problem_of
from rtmpc.identification.diagnosis import CAUTION, PROBLEM, Finding
from rtmpc.models.base import Model, fit_percent
from rtmpc.models.linear import LinearModel
from rtmpc.models.recursion import spectral_radius
from rtmpc.report.timing import verdict
from rtmpc.report.validation import Validation
from rtmpc.runtime.budget import duration
from rtmpc.runtime.loop import Result

VERSION = 1
GOOD_FIT, FAIR_FIT = 75.0, 50.0  # percent
_SETTLED = 0.02  # of an output's range
_UNREST = 0.05  # of an input's range: its moves from sample to sample once settled


class Answer(NamedTuple):
    question: str
    verdict: str  # "yes", "caution", "no" or "unknown"
    text: str


def of_model(model: Model, validation: Validation | None) -> dict[str, Any]:
    figures: dict[str, Any] = {
        **vars(model.names),
        "dt": model.dt,
        "method": model.info.get("method"),
        "order": model.order - sum(model.delay),
        "delay": model.delay,
        "past": model.info.get("past"),
        "linear": isinstance(model, LinearModel),
        "hidden": model.info.get("hidden"),
        "stable": spectral_radius(model.A) < 1 - 1e-9 if isinstance(model, LinearModel) else None,
        "validation": None,
    }
    if validation is not None:
        y, checks = validation.data.y, validation.adequacy
        with np.errstate(all="ignore"):
            against_all = 100 * (1 - validation.error / y.std(axis=0))
        figures["validation"] = {
            "basis": validation.basis,
            "refitted": not validation.same_model,
            "samples": len(y),
            "scored_samples": len(validation.rows),
            "fit_percent": validation.fit,
            "rms_error": validation.error,
            "fit_against_all_data_percent": against_all,
            "final_fit_on_all_data_percent": fit_percent(y, validation.final),
            "steps_ahead": validation.steps,
            "fit_percent_by_steps_ahead": {
                str(steps): fit for steps, fit in zip(checks.steps, checks.fit, strict=True)
            },
            "largest_error_autocorrelation": np.abs(checks.own_correlation).max(axis=0),
            "largest_error_input_correlation": np.abs(checks.input_correlation).max(axis=(0, 2)),
            "correlation_by_chance": checks.chance,
            "concerns": checks.concerns,
        }
    return figures


def of_loop(result: Result, mpc: MPC, *, on_plant: bool) -> dict[str, Any]:
    scale, steps = problem_of(mpc).plant.y.scale, len(result.t)
    y = np.clip(np.nan_to_num(result.y, nan=1e100), -1e100, 1e100)
    noise = np.zeros(len(scale))
    if result.measured.shape == y.shape and (np.abs(y) < 1e100).all():
        noise = (result.measured - y).std(axis=0)
    changes = np.flatnonzero(np.diff(result.reference, axis=0).any(axis=1)) + 1
    # The last fifth of each level. A reference that never rests is judged over its last fifth.
    levels = [(a, b) for a, b in itertools.pairwise([0, *changes, steps]) if b - a >= 10]
    ends = [slice(b - (b - a) // 5, b) for a, b in levels or [(0, steps)]]
    misses = np.array([np.sqrt(np.mean((y - result.reference)[end] ** 2, axis=0)) for end in ends])
    (u_low, u_high), (y_low, y_high) = result.input_limits, result.output_limits
    allowed = np.clip(2 * noise, _SETTLED * scale, 3 * _SETTLED * scale)
    u, near = result.commanded, 1e-6 * problem_of(mpc).plant.u.scale
    excess = np.maximum(np.maximum(y - y_high, y_low - y), 0).max(axis=0)
    return {
        "plant": "true" if on_plant else "model",
        "steps": steps,
        "horizon": mpc.horizon,
        "statuses": dict(Counter(map(str, result.status))),
        "rms_error": np.sqrt(np.mean((y - result.reference) ** 2, axis=0)),
        "settled_error": misses.max(axis=0),
        "settled_error_allowed": allowed,
        "tracks": bool((misses <= allowed).all()),
        "levels_reached": int((misses <= allowed).all(axis=1).sum()),
        "worst_output": result.names.outputs[np.argmax(misses.max(axis=0) / allowed)],
        "as_near_as_possible": all(
            (miss <= allowed).all() or _out_of_reach(result, mpc, end, allowed)
            for miss, end in zip(misses, ends, strict=True)
        ),
        "output_excess": excess,
        "outputs_within_limits": bool((excess <= allowed).all()),
        "input_lowest": u.min(axis=0),
        "input_highest": u.max(axis=0),
        "input_largest_move": np.abs(np.diff(u, axis=0)).max(axis=0),
        "input_unrest": np.max([np.diff(u[end], axis=0).std(axis=0) for end in ends], axis=0)
        / input_range(problem_of(mpc), u),
        "input_share_at_limit": ((u <= u_low + near) | (u >= u_high - near)).mean(axis=0),
        "inputs_within_limits": bool(((u >= u_low) & (u <= u_high)).all()),
    }


def _out_of_reach(result: Result, mpc: MPC, end: slice, allowed: Array) -> bool:
    """Whether the outputs settle about as near to the reference as the model said they could.

    The controller's own target is no judge: wired backwards, a plant saturates its inputs, and
    the estimator then finds a load that puts every reference out of reach.
    """
    problem, last = problem_of(mpc), end.stop - 1
    plant, reference = problem.plant, result.reference[last]
    nearest = nearest_outputs(problem, reference, result.d[last])
    with np.errstate(all="ignore"):
        settled = np.sqrt(np.mean((result.y - result.target)[end] ** 2, axis=0)) <= allowed
        actual = np.linalg.norm((result.y[last] - reference) / plant.y.scale)
    foreseen = np.linalg.norm((nearest - reference) / plant.y.scale)
    return bool(
        settled.all() and actual <= 1.5 * foreseen + np.linalg.norm(allowed / plant.y.scale)
    )


def plain(value: Any) -> Any:
    """``value`` in JSON's own types. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def answers(figures: dict[str, Any]) -> list[Answer]:
    """The four questions of the report, in its order."""
    return [
        model_answer(figures["model"]),
        loop_answer(figures["loop"]),
        Answer("Does the C match?", *_parity(figures["parity"])),
        Answer("Does it fit the sample period?", *_timing(figures["timing"]))
        if figures["deadline"] is None
        else deadline_answer(figures["deadline"]),
    ]


def deadline_answer(deadline: dict[str, Any]) -> Answer:
    return Answer(f"Does it make its deadline on {deadline['target']}?", *verdict(deadline))


def data_answer(findings: list[Finding]) -> Answer:
    question, levels = "Can it give a model?", {finding.level for finding in findings}
    if PROBLEM in levels:
        return Answer(question, "no", "Not as it is: see the problem above.")
    if CAUTION in levels:
        return Answer(question, "caution", "Yes, but what is listed above may spoil it.")
    return Answer(question, "yes", "Give the same columns to 'rtmpc build'.")


def model_answer(model: dict[str, Any]) -> Answer:
    question, verdict, text = _by_fit(model)
    if concerns := (model["validation"] or {}).get("concerns"):
        verdict = "caution" if verdict == "yes" else verdict
        text = " ".join([text, *concerns])
    return Answer(question, verdict, text)


def _by_fit(model: dict[str, Any]) -> Answer:
    question, scores = "Is the model good?", model["validation"]
    if scores is None:
        return Answer(question, "unknown", "The model was given, with no data to check it on.")
    fits, against_all = (
        [-math.inf if fit is None else fit for fit in scores[key]]
        for key in ("fit_percent", "fit_against_all_data_percent")
    )
    where = {
        "aside": "on data kept aside",
        "fitted": "on its own data: none could be kept aside, so this flatters it",
        "given": "on the given data",
    }[scores["basis"]]
    listed = (
        ", ".join(map(percent, fits))
        if len(fits) <= 4
        else f"{percent(min(fits))} to {percent(max(fits))}"
    )
    kind = f"{scores['steps_ahead']}-step" if scores["steps_ahead"] else "Free-run"
    text = f"{kind} fit of {listed} {where}."
    overall = min(
        -math.inf if fit is None else fit for fit in scores["final_fit_on_all_data_percent"]
    )
    if min(fits) >= GOOD_FIT > overall and scores["basis"] == "aside":
        text += f" But the model in use fits all the data at only {percent(overall)}."
        return Answer(question, "caution" if overall >= FAIR_FIT else "no", text)
    if min(fits) >= GOOD_FIT:
        return Answer(question, "caution" if scores["basis"] == "fitted" else "yes", text)
    if min(np.maximum(fits, against_all)) < FAIR_FIT:
        return Answer(
            question,
            "no",
            f"{text} It is not fit to control with. Log a longer or richer experiment.",
        )
    worst = int(np.argmin(fits))
    name, error = model["outputs"][worst], scores["rms_error"][worst]
    if against_all[worst] > fits[worst] + 15:
        text += (
            f" {name} hardly moves in that stretch, so its error of {error:.2g} weighs heavily; "
            f"against its movement in all the data, the fit is {percent(against_all[worst])}."
        )
    return Answer(question, "caution", f"{text} Check the step responses, and start gently.")


def loop_answer(loop: dict[str, Any]) -> Answer:
    faults = [
        f"{n} steps ended in '{status}'" for status, n in loop["statuses"].items() if status != "ok"
    ]
    faults += [f"{loop['worst_output']} does not settle at its reference"] * (
        not loop["as_near_as_possible"]
    )
    faults += ["an output exceeds its limit"] * (not loop["outputs_within_limits"])
    faults += ["an input exceeds its limit"] * (not loop["inputs_within_limits"])
    where = (
        "On the plant" if loop["plant"] == "true" else "With the model standing in for the plant"
    )
    if faults:
        advice = "If it is only slow, lower move_weight or raise simulation.steps."
        if max(loop["input_share_at_limit"]) > 0.25:
            advice = (
                "An input is often at its limit: check the limits, the horizon, and the signs of "
                "the gains."
            )
        return Answer("Does the loop behave?", "no", f"{where}, {' and '.join(faults)}. {advice}")
    if not loop["levels_reached"]:
        return Answer(
            "Does the loop behave?",
            "caution",
            f"{where}, every reference is out of reach. Check the limits and their units.",
        )
    if max(loop["input_unrest"]) > _UNREST:
        return Answer(
            "Does the loop behave?",
            "caution",
            f"{where}, the outputs settle but the inputs chatter. Raise move_weight or load_time.",
        )
    goal = (
        "reference"
        if loop["tracks"]
        else "reference or, where that is out of reach, as near as they can"
    )
    return Answer(
        "Does the loop behave?",
        "yes",
        f"{where}, the outputs settle at each {goal}, within the limits.",
    )


def _parity(parity: dict[str, Any] | None) -> tuple[str, str]:
    if parity is None:
        return "unknown", "No C compiler was found, so the C was written but not run."
    if "ipopt" in parity:
        return _nonlinear_parity(parity)
    build = parity["closed_loop"][parity["precision"]]
    return "yes" if parity["passed"] else "no", (
        f"The {parity['precision']} C differs from the reference solver by "
        f"{build['difference']:.1e} of the input range ({build['allowed']:g} is allowed), and "
        f"{'passes' if parity['replay_test']['passed'] else 'fails'} its replay test."
    )


def _nonlinear_parity(parity: dict[str, Any]) -> tuple[str, str]:
    ipopt, passes = parity["ipopt"], "passes" if parity["passed"] else "fails"
    text = (
        f"The {parity['precision']} C {passes} its replay test. Iterated to convergence, it "
        f"differs from IPOPT by {ipopt['converged_difference']:.1e} of the input range; as "
        f"exported, by {ipopt['exported_difference']:.1e}."
    )
    if not parity["passed"] or ipopt["agrees"]:
        return "yes" if parity["passed"] else "no", text
    return "caution", (
        f"{text} The two agree at {ipopt['steps_agreeing']} of {ipopt['steps']} steps. The problem "
        "may have several optima, or kinks such as a ReLU's; judge it by its closed loop."
    )


def _timing(timing: dict[str, Any] | None) -> tuple[str, str]:
    if timing is None:
        return "unknown", "No C compiler was found, so nothing was timed."
    share = timing["worst_share_of_period"]
    return "yes" if share < 0.5 else "caution" if share < 1 else "no", (
        f"The slowest step took {duration(timing['worst_s'])} of the "
        f"{duration(timing['sample_period_s'])} period, on this computer."
    )


def percent(value: float | None) -> str:
    return "below -999%" if value is None or value < -999 else f"{value:.1f}%"
