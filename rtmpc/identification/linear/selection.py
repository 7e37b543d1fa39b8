"""The search for a linear model over order, dead time and method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmpc.errors import Error
from rtmpc.identification import holdout
from rtmpc.identification.linear import pem
from rtmpc.identification.linear.estimate import Estimate
from rtmpc.identification.linear.subspace import Subspace, longest_window, stabilised
from rtmpc.identification.realisation import Realisation, Record, Standardised
from rtmpc.identification.rest import RESTING_ERROR, denies_rest
from rtmpc.identification.scoring import DRIFT_PRICE, Candidate, best, drifts, judge, size
from rtmpc.models.recursion import spectral_radius
from rtmpc.progress import Update

HIGHEST_ORDER = 16
_SEARCHED_SAMPLES = 6000  # candidates see this many at most; the winner is refitted on more
# Refining a model costs the square of its unknowns. Beyond this many, only the order and the dead
# time that the subspace method favours are refined, and in few steps.
_LARGE, _LARGE_ITERATIONS = 100, 5

Delay = tuple[int, ...]


@dataclass(frozen=True)
class Request:
    """What the user fixed. None leaves it to the search."""

    method: str
    order: int | None
    highest_order: int
    delay: Delay | None
    innovation: bool | None
    feedthrough: bool
    likely_delay: Delay | None = None  # to try, if the user gave none


def refitted_samples(fit: Realisation) -> int:
    """At most, for the winner. More would cost time, and change next to nothing."""
    return int(np.clip(6e7 / fit.order**2 / sum(fit.D.shape), 50_000, 400_000))


def _is_large(fit: Realisation) -> bool:
    return fit.order * sum(fit.D.shape) > _LARGE


def subspace_windows(records: Sequence[Record], order: int | None) -> list[int]:
    """The lengths of past and future to try."""
    if not records:
        return []
    longest = longest_window(records)
    least = max(-(-(order or 1) // records[0].y.shape[1]), 2)
    lengths = {min(max(length, least + 1), longest) for length in (5, 10, 20, 40)}
    channels = records[0].v.shape[1] + records[0].y.shape[1]
    usable = sorted(length for length in lengths if length >= least)
    return usable[:1] + [length for length in usable[1:] if length * channels <= 400]


class Search:
    """Fits candidates on one part of the data and judges them on the other."""

    def __init__(self, data: Standardised, request: Request, update: Update) -> None:
        self.data, self.request, self.update = data, request, update
        fitted, aside = holdout.split(data.drivers, data.outputs, 0.3)
        self.no_delay = (0,) * len(data.v_scale)
        if not subspace_windows(data.records(fitted, self.no_delay), request.order):
            fitted, aside = data.everything, []
        self.fitted = holdout.thinned(fitted, _SEARCHED_SAMPLES)
        self.aside = holdout.thinned(aside, _SEARCHED_SAMPLES)

    def run(self) -> Estimate:
        self.candidates = candidates = self._candidates()
        if not candidates:
            order = self.request.order
            raise Error(
                f"The data shows fewer than {order} states, or is too short to show them. "
                "Ask for a lower order, or leave the order out."
                if order
                else "The experiments are too short to show any dynamics. Log for longer."
            )
        self.update("refitting on all the data")
        chosen = best(candidates)
        most = refitted_samples(chosen.fit)
        spans = holdout.thinned(self.data.everything, most)
        records = self.data.records(spans, chosen.delay)
        fit = self._refit(chosen, records)
        if denies_rest(self.data, fit):
            chosen, fit = self._at_rest(candidates, chosen, fit, records)
        # What a network is started from and held against: the same kind, but blind to the rest.
        alike = [c for c in candidates if (c.fit.resting, c.delay) == (fit.resting, chosen.delay)]
        self.chosen = best(alike or candidates)
        info = {
            "method": chosen.method.partition("+")[0],
            "candidates": len(candidates),
            "chosen_on_data_kept_aside": bool(self.aside),
        }
        return Estimate(self.data, fit, records, chosen.delay, info)

    def _candidates(self) -> list[Candidate]:
        delays = [self.request.delay or self.no_delay]
        if self.request.delay is None:
            guess = self.request.likely_delay or self.no_delay
            # One sample of dead time is just one more state, which is tried anyway.
            delays += [guess] * (max(guess) > (0 if self.request.order else 1))
        branches = [starts for delay in delays if (starts := self._starts(delay))]
        errors = [min(c.trained for c in starts) for starts in branches]
        found = [
            candidate
            for starts, error in zip(branches, errors, strict=True)
            if error <= 2 * min(errors)  # refinement is the slow part, and closes no such gap
            for candidate in self._finished(starts)
        ]
        delayed = [c for c in found if any(c.delay)]
        if self.request.delay is None and delayed and not _is_large(best(delayed).fit):
            tuned = self._tune_delay(best(delayed))
            found.append(tuned)
            if tuned.delay not in delays and best(found) is tuned:  # fewer states may now do
                found += self._finished(self._starts(tuned.delay))
        return found

    def _starts(self, delay: Delay) -> list[Candidate]:
        """Subspace estimates of rising order, until states stop helping."""
        request, records = self.request, self.data.records(self.fitted, delay)
        self.update("subspace models")
        spaces = {
            w: Subspace(records, w, request.feedthrough)
            for w in subspace_windows(records, request.order)
        }
        starts: list[Candidate] = []
        for order in [request.order] if request.order else range(1, request.highest_order + 1):
            # While the error is large, a lightly damped mode may yet be missing.
            if starts and order > best(starts).fit.order + 4 and best(starts).trained < 0.2:
                break
            starts += [
                self._judge(fit, method, window, delay)
                for window, space in spaces.items()
                if order <= space.highest_order
                for method, fit in self._from_subspace(space.realise(order), records)
            ]
        return starts

    def _finished(self, starts: list[Candidate]) -> list[Candidate]:
        """What the requested method makes of subspace estimates that share one dead time."""
        request = self.request
        found = [c for c in starts if not request.innovation or c.fit.K is not None]
        if request.method == "subspace" or not starts:
            return found
        delay = starts[0].delay
        records = self.data.records(self.fitted, delay)
        promising, refined = best(starts).fit.order, list[Candidate]()
        large = _is_large(best(starts).fit)
        for order in sorted({c.fit.order for c in starts}):
            own = [c for c in starts if c.fit.order == order]
            near = not refined or order <= best(refined).fit.order + 2
            if order == promising or (near and not large):
                self.update(f"order {order}" + f", dead time {list(delay)}" * any(delay))
                refined += self._refined(own, records)
        return refined if request.method == "pem" else refined + found

    def _from_subspace(
        self, fit: Realisation, records: Sequence[Record]
    ) -> Iterator[tuple[str, Realisation]]:
        """The estimate as it comes, and a stable one with B fitted again to the free run."""
        yield "subspace", fit.without_gain(records) if self.request.innovation is False else fit
        if not _is_large(fit) or spectral_radius(fit.A) >= 1:
            yield "subspace+B", self._with_new_B(fit, records)

    def _with_new_B(self, fit: Realisation, records: Sequence[Record]) -> Realisation:
        free = replace(stabilised(fit), K=None).started_on(records)
        return self._pem(free, records, iterations=1, dynamics=False)

    def _refined(
        self, starts: Sequence[Candidate], records: Sequence[Record]
    ) -> Iterator[Candidate]:
        """The best of ``starts`` refined on the free-run error, and on the one-step error."""
        if not self.request.innovation:
            start = min(starts, key=lambda c: c.trained * (1 + (spectral_radius(c.fit.A) >= 1)))
            fit = self._pem(start.fit.without_gain(records), records)
            yield self._judge(fit, "pem", start.window, start.delay)
            if any(record.quiet for record in records) and spectral_radius(fit.A) < 1:
                fit = self._pem(replace(fit, resting=True).rested(records), records)
                if not drifts(fit, records):  # which would say that the plant was not at rest
                    yield self._judge(fit, "pem", start.window, start.delay)
        if with_gain := [c for c in starts if c.fit.K is not None]:
            start = min(with_gain, key=lambda c: c.trained)
            yield self._judge(self._pem(start.fit, records), "pem", start.window, start.delay)

    def _tune_delay(self, start: Candidate) -> Candidate:
        """Move each dead time a sample at a time while the prediction error falls."""
        dynamics = self.request.method != "subspace"

        def refit(fit: Realisation, delay: Delay) -> tuple[float, Realisation]:
            records = self.data.records(self.fitted, delay)
            fit = self._pem(fit.started_on(records), records, iterations=8, dynamics=dynamics)
            return size(fit.run_all(records)[1]), fit

        self.update("dead time")
        delay = start.delay
        lowest, fit = refit(start.fit, delay)
        for driver in range(len(delay)):
            for change in (-1, 1):
                for _ in range(delay[driver] if change < 0 else 15):
                    trial = tuple(d + change * (i == driver) for i, d in enumerate(delay))
                    error, moved = refit(fit, trial)
                    if error > 0.999 * lowest:
                        break
                    lowest, fit, delay = error, moved, trial
        return self._judge(fit, "pem" if dynamics else start.method, start.window, delay)

    def _refit(self, chosen: Candidate, records: Sequence[Record]) -> Realisation:
        """The same kind of model from all the data, unless that turns out worse."""
        before = chosen.fit.started_on(records)
        if chosen.method == "pem":
            after = self._pem(before, records, iterations=self._iterations(records))
        else:
            space = Subspace(records, chosen.window, self.request.feedthrough)
            if before.order > space.highest_order:
                return before
            after = space.realise(before.order)
            if chosen.method == "subspace+B":
                after = self._with_new_B(after, records)
            elif self.request.innovation is False:
                after = after.without_gain(records)
        old, new = (
            size(fit.without_gain(records).run_all(records)[1])
            * np.exp(DRIFT_PRICE * drifts(fit, records))
            for fit in (before, after)
        )
        lost_gain = self.request.innovation and after.K is None
        return before if new > 1.03 * old or lost_gain else after

    def _at_rest(
        self,
        candidates: Sequence[Candidate],
        chosen: Candidate,
        fit: Realisation,
        records: Sequence[Record],
    ) -> tuple[Candidate, Realisation]:
        """A model that does start at rest, if one fits all the data well."""
        found = []
        if self.request.method != "subspace" and not self.request.innovation:
            alike = [c for c in candidates if c.delay == chosen.delay and c.fit.order <= fit.order]
            for order in sorted({c.fit.order for c in alike}):
                start = min((c for c in alike if c.fit.order == order), key=lambda c: c.trained)
                resting = replace(start.fit, K=None, resting=True).started_on(records)
                resting = self._pem(resting, records, iterations=self._iterations(records))
                found.append(judge(resting, "pem", start.window, chosen.delay, records, []))
        if found := [c for c in found if not c.drifts and c.trained < RESTING_ERROR]:
            simplest = found[0]
            for larger in found[1:]:  # with no validation data, each state must earn a tenth
                if larger.trained > 0.9 * simplest.trained:
                    break
                simplest = larger
            return simplest, simplest.fit
        return chosen, fit

    def _iterations(self, records: Sequence[Record]) -> int:
        return int(np.clip(1e6 / sum(len(record.y) for record in records), 4, 60))

    def _pem(
        self,
        fit: Realisation,
        records: Sequence[Record],
        iterations: int = 40,
        dynamics: bool = True,
    ) -> Realisation:
        return pem.refine(
            fit,
            records,
            feedthrough=self.request.feedthrough,
            iterations=min(iterations, _LARGE_ITERATIONS) if _is_large(fit) else iterations,
            dynamics=dynamics,
        )

    def _judge(self, fit: Realisation, method: str, window: int, delay: Delay) -> Candidate:
        fitted, aside = (self.data.records(spans, delay) for spans in (self.fitted, self.aside))
        return judge(fit, method, window, delay, fitted, aside)
