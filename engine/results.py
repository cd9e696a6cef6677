"""What a pipeline gives back, as objects. They are made from `columns` when they are first read."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TypeVar

import numpy as np

from tickcast.engine.base.arrays import Bools
from tickcast.engine.columns import QUANTILE_LEVELS, ForecastBatch, ScoreBatch, summary_names
from tickcast.engine.densities.density import Density
from tickcast.engine.risk.measures import var_and_es

Item = TypeVar("Item")


@dataclass(slots=True, eq=False)
class Forecast:
    """One model's density for one target and horizon, in the units of the target after its transform.

    Attributes
    ----------
    pipeline : str
        The pipeline's name, or `NAME/TARGET` if it has several targets.
    model : str
        The model's name. `combined` is the one that is published.
    horizon : int
        How many ticks ahead.
    origin : int
        The time of the tick at which it was made, in microseconds since 1970, UTC.
    outcome_time : int or None
        The period that is forecast. None where that cannot be known in advance, as for the next day with data.
    density : Density
        The forecast itself.
    levels, levels_used : tuple of float
        VaR and ES for each of `levels` are read from the density at `levels_used`, which calibration moves.
    diagnostics : mapping
        What the model reports of itself, such as its weights.

    Examples
    --------
    >>> import tickcast
    >>> config = {"models": {"combined": {"kind": "white_noise", "warm_up": 2}}}
    >>> pipeline = tickcast.create_pipeline(config, target="y")
    >>> values = {"2024-01-02": -1.0, "2024-01-03": 1.0, "2024-01-04": 0.0}
    >>> ticks = pipeline.feed(tickcast.Observation("y", day, value) for day, value in values.items())
    >>> forecast = ticks[-1].forecasts[0]
    >>> forecast.model, forecast.horizon, forecast.levels
    ('combined', 1, (0.01, 0.05))
    >>> forecast.summary()["var_01"] == -forecast.density.quantile(forecast.levels_used[0])
    True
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
        """The moments, quantiles and measures of risk, under the names that forecasts.csv gives them.

        Returns
        -------
        dict
            `mean`, `sd` and the quantiles `q01` to `q99`; then `var_01`, `es_01` and so on for each level. With a the
            level used, VaR = -Q(a) and ES = -E[y | y <= Q(a)], so both are positive for a loss.
        """
        return dict(zip(summary_names(self.levels), self.summary_values(), strict=True))

    def summary_values(self) -> list[float]:
        """The values of `summary`, in its order."""
        if self._source:  # so that objects, tables and messages agree to the bit
            values: list[float] = self._source[0].summary[self._source[1]].tolist()
            return values
        fixed = len(QUANTILE_LEVELS)
        found = self.density.quantiles_and_tail_means(np.array(QUANTILE_LEVELS + self.levels_used))
        return [*self.density.moments(), *found[0, :fixed].tolist(), *var_and_es(found[:, fixed:]).ravel().tolist()]


@dataclass(slots=True, eq=False)
class Score:
    """A forecast that has met its outcome. If the outcome is missing, `actual` and the scores are NaN.

    Attributes
    ----------
    forecast : Forecast
        As it was issued.
    outcome_time : int
        The period of the outcome, in microseconds since 1970, UTC.
    actual : float
        The target after its transform. With `cumulative`, its sum over the horizon.

    References
    ----------
    Gneiting, T. and Raftery, A. (2007). Strictly proper scoring rules, prediction, and estimation. Journal of the
    American Statistical Association 102, 359-378.

    Examples
    --------
    >>> import tickcast
    >>> config = {"models": {"combined": {"kind": "white_noise", "warm_up": 2}}}
    >>> pipeline = tickcast.create_pipeline(config, target="y")
    >>> values = {"2024-01-02": -1.0, "2024-01-03": 1.0, "2024-01-04": 0.0}
    >>> ticks = pipeline.feed(tickcast.Observation("y", day, value) for day, value in values.items())
    >>> score = ticks[-1].scores[0]
    >>> score.actual, round(score.pit, 6)
    (0.0, 0.5)
    """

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
        """The continuous ranked probability score, in the outcome's units. Lower is better."""
        return self._read(1, Density.crps)

    @property
    def pit(self) -> float:
        """The probability integral transform: the forecast's probability of a value at or below the outcome."""
        return self._read(2, Density.cdf)

    def _read(self, column: int, work_out: Callable[[Density, float], float]) -> float:
        if self._source:
            return float(self._source[0].scores[self._source[1], column])
        return math.nan if math.isnan(self.actual) else work_out(self.forecast.density, self.actual)


class TickResult:
    """What one tick gave, for every target and reported model.

    Attributes
    ----------
    index : int
        The tick's number, from 0.
    time : int
        The origin of its forecasts, in microseconds since 1970, UTC.
    scores : list of Score
        The earlier forecasts whose outcome came with this tick.
    forecasts : list of Forecast
        Those made at this tick. A model that is still warming up has none.
    score_batches, forecast_batches : sequence
        The same as arrays over the targets, from which the two lists are made when they are first read.

    Examples
    --------
    >>> import tickcast
    >>> config = {"models": {"combined": {"kind": "white_noise", "warm_up": 2}}}
    >>> pipeline = tickcast.create_pipeline(config, target="y")
    >>> values = {"2024-01-02": -1.0, "2024-01-03": 1.0, "2024-01-04": 0.0}
    >>> ticks = pipeline.feed(tickcast.Observation("y", day, value) for day, value in values.items())
    >>> ticks[-1]
    TickResult(index=2, time=1704326400000000, 1 scores, 1 forecasts)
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
