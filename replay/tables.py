"""Turns a pipeline's results into the rows of its tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.base.times import NEVER
from tickcast.engine.columns import (
    QUANTILE_LEVELS,
    SCORE_NAMES,
    ForecastBatch,
    ScoreBatch,
    joined,
    log_scores,
    score,
    summarise,
    summary_names,
)
from tickcast.engine.results import TickResult
from tickcast.engine.spec import PUBLISHED, STANDARD_LEVELS
from tickcast.replay.evaluation.quantile_scores import KNOTS, weighted_quantile_scores
from tickcast.replay.storage.gathering import Gatherer
from tickcast.replay.storage.rows import DIAGNOSTICS, FORECASTS, NO_TIME
from tickcast.replay.storage.spool import Spool

UNREPORTED_SCORE = "log_score"  # the diagnostic that keeps the score of an input with report = false
WARM_UP = 500  # the outcomes that a target may have before its first forecast, without their counting as missed
_FIXED = (*summary_names(STANDARD_LEVELS), "actual", *SCORE_NAMES, "qs_tails", "qs_left")
_OTHER_KNOTS = tuple(knot for knot in KNOTS if knot not in QUANTILE_LEVELS)
# Results wait until there are so many rows or ticks, and then each kernel and array operation serves them all.
_MAX_ROWS, _MAX_TICKS = 32_768, 512
_MAX_JOINED = 64  # targets; batches of more are long enough as they are
_NOT_YET = -NEVER


class _Run(NamedTuple):
    """A model's scores at one horizon over some ticks, as one batch. Each of its rows has a target's row and times."""

    batch: ScoreBatch
    targets: Ints
    times: Ints

    @classmethod
    def of(cls, batches: Sequence[ScoreBatch]) -> "_Run":
        sizes = [len(batch.actual) for batch in batches]
        times = np.array([(batch.forecasts.origin, batch.outcome_time) for batch in batches]).repeat(sizes, axis=0)
        return cls(joined(batches), _places(sizes), times)


class Recorder:
    """Keeps one pipeline's forecasts whose outcome falls at `start` or later, and their diagnostics.

    An outcome that the published model had no forecast of gets a row too, with nothing but the outcome in it, if that
    model has forecast the target before or the target has had more than `warm_up` outcomes.
    """

    def __init__(self, levels: tuple[float, ...], start: int = NEVER, warm_up: int = WARM_UP) -> None:
        self.start, self.warm_up = start, warm_up
        given = [*summary_names(levels), *SCORE_NAMES]  # by `score`, which then gives the other knots
        self._names = tuple(dict.fromkeys([*_FIXED, *given]))
        self._sources = np.array([given.index(name) if name in given else 0 for name in self._names])
        knots = [*range(2, 2 + len(QUANTILE_LEVELS)), *range(len(given), len(given) + len(_OTHER_KNOTS))]
        self._knots = np.array(knots)[np.argsort([*QUANTILE_LEVELS, *_OTHER_KNOTS])]
        self._forecasts = Gatherer(Spool(FORECASTS, self._names))
        self._diagnostics = Gatherer(Spool(DIAGNOSTICS, ("value",)))
        self._scored: list[ScoreBatch] = []
        self._issued: list[ForecastBatch] = []
        self._rows = self._ticks = 0
        self._first_origins: dict[int, Ints] = {}  # by horizon: of each target's first published forecast
        self._begun: dict[tuple[str, int], int] = {}  # the same from an earlier run, by output name and horizon

    def record(self, result: TickResult) -> None:
        for batch in result.score_batches:
            if batch.outcome_time >= self.start:
                self._scored.append(batch)
                self._rows += len(batch.actual)
            elif batch.forecasts.model == PUBLISHED:
                self._firsts(batch.forecasts, len(batch.actual))[: len(batch.actual)][batch.forecasts.present] = NEVER
        if result.time >= self.start:
            self._issued += (batch for batch in result.forecast_batches if batch.diagnostics.names)
        self._ticks += 1
        if self._rows >= _MAX_ROWS or self._ticks >= _MAX_TICKS:
            self._work_out()

    def add_waiting(self, batches: Iterable[tuple[ForecastBatch, Bools]]) -> None:
        """The forecasts whose outcome is still to come, each batch with the mask of the rows that wait."""
        kept = [pair for pair in batches if pair[0].outcome_time is None or pair[0].outcome_time >= self.start]
        for (batch, waits), summary in zip(kept, summarise([batch for batch, _ in kept]), strict=True):
            targets = np.flatnonzero(waits & batch.present)
            values = np.full((len(targets), len(self._names)), np.nan)
            values[:, [self._names.index(name) for name in summary_names(batch.levels)]] = summary[targets]
            due = NO_TIME if batch.outcome_time is None else batch.outcome_time
            times = np.tile([batch.origin, due], (len(targets), 1))
            self._forecasts.add(batch.pipelines, (batch.model, batch.horizon), targets, times, values)

    def follow(self, earlier: pd.DataFrame) -> None:
        """Notes where the published forecasts began, from some rows of the run that this one resumes."""
        firsts = earlier[earlier["model"] == PUBLISHED].groupby(["pipeline", "horizon"])["origin"].min()
        for key, origin in zip(firsts.index, firsts.to_numpy("datetime64[us]").view(np.int64).tolist(), strict=True):
            self._begun[key] = min(origin, self._begun.get(key, _NOT_YET))

    def forecasts(self) -> Spool:
        """The rows so far. The columns of any further VaR levels come last."""
        self._work_out()
        return self._forecasts.flushed()

    def diagnostics(self) -> Spool:
        self._work_out()
        return self._diagnostics.flushed()

    def _work_out(self) -> None:
        runs = list(_runs(self._scored))
        for run, found in zip(runs, score([run.batch for run in runs], _OTHER_KNOTS), strict=True):
            self._add_scores(run, found)
        runs = list(_runs(one for batch in self._scored for one in batch.unreported))
        for (batch, targets, times), logs in zip(runs, log_scores([run.batch for run in runs]), strict=True):
            made, kept = batch.forecasts, np.flatnonzero(~np.isnan(logs))
            label = made.model, made.horizon, UNREPORTED_SCORE
            self._diagnostics.add(made.pipelines, label, targets[kept], times[kept, :1], logs[kept, None])
        self._add_diagnostics(self._issued)
        self._scored, self._issued, self._rows, self._ticks = [], [], 0, 0

    def _add_scores(self, run: _Run, found: Floats) -> None:
        batch, made = run.batch, run.batch.forecasts
        present = batch.present
        kept = np.flatnonzero(present | self._missed(run) if made.model == PUBLISHED else present)
        if len(kept) < len(found):
            found = found.take(kept, axis=0)
        values, actual = found.take(self._sources, axis=1), batch.actual[kept]
        place = len(_FIXED) - 2
        values[:, place], values[:, place + 1] = weighted_quantile_scores(found.take(self._knots, axis=1).T, actual)
        values[~present[kept]] = np.nan
        values[:, _FIXED.index("actual")] = actual
        self._forecasts.add(made.pipelines, (made.model, made.horizon), run.targets[kept], run.times[kept], values)

    def _missed(self, run: _Run) -> Bools:
        batch, origins = run.batch, run.times[:, 0]
        firsts, present = self._firsts(batch.forecasts, int(run.targets.max(initial=0)) + 1), batch.forecasts.present
        np.minimum.at(firsts, run.targets[present], origins[present])
        missed: Bools = batch.missed & ((origins > firsts[run.targets]) | (batch.earlier_outcomes >= self.warm_up))
        return missed

    def _firsts(self, batch: ForecastBatch, count: int) -> Ints:
        """The first origins at the batch's horizon, for at least so many targets."""
        known = self._first_origins.get(batch.horizon, np.empty(0, np.int64))
        if len(known) < count:
            new = [self._begun.get((name, batch.horizon), _NOT_YET) for name in batch.pipelines[len(known) :]]
            known = self._first_origins[batch.horizon] = np.append(known, new)
        return known

    def _add_diagnostics(self, batches: Sequence[ForecastBatch]) -> None:
        summarise([batch for batch in batches if batch.densities.device is not CPU])  # so `present` takes no wait
        if away := [batch.diagnostics for batch in batches if batch.diagnostics.device is not CPU]:
            for diagnostics, values in zip(away, away[0].device.fetch([one.values for one in away]), strict=True):
                diagnostics.values, diagnostics.device = values, CPU
        groups: defaultdict[tuple[str, int, tuple[str, ...]], list[ForecastBatch]] = defaultdict(list)
        for batch in batches:
            groups[batch.model, batch.horizon, batch.diagnostics.names].append(batch)
        for (model, horizon, names), own in groups.items():
            sizes, values = [len(one.wanted) for one in own], np.concatenate([one.diagnostics.values for one in own])
            targets, origins = _places(sizes), np.repeat([one.origin for one in own], sizes)[:, None]
            present = np.concatenate([one.present for one in own])
            for name, column in zip(names, values.T, strict=True):
                kept = np.flatnonzero(present & ~np.isnan(column))
                label = model, horizon, name
                self._diagnostics.add(own[0].pipelines, label, targets[kept], origins[kept], column[kept, None])


def _runs(batches: Iterable[ScoreBatch]) -> Iterator[_Run]:
    """For each model and horizon, in time order. Small batches on the host are joined."""
    groups: defaultdict[tuple[str, int], list[ScoreBatch]] = defaultdict(list)
    for batch in batches:
        groups[batch.forecasts.model, batch.forecasts.horizon].append(batch)
    for own in groups.values():
        if len(own[-1].actual) <= _MAX_JOINED and own[-1].forecasts.densities.device is CPU:
            yield _Run.of(own)
        else:
            yield from (_Run.of([batch]) for batch in own)


def _places(sizes: list[int]) -> Ints:
    """0 to size - 1, for each of the sizes in turn."""
    places: Ints = np.arange(sum(sizes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places
