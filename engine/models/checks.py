"""The checks that every expert and combiner must pass, yours included."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.times import DAY, to_time
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event, Frame
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.results import Forecast, TickResult
from tickcast.engine.spec import PUBLISHED

SERIES = ("y", *(f"x{number}" for number in range(1, 9)))


def sample_data(ticks: int = 400, seed: int = 0) -> Floats:
    """(ticks, SERIES): returns with a common factor, fat tails and changing volatility; a few are missing."""
    random = np.random.default_rng(seed)
    log_sd = np.zeros(ticks)
    for t in range(1, ticks):
        log_sd[t] = 0.97 * log_sd[t - 1] + 0.12 * random.normal()
    noise = random.standard_t(6, (ticks, len(SERIES))) * np.linspace(0.3, 2.0, len(SERIES))
    values: Floats = 0.05 + np.exp(log_sd)[:, None] * (random.normal(size=(ticks, 1)) + noise)
    values[random.random(values.shape) < 0.01] = np.nan
    return values


def frames(values: Floats, series: Sequence[str] = SERIES) -> list[Frame]:
    """A frame a day from 2000-01-01, from `values` (ticks, series)."""
    names, first = tuple(series), to_time("2000-01-01")
    return [Frame(names, first + day * DAY, row) for day, row in enumerate(values)]


def check_model(
    models: Mapping[str, Mapping[str, Any]], ticks: int = 400, units_tolerance: float = 1e-4, **config: Any
) -> None:
    """Runs a `[models]` table on sample data, and raises AssertionError at the first check that `combined` fails.

    The target is `y`, and `x1` to `x8` are there as predictors or as a panel. `config` holds other top-level keys.
    `units_tolerance` is in standard deviations of the forecast.
    """
    parsed = PipelineConfig.parse({"target": "y", "models": models, **config})
    values = sample_data(ticks)
    results = Pipeline(parsed).feed(frames(values))
    _require(len(published(results)) >= 10, "it gave fewer than 10 forecasts")
    check_densities(published(results))
    _check_no_look_ahead(parsed, values, results)
    _check_units(parsed, values, results, units_tolerance)
    check_continuation(parsed, frames(values), (ticks // 10, ticks - ticks // 7))


def published(results: Iterable[TickResult]) -> list[Forecast]:
    return [forecast for result in results for forecast in result.forecasts if forecast.model == PUBLISHED]


def fingerprint(results: Iterable[TickResult]) -> list[tuple[object, ...]]:
    """Equal for two runs only if their forecasts are the same to the bit."""
    return [
        (
            *(one.pipeline, one.model, one.horizon, one.origin, one.levels_used),
            *(one.density.components.tobytes(), one.density.region_weights.tobytes()),
        )
        for result in results
        for one in result.forecasts
    ]


def check_densities(forecasts: Sequence[Forecast], most: int = 25) -> None:
    """Quantiles rise and the mass is one. The mass is summed here by the midpoint rule, apart from the type's own."""
    angles, step = np.linspace(-12.0, 12.0, 40_001, retstep=True)
    for forecast in forecasts:
        quantiles = forecast.density.quantile([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
        _require(bool(np.isfinite(quantiles).all() and (np.diff(quantiles) > 0.0).all()), "its quantiles do not rise")
    for forecast in forecasts[:: max(len(forecasts) // most, 1)]:
        mean, sd = forecast.density.moments()
        mass = float(forecast.density.pdf(mean + sd * np.sinh(angles)) @ np.cosh(angles)) * sd * float(step)
        _require(
            abs(mass - 1.0) < (1e-3 if forecast.density.region_weights.size else 1e-6), f"a density has mass {mass}"
        )


def check_continuation(config: PipelineConfig, events: Sequence[Event], stops: Sequence[int]) -> None:
    """A run that is restored into a new pipeline before each event in `stops` equals an unbroken one."""
    pipeline, results = Pipeline(config), []
    for start, stop in zip([0, *stops], [*stops, len(events)], strict=True):
        results += pipeline.feed(events[start:stop])
        state = pipeline.state()
        pipeline.feed(events[stop : stop + 3])  # a state must be a copy, which later ticks leave alone
        pipeline = Pipeline(config)
        pipeline.restore(copy.deepcopy(state))
    unbroken = Pipeline(config).feed(events)
    _require(fingerprint(results) == fingerprint(unbroken), "it goes on differently after a checkpoint")


def _check_no_look_ahead(config: PipelineConfig, values: Floats, results: Sequence[TickResult]) -> None:
    cut = len(values) - len(values) // 10
    altered = values.copy()
    altered[cut:] = 3.0 * sample_data(len(values), seed=1)[cut:] + 1.0
    events = frames(altered)
    ours, theirs = (
        fingerprint(result for result in run if result.time < events[cut].time)
        for run in (results, Pipeline(config).feed(events))
    )
    _require(ours == theirs, "later data changed an earlier forecast")


def _check_units(config: PipelineConfig, values: Floats, results: Sequence[TickResult], tolerance: float) -> None:
    expected = np.array([forecast.summary_values() for forecast in published(results)])
    for factor in (100.0, 0.01):
        scaled = published(Pipeline(config).feed(frames(factor * values)))
        _require(len(scaled) == len(expected), f"data times {factor} gives another number of forecasts")
        found = np.array([forecast.summary_values() for forecast in scaled]) / factor
        gap = float((abs(found - expected) / expected[:, 1:2]).max())
        _require(gap <= tolerance, f"data times {factor} moves a forecast by {gap:.2g} of its sd")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(f"The model fails a check: {fault}.")
