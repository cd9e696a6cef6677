"""What a pipeline gives back, as objects. They are made from `columns` when they are first read."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TypeVar

import numpy as np

from tickcast.engine.base.arrays import Bools
from tickcast.engine.columns import QUANTILE_LEVELS, ForecastBatch, ScoreBatch, level_label, summary_names
from tickcast.engine.densities.density import Density
from tickcast.engine.risk.measures import var_and_es

__all__ = ["QUANTILE_LEVELS", "Forecast", "Score", "TickResult", "forecasts_of", "level_label", "summary_names"]

Item = TypeVar("Item")


@dataclass(slots=True, eq=False)
class Forecast:
    """One model's density for one horizon. Times are microseconds since the epoch, UTC.

    `outcome_time` is None where it cannot be known in advance: the next day with data, say. VaR and ES for `levels`
    are read from the density at `levels_used`, which calibration moves.
    """

    pipeline: str
    model: str
    horizon: int
    origin: int
    outcome_time: int | None
    density: Density
    levels: tuple[float, ...]
    levels_used: tuple[float, ...]
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    _source: tuple[ForecastBatch, int] | None = field(default=None, init=False, repr=False)

    def summary(self) -> dict[str, float]:
        """`mean`, `sd`, `q01` to `q99`, then `var_01`, `es_01` and so on, positive for a loss."""
        return dict(zip(summary_names(self.levels), self.summary_values(), strict=True))

    def summary_values(self) -> list[float]:
        if self._source:  # so that objects, tables and messages agree to the bit
            values: list[float] = self._source[0].summary[self._source[1]].tolist()
            return values
        fixed = len(QUANTILE_LEVELS)
        found = self.density.quantiles_and_tail_means(np.array(QUANTILE_LEVELS + self.levels_used))
        return [*self.density.moments(), *found[0, :fixed].tolist(), *var_and_es(found[:, fixed:]).ravel().tolist()]


@dataclass(slots=True, eq=False)
class Score:
    """A forecast that has met its outcome. If the outcome is missing, `actual` and the scores are NaN."""

    forecast: Forecast
    outcome_time: int
    actual: float
    _source: tuple[ScoreBatch, int] | None = field(default=None, init=False, repr=False)

    @property
    def log_score(self) -> float:
        """The log density at the outcome. Higher is better."""
        return self._read(0, Density.logpdf)

    @property
    def crps(self) -> float:
        return self._read(1, Density.crps)

    @property
    def pit(self) -> float:
        return self._read(2, Density.cdf)

    def _read(self, column: int, work_out: Callable[[Density, float], float]) -> float:
        if self._source:
            return float(self._source[0].scores[self._source[1], column])
        return math.nan if math.isnan(self.actual) else work_out(self.forecast.density, self.actual)


class TickResult:
    """One tick: the scores that came due and the forecasts made, for every target and reported model.

    `score_batches` and `forecast_batches` hold the same as arrays over the targets.
    """

    __slots__ = ("_forecasts", "_scores", "forecast_batches", "index", "score_batches", "time")

    def __init__(
        self,
        index: int,
        time: int,
        scores: list[Score] | None = None,
        forecasts: list[Forecast] | None = None,
        *,
        score_batches: Sequence[ScoreBatch] = (),
        forecast_batches: Sequence[ForecastBatch] = (),
    ) -> None:
        self.index = index
        self.time = time
        self.score_batches = score_batches
        self.forecast_batches = forecast_batches
        self._scores = scores
        self._forecasts = forecasts

    @property
    def scores(self) -> list[Score]:
        if self._scores is None:
            self._scores = _by_target(map(_scores_of, self.score_batches))
        return self._scores

    @property
    def forecasts(self) -> list[Forecast]:
        if self._forecasts is None:
            self._forecasts = forecasts_of((batch, batch.wanted) for batch in self.forecast_batches)
        return self._forecasts

    def __repr__(self) -> str:
        counts = f"{len(self.scores)} scores, {len(self.forecasts)} forecasts"
        return f"TickResult(index={self.index}, time={self.time}, {counts})"


def forecasts_of(batches: Iterable[tuple[ForecastBatch, Bools]]) -> list[Forecast]:
    """The forecasts in these rows of each batch: by target, and then in the batches' order."""
    return _by_target(_forecasts_of(batch, rows) for batch, rows in batches)


def _by_target(batches: Iterable[Iterable[tuple[int, Item]]]) -> list[Item]:
    return [item for _, item in sorted((pair for batch in batches for pair in batch), key=itemgetter(0))]


def _forecasts_of(batch: ForecastBatch, rows: Bools) -> Iterator[tuple[int, Forecast]]:
    densities, used = batch.densities.objects(), batch.host_levels()
    when = batch.model, batch.horizon, batch.origin, batch.outcome_time
    for row in rows.nonzero()[0].tolist():
        if (density := densities[row]) is not None:
            levels = batch.levels if used is None else tuple(used[row].tolist())
            forecast = Forecast(batch.pipelines[row], *when, density, batch.levels, levels, batch.diagnostics.row(row))
            forecast._source = batch, row
            yield row, forecast


def _scores_of(batch: ScoreBatch) -> Iterator[tuple[int, Score]]:
    for row, forecast in _forecasts_of(batch.forecasts, batch.arrived):
        score = Score(forecast, batch.outcome_time, float(batch.actual[row]))
        score._source = batch, row
        yield row, score
