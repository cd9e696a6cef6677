"""What a pipeline gives back. Quantiles and scores are worked out when they are first read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from tickcast.engine.densities.density import Density
from tickcast.engine.risk.measures import var_and_es

QUANTILE_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)


def level_label(level: float) -> str:
    """The digits that name a level in a column: `01` for 0.01, `50` for 0.5, `025` for 0.025."""
    return f"{level:.8f}"[2:].rstrip("0").ljust(2, "0")


@lru_cache(maxsize=64)
def summary_names(levels: tuple[float, ...]) -> tuple[str, ...]:
    """The keys of `Forecast.summary`, for a pipeline with these VaR levels."""
    quantiles = [f"q{level_label(level)}" for level in QUANTILE_LEVELS]
    return ("mean", "sd", *quantiles, *(f"{name}_{level_label(level)}" for name in ("var", "es") for level in levels))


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

    def summary(self) -> dict[str, float]:
        """`mean`, `sd`, `q01` to `q99`, then `var_01`, `es_01` and so on, positive for a loss."""
        return dict(zip(summary_names(self.levels), self.summary_values(), strict=True))

    def summary_values(self) -> list[float]:
        fixed = len(QUANTILE_LEVELS)
        found = self.density.quantiles_and_tail_means(np.array(QUANTILE_LEVELS + self.levels_used))
        return [*self.density.moments(), *found[0, :fixed].tolist(), *var_and_es(found[:, fixed:]).ravel().tolist()]


@dataclass(slots=True, eq=False)
class Score:
    """A forecast that has met its outcome. If the outcome is missing, `actual` and the scores are NaN."""

    forecast: Forecast
    outcome_time: int
    actual: float

    @property
    def log_score(self) -> float:
        """The log density at the outcome. Higher is better."""
        return math.nan if math.isnan(self.actual) else self.forecast.density.logpdf(self.actual)

    @property
    def crps(self) -> float:
        return self.forecast.density.crps(self.actual)

    @property
    def pit(self) -> float:
        return self.forecast.density.cdf(self.actual)


@dataclass(slots=True)
class TickResult:
    """One tick: the scores that came due and the forecasts made, for every target and reported model."""

    index: int
    time: int
    scores: list[Score]
    forecasts: list[Forecast]
