"""The search for a neural model: restarts from linear ones, judged on the validation data."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import joblib
import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error, warn
from rtmpc.identification import holdout
from rtmpc.identification.linear.selection import Search
from rtmpc.identification.linear.subspace import stabilised
from rtmpc.identification.neural import ssnno
from rtmpc.identification.neural.committee import Committee
from rtmpc.identification.neural.free_run import FreeRun
from rtmpc.identification.neural.initial_weights import linear_only, seeded
from rtmpc.identification.neural.options import Settings
from rtmpc.identification.neural.shooting import Fitting, Point, seconds_an_iteration, segments
from rtmpc.identification.neural.trainer import DECAYS, STRENGTHS, Trained, Trainer, typical
from rtmpc.identification.realisation import Realisation, Record, Span
from rtmpc.identification.scoring import Candidate, best, size
from rtmpc.models.architecture import Architecture
from rtmpc.models.network import Network
from rtmpc.models.recursion import spectral_radius
from rtmpc.native.compiler import find_compiler

_MOST_PARAMETERS = 5000  # each iteration factorises a dense matrix of this order
_MOST_SAMPLES = 60_000  # in the last fit
_UNSETTLED = 1.5  # an error on the validation data, over that on the rest, that calls for more data
_STATE_PRICE = 0.03  # at least, as a logarithm of the factor by which the error must fall to pay it


@dataclass(frozen=True)
class _Job:
    run: FreeRun
    theta: Array
    states: Array
    rng: np.random.Generator


class NeuralSearch:
    """Follows a linear ``Search``, whose split of the data and candidates it uses.

    ``start`` is the candidate that gives the dead time.
    """

    def __init__(
        self, linear: Search, start: Candidate, settings: Settings, deadline: float
    ) -> None:
        self.start = start
        self.linear, self.settings, self.deadline = linear, settings, deadline
        self.data, self.delay, self.update = linear.data, start.delay, linear.update
        self.fitted = self._records(linear.fitted, rest=True)
        self.aside = self._records(linear.aside, rest=False)
        slowest = spectral_radius(start.fit.A)
        self.radius = max(slowest, (1 + slowest) / 2)
        self.info: dict[str, Any] = {"method": settings.method}

    def best(self) -> Trained:
        """The best network on the part to fit."""
        settings, records = self.settings, self.data.records(self.linear.fitted, self.delay)
        self.update("compiling the network")
        runs = [FreeRun(shape) for shape in self._shapes()]
        self._in_parallel(run.compile for run in runs)
        restarts = self._plan(runs)
        jobs = []
        for restart in range(restarts):
            for run in runs:
                rng = np.random.default_rng([settings.seed, restart, run.shape.order])
                theta, states = seeded(run.shape, self._start(run.shape, records), records, rng)
                jobs.append(_Job(run, theta, states, rng))
        results = self._in_parallel((partial(self._train, job) for job in jobs), len(jobs))
        found = [each for result in results for each in result if each.unseen < 1e6]
        if not found:
            raise Error(
                'Every network diverged on this data. Use method="linear", or a lower order.'
            )
        self.info["candidates"] = len(found)
        return self._best_reduction(found) if settings.method == "ssnno" else self.simplest(found)

    def simplest(self, found: list[Trained]) -> Trained:
        """A state must lower the error by more than luck would."""
        price = max(_STATE_PRICE, self._luck(min(found, key=lambda each: each.error)))
        return min(found, key=lambda each: each.error + price * each.order)

    def clearly_better(self, network: Trained) -> bool:
        linear = self.linear.chosen
        unseen = min(c.unseen for c in self.linear.candidates if c.trained <= linear.trained * 1.1)
        return (
            _clearly(network.unseen, unseen)
            and _clearly(network.trained, linear.trained)
            and np.log(unseen / network.unseen) > 3 * self._luck(network)  # it is the best of many
        )

    def _luck(self, network: Trained) -> float:
        """About the standard error of the logarithm of its error."""
        values = (
            network.share * sum(len(record.y) for record in self.aside) if self.aside else np.inf
        )
        return float(0.5 / np.sqrt(values))

    def _refitted(self, chosen: Trained, records: Sequence[Record]) -> Trained:
        samples = sum(len(record.y) for record in records)
        affordable = self.settings.time_budget / 4 / seconds_an_iteration(chosen.run, samples)
        fitting = Fitting(chosen.run, segments(records), self.radius)
        iterations = int(np.clip(affordable, 5, 200))
        trainer = Trainer(fitting, chosen.anchor, [], iterations, np.inf)
        point = trainer.started(chosen.point.theta, chosen.point.states, chosen.trained)
        # Among many overfitted networks, one will have done well on the validation data by luck.
        given = self.settings.regularization
        return trainer.fit(point, max(chosen.decay, chosen.least_decay) if given is None else given)

    def _by_committee(self, chosen: Trained, records: Sequence[Record]) -> Trained | None:
        """None if the log settles the network by itself, or if the settings leave no room."""
        settings = self.settings
        evidence = chosen.share * sum(record.y.size for record in records)  # independent values
        if not (
            settings.method == "ssnn"
            and settings.regularization is None
            and settings.linear_part
            and (chosen.unseen > _UNSETTLED * chosen.trained or evidence < chosen.run.shape.size)
            and find_compiler()
        ):
            return None
        order = settings.order or max(chosen.order, min(self.start.fit.order, 2))
        shape = replace(chosen.run.shape, order=order)
        whole = self.data.records(self.data.everything, self.delay)
        self.update("training a committee")
        committee = Committee(
            self._start(shape, whole), whole, self.radius, settings.seed, self._in_parallel
        )
        expected = max(chosen.unseen, _UNSETTLED * chosen.trained)
        final = committee.taught(shape, records, expected, 0.4 * settings.time_budget)
        if final is not None:
            self.info["committee"] = committee.size
        return final

    def model(self, chosen: Trained) -> Network:
        """``chosen``, fitted again on all the data, in the user's units."""
        self.update("refitting on all the data")
        records = self._records(holdout.thinned(self.data.everything, _MOST_SAMPLES), rest=True)
        final = self._by_committee(chosen, records) or self._refitted(chosen, records)
        data, shape, samples = self.data, final.run.shape, len(final.point.errors)
        if not final.trained < 1e3:
            raise Error('The network diverges on part of the data. Use method="linear".')
        theta, errors = final.point.theta, final.point.errors * data.y_scale
        kept = np.arange(shape.order)
        if self.settings.method == "ssnno":  # the last fit may have changed their order
            kept = ssnno.active(final.point.states, 0)
            theta = ssnno.reduced(shape, theta, final.point.states, kept)[1]
        scaling = [np.append(data.v_mean, data.y_mean), np.append(data.v_scale, data.y_scale)]
        model = Network(
            shape,
            theta,
            scaling=np.array(scaling),
            typical=typical(final.point.states)[:, kept],
            delay=self.delay,
            dt=data.dt,
            names=data.names,
        )
        model.training = data.training(
            residual=np.sqrt(np.mean(errors**2, axis=0)),
            innovation=errors.T @ errors / len(errors),
            state_spread=final.point.states.std(axis=0)[kept],
        )
        model.info = self.info | {
            "order": shape.order,
            "delay": list(self.delay),
            "hidden": list(shape.hidden),
            "activation": shape.activation,
            "regularization": final.decay,
            "samples": samples,
            "chosen_on_data_kept_aside": bool(self.aside),
            **({"lags": list(shape.lags)} if shape.lags else {}),
        }
        return model

    def _records(self, spans: Sequence[Span], *, rest: bool) -> list[Record]:
        """Without their ones. A rest that the linear model vouches for is drawn out beforehand,
        or the initial state could pass off part of the first response as a transient."""
        records, fit = [], self.start.fit
        memory = 2 / (1 - min(spectral_radius(fit.A), 0.9999))
        for v, y, quiet in self.data.records(spans, self.delay):
            more = int(min(memory, len(y) / 3)) * (rest and quiet and fit.resting)
            v, y = np.vstack([*[v[:1]] * more, v]), np.vstack([*[y[:3].mean(axis=0)] * more, y])
            records.append(Record(np.ascontiguousarray(v[:, :-1]), y))
        return records

    def _shapes(self) -> list[Architecture]:
        settings, known = self.settings, self.start.fit.order
        width, p = len(self.data.v_scale), len(self.data.y_scale)
        shape = Architecture(
            settings.order or max(5, min(known + 2, 8)),
            width,
            p,
            settings.hidden,
            settings.activation,
            feedthrough=self.linear.request.feedthrough or settings.feedthrough,
            linear_part=settings.linear_part,
        )
        if settings.method == "rnn":
            lags = [settings.lags] if settings.lags else [(k, k) for k in _near(-(-known // p))]
            shapes = [replace(shape, order=a * p + (b - 1) * width, lags=(a, b)) for a, b in lags]
        elif settings.method == "ssnn" and not settings.order:
            shapes = [replace(shape, order=order) for order in _near(known)]
        else:
            shapes = [shape]
        if (most := max(shape.size for shape in shapes)) > _MOST_PARAMETERS:
            raise Error(
                f"That network has {most} parameters; up to {_MOST_PARAMETERS} are trained here. "
                "Make it smaller, or train it elsewhere and bring it in with rtmpc.load_onnx."
            )
        return shapes

    def _start(self, shape: Architecture, records: Sequence[Record]) -> Realisation:
        """The best linear model that the network can hold."""
        fit = self.start.fit
        if not shape.lags and shape.order < fit.order:
            alike = [c for c in self.linear.candidates if c.delay == self.delay]
            if small := [c for c in alike if c.fit.order <= shape.order]:
                fit = min(small, key=lambda c: c.trained).fit
            else:  # its leading states, in balanced coordinates
                fit, n = fit.started_on(records).normalised(records), shape.order
                fit = Realisation(fit.A[:n, :n], fit.B[:n], fit.C[:, :n], fit.D, None, fit.starts)
        fit = fit if spectral_radius(fit.A) < 1.001 else stabilised(fit)
        return replace(fit, K=None).started_on(records)

    def _plan(self, runs: Sequence[FreeRun]) -> int:
        """Share out the time budget. Returns the restarts of each shape."""
        settings, samples = self.settings, sum(len(record.y) for record in self.fitted)
        thins = settings.method == "ssnno"
        stages = len(self._decays()) + thins * 2 * len(STRENGTHS)
        a_round = stages * sum(seconds_an_iteration(run, samples) for run in runs)
        iterations = 1.25 * settings.time_budget / a_round / (1 if find_compiler() else 15)
        most = 6 if len(runs) == 1 and not thins else 3 + thins
        restarts = settings.restarts or int(np.clip(iterations // 60, 1, most))
        self.iterations = int(np.clip(iterations / restarts, 20, 100 + 200 * (stages == 1)))
        return restarts

    def _decays(self) -> Sequence[float]:
        if (given := self.settings.regularization) is not None:
            return [*(decay for decay in DECAYS[1::2] if decay > 2 * given), given]
        return DECAYS if self.aside else DECAYS[:3]  # nothing would show a fit to the noise

    def _trainer(self, run: FreeRun, theta: Array) -> Trainer:
        fitting = Fitting(run, segments(self.fitted), self.radius)
        return Trainer(
            fitting, linear_only(run.shape, theta), self.aside, self.iterations, self.deadline
        )

    def _path(self, trainer: Trainer, point: Point, rng: np.random.Generator) -> list[Trained]:
        fixed = self.settings.regularization is not None
        found = list(trainer.path(point, self._decays(), rng, whole=fixed))
        return found[-1:] if fixed else found

    def _train(self, job: _Job) -> list[Trained]:
        trainer, settings = self._trainer(job.run, job.theta), self.settings
        point = trainer.started(job.theta, job.states)
        if settings.method != "ssnno":
            return self._path(trainer, point, job.rng)
        start = min(trainer.path(point, DECAYS[:3], job.rng), key=lambda each: each.error)
        return list(trainer.thinned(start, settings.sparsity, settings.tolerance))

    def _best_reduction(self, found: list[Trained]) -> Trained:
        """The price on states also spoils the fit, so each order is judged once relieved of it."""
        self.update("reducing the order")
        orders = sorted({each.order for each in found})
        runs = {order: FreeRun(replace(found[0].run.shape, order=order)) for order in orders}
        self._in_parallel(run.compile for run in runs.values())
        pairs = [(self._reduced(full, runs[full.order]), full) for full in found]
        pairs.sort(key=lambda pair: pair[0].error)
        pairs = [pair for n in orders for pair in [p for p in pairs if p[0].order == n][:2]]
        relieved = self._in_parallel(partial(self._relieved, smaller) for smaller, _ in pairs)
        chosen = self.simplest(relieved)
        smaller, full = pairs[relieved.index(chosen)]
        self.info |= {
            "sparsity": self.settings.sparsity,
            "variances": sorted(full.point.states.var(axis=0).tolist(), reverse=True),
            "error_before_reduction": full.unseen,
            "error_after_reduction": smaller.unseen,
        }
        return chosen

    def _reduced(self, full: Trained, run: FreeRun) -> Trained:
        kept = ssnno.active(full.point.states, self.settings.tolerance)
        theta = ssnno.reduced(full.run.shape, full.point.theta, full.point.states, kept)[1]
        trainer = self._trainer(run, theta)
        return trainer.scored(trainer.fitting.at(theta, full.point.starts[:, kept]), full.decay)

    def _relieved(self, start: Trained) -> Trained:
        trainer = self._trainer(start.run, start.point.theta)
        found = self._path(trainer, start.point, np.random.default_rng(self.settings.seed))
        return self.simplest(found)

    def _in_parallel(self, calls: Iterable[Callable[[], Any]], total: int = 0) -> list[Any]:
        # Threads suffice, since the time goes in compiled code. CasADi itself must stay in one.
        workers = joblib.Parallel(
            -1 if find_compiler() else 1, require="sharedmem", return_as="generator"
        )
        results = []
        for result in workers(joblib.delayed(call)() for call in calls):
            results.append(result)
            if total:
                self.update(f"network {len(results)} of {total}")
        if total and time.monotonic() > self.deadline:
            self.info["out_of_time"] = True
            warn(
                "Training ran out of time, so the result depends on this computer's speed. "
                "A larger time_budget may give a better model."
            )
        return results


def best_network(linear: Search, settings: Settings) -> tuple[NeuralSearch, Trained]:
    """The best network, and the search that can finish it.

    To a linear model, the curves of a plant can hide its dead time. So if the linear search met a
    rival dead time, networks are trained with each.
    """
    starts, deadline = [linear.chosen], time.monotonic() + settings.time_budget
    rivals = [
        c for c in linear.candidates if np.abs(np.subtract(c.delay, linear.chosen.delay)).max() > 1
    ]
    starts += [best(rivals)] if rivals else []
    share = replace(settings, time_budget=settings.time_budget / len(starts))
    searches = [NeuralSearch(linear, start, share, deadline) for start in starts]
    found = [search.best() for search in searches]
    chosen = searches[0].simplest(found)
    return searches[found.index(chosen)], chosen


def _near(order: int) -> list[int]:
    """A linear model may spend states on mimicking a curve, or miss one that a curve hides."""
    return sorted({1, 2, order + 1} if order < 3 else {max(order // 2, 2), min(order, 8), 3})


def leaves_structure(search: Search) -> bool:
    """Whether the linear model's errors are more than white noise, and can be judged."""
    records = search.data.records(search.fitted, search.chosen.delay)
    errors = search.chosen.fit.without_gain(records).run_all(records)[1]
    white = size(np.diff(errors, axis=0)) / np.sqrt(2)
    return bool(search.aside) and len(errors) >= 150 and _clearly(white, size(errors))


def _clearly(error: float, linear: float) -> bool:
    """Whether an error is worth giving up a linear model for: by a fifth, and two points of fit."""
    return error < min(0.8 * linear, linear - 0.02)
