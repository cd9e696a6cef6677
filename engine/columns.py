"""A tick's results as arrays, with a row for each target. Quantiles and scores are worked out when they are first read.

`summarise`, `score` and `read_tick` do that for many batches at once, which on a GPU takes one wait.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats, Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.densities.batch import Densities
from tickcast.engine.kernels.layouts.batch import CRPS, FIRST_QUANTILE, LOG_SCORE, OWN_MEAN, OWN_SD, PIT
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics
from tickcast.engine.risk.measures import var_and_es

QUANTILE_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
SCORE_NAMES = ("log_score", "crps", "pit")
_NO_OUTCOMES: Floats = np.empty(0)


def level_label(level: float) -> str:
    """The digits that name a level in a column: `01` for 0.01, `50` for 0.5, `025` for 0.025."""
    return f"{level:.8f}"[2:].rstrip("0").ljust(2, "0")


@lru_cache(maxsize=64)
def summary_names(levels: tuple[float, ...]) -> tuple[str, ...]:
    """The keys of `Forecast.summary`, for a pipeline with these VaR levels."""
    quantiles = [f"q{level_label(level)}" for level in QUANTILE_LEVELS]
    return ("mean", "sd", *quantiles, *(f"{name}_{level_label(level)}" for name in ("var", "es") for level in levels))


@dataclass(slots=True, eq=False)
class ForecastBatch:
    """One model's forecasts from one origin for one horizon.

    Row i is the target whose outputs are named `pipelines[i]`. That list may have grown since, but a target keeps its
    row. `wanted` (targets,) says for which of them the clock asked. `levels_used` (targets, levels) is on the
    densities' device, or None where VaR and ES are read at the nominal `levels`.
    """

    pipelines: Sequence[str]
    model: str
    horizon: int
    origin: int
    outcome_time: int | None
    densities: Densities
    wanted: Bools
    levels: tuple[float, ...]
    levels_used: DeviceArray | None = None
    diagnostics: Diagnostics = NO_DIAGNOSTICS
    _summary: Floats | None = field(default=None, init=False, repr=False)
    _host_levels: Floats | None = field(default=None, init=False, repr=False)

    @property
    def summary(self) -> Floats:
        """(targets, summary_names), on the host. Only the `present` rows mean anything."""
        return summarise([self])[0] if self._summary is None else self._summary

    @property
    def present(self) -> Bools:
        """(targets,): which have a forecast."""
        if self._summary is None or self.densities.device is CPU:
            return self.wanted & self.densities.present
        return self.wanted & ~np.isnan(self._summary[:, 0])  # this spares a wait

    def host_levels(self) -> Floats | None:
        """`levels_used`, on the host."""
        if self._host_levels is None and self.levels_used is not None:
            self._host_levels = self.densities.device.fetch([self.levels_used])[0]
        return self._host_levels


@dataclass(slots=True, eq=False)
class ScoreBatch:
    """Forecasts that have met their outcomes: `actual` (targets,), for the targets where it `arrived` at this tick.

    A NaN that arrived will never be known. Every reported model has a batch, also where it made no forecast.
    `earlier_outcomes` (targets,) counts those that each target had before this tick. The published model's
    `unreported` are the batches of its inputs with `report = false`, among which a replay looks for the best input.
    """

    forecasts: ForecastBatch
    outcome_time: int
    actual: Floats
    arrived: Bools
    earlier_outcomes: Ints
    unreported: Sequence["ScoreBatch"] = ()
    _scores: Floats | None = field(default=None, init=False, repr=False)

    @property
    def scores(self) -> Floats:
        """(targets, SCORE_NAMES), on the host."""
        return score([self])[0][:, -len(SCORE_NAMES) :] if self._scores is None else self._scores

    @property
    def present(self) -> Bools:
        """(targets,): which have a score, if only a NaN one."""
        return self.arrived & self.forecasts.present

    @property
    def missed(self) -> Bools:
        """(targets,): which have an outcome, but had no forecast."""
        return ~(np.isnan(self.actual) | self.forecasts.present)


def summarise(batches: Sequence[ForecastBatch]) -> list[Floats]:
    """Each batch's `summary`."""
    _read([_Evaluation(batch) for batch in batches if batch._summary is None])
    return [batch._summary for batch in batches if batch._summary is not None]


def score(batches: Sequence[ScoreBatch], quantiles: tuple[float, ...] = ()) -> list[Floats]:
    """For each batch, (targets, columns): the forecasts' `summary`, the `scores`, and any further `quantiles`."""
    return _read([_Evaluation(batch.forecasts, batch, quantiles) for batch in batches])


def read_tick(scores: Sequence[ScoreBatch], forecasts: Sequence[ForecastBatch]) -> None:
    """Brings all that a tick publishes to the host: the scores, and the forecasts' summaries and arrays."""
    evaluations = [_Evaluation(batch.forecasts, batch) for batch in scores if batch._scores is None]
    evaluations += [_Evaluation(batch) for batch in forecasts if batch._summary is None]
    _read(evaluations, [batch for batch in forecasts if batch.densities.device is not CPU])


