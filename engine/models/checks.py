"""Made-up data, and the checks of a model that need nothing but the engine. `tickcast.check_model` runs them all."""

import copy
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.stateful import State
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
        require(bool(np.isfinite(quantiles).all() and (np.diff(quantiles) > 0.0).all()), "its quantiles do not rise")
    for forecast in forecasts[:: max(len(forecasts) // most, 1)]:
        mean, sd = forecast.density.moments()
        mass = float(forecast.density.pdf(mean + sd * np.sinh(angles)) @ np.cosh(angles)) * sd * float(step)
        require(
            abs(mass - 1.0) < (1e-3 if forecast.density.region_weights.size else 1e-6), f"a density has mass {mass}"
        )


def check_continuation(
    config: PipelineConfig,
    events: Sequence[Event],
    stops: Sequence[int],
    stored: Callable[[State], State] = copy.deepcopy,
) -> None:
    """A run that is restored into a new pipeline before each event in `stops` equals an unbroken one.

    `stored` takes a state to what a checkpoint would give back.
    """
    pipeline, results = Pipeline(config), []
    for start, stop in zip([0, *stops], [*stops, len(events)], strict=True):
        results += pipeline.feed(events[start:stop])
        state = pipeline.state()
        pipeline.feed(events[stop : stop + 3])  # a state must be a copy, which later ticks leave alone
        pipeline = Pipeline(config)
        pipeline.restore(stored(state))
    unbroken = Pipeline(config).feed(events)
    require(fingerprint(results) == fingerprint(unbroken), "it goes on differently after a checkpoint")


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(f"The model fails a check: {fault}.")