def log_scores(batches: Sequence[ScoreBatch]) -> list[Floats]:
    """For each batch, (targets,): its log scores alone, which take no table of the density. NaN where there is none."""
    results, device = [], CPU
    for batch in batches:
        densities = batch.forecasts.densities
        device = device if densities.device is CPU else densities.device
        results.append(densities.device.empty(len(densities)))
        densities.write_log_densities(batch.actual, results[-1])
    return list(device.fetch(results))


def joined(batches: Sequence[ScoreBatch]) -> ScoreBatch:
    """One model's batches on the host, end to end, so that one call of a kernel scores many ticks of a few targets.

    Every array with a row for each target is joined. The times and the diagnostics mean nothing.
    """
    if len(batches) == 1:
        return batches[0]
    made = [batch.forecasts for batch in batches]
    densities = _joined_densities([one.densities for one in made])
    return replace(batches[0], forecasts=replace(made[0], densities=densities, **_arrays(made)), **_arrays(batches))


def _joined_densities(batches: Sequence[Densities]) -> Densities:
    counts, width = np.concatenate([one.counts for one in batches]), max(one.width for one in batches)
    whole, first = Densities(np.empty((len(counts), COMPONENT_ROWS, width)), counts), 0
    for one in batches:
        size, _, width = one.components.shape
        whole.components[first : first + size, :, :width] = one.components
        if one.regional:
            whole.regional |= {first + row: density for row, density in one.regional.items()}
        first += size
    return whole


def _arrays(batches: Sequence[ForecastBatch] | Sequence[ScoreBatch]) -> dict[str, Any]:
    names = [
        one.name for one in fields(batches[0]) if one.init and isinstance(getattr(batches[0], one.name), np.ndarray)
    ]
    return {name: np.concatenate([getattr(batch, name) for batch in batches]) for name in names}


class _Evaluation:
    """Started on the densities' device when it is made, and finished on the host."""

    __slots__ = ("columns", "extra", "forecasts", "results", "scores", "signs")

    def __init__(
        self, forecasts: ForecastBatch, scores: ScoreBatch | None = None, quantiles: tuple[float, ...] = ()
    ) -> None:
        self.forecasts, self.scores, self.extra = forecasts, scores, len(quantiles)
        levels, self.columns, self.signs = _plan(forecasts.levels, forecasts.levels_used is not None, quantiles)
        outcomes = _NO_OUTCOMES if scores is None else scores.actual
        self.results = forecasts.densities.evaluate(levels, forecasts.levels_used, outcomes)

    def finish(self, results: Floats) -> Floats:
        found: Floats = results.take(self.columns, axis=1) * self.signs
        end = found.shape[1] - self.extra
        self.forecasts._summary = found[:, : end - len(SCORE_NAMES)]
        if self.scores is not None:
            self.scores._scores = found[:, end - len(SCORE_NAMES) : end]
        return found


def _read(evaluations: Sequence[_Evaluation], whole: Sequence[ForecastBatch] = ()) -> list[Floats]:
    """Finishes the evaluations, and in the same wait fetches the arrays of the batches that are wanted `whole`."""
    devices = (batch.densities.device for batch in (*whole, *(one.forecasts for one in evaluations)))
    arrays = [one.results for one in evaluations]
    for batch in whole:
        levels = _NO_OUTCOMES if batch.levels_used is None else batch.levels_used
        arrays += batch.densities.components, batch.densities.counts, batch.diagnostics.values, levels
    fetched = iter(next((device for device in devices if device is not CPU), CPU).fetch(arrays))
    found = [one.finish(next(fetched)) for one in evaluations]
    for batch in whole:
        batch.densities._host = next(fetched), next(fetched)
        batch.diagnostics.values, batch.diagnostics.device, levels = next(fetched), CPU, next(fetched)
        batch._host_levels = None if batch.levels_used is None else levels
    return found


@lru_cache(maxsize=64)
def _plan(levels: tuple[float, ...], calibrated: bool, quantiles: tuple[float, ...]) -> tuple[Floats, Ints, Floats]:
    """The distinct levels to evaluate; then the column of that evaluation for each result, and its sign."""
    common = list(dict.fromkeys(QUANTILE_LEVELS + quantiles + (() if calibrated else levels)))
    place = {level: FIRST_QUANTILE + number for number, level in enumerate(common)}
    first_own, count = FIRST_QUANTILE + len(common), len(common) + calibrated * len(levels)
    risk = list(range(first_own, first_own + len(levels))) if calibrated else [place[level] for level in levels]
    head = [OWN_MEAN, OWN_SD, *(place[level] for level in QUANTILE_LEVELS)]
    tail = [LOG_SCORE, CRPS, PIT, *(place[level] for level in quantiles)]
    columns = [*head, *risk, *(column + count for column in risk), *tail]
    signs = np.concatenate([np.ones(len(head)), var_and_es(np.ones(2 * len(risk))), np.ones(len(tail))])
    return np.array(common), np.array(columns), signs
