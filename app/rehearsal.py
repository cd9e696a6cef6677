"""Runs a throw-away copy of a pipeline on made-up data: to compile its kernels, or to time them."""

import itertools
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from tickcast.engine.base.device import CPU
from tickcast.engine.base.times import Period, to_time
from tickcast.engine.columns import read_tick
from tickcast.engine.densities.fitting import density_from_spec
from tickcast.engine.events import Data, Frame, OutsideForecast
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.positions import Position, Positions

_PANEL = 16  # made-up series, for a model that reads every series
_PRINTS = 12  # frames in a period, since a bar is made of several
_START = to_time("2001-01-01")
_MAX_PERIODS = 5000


class RehearsalError(Exception):
    """A pipeline cannot run on made-up data. The real data may well suit it better."""


def made_up(pipeline: Pipeline, panel: Collection[str] = ()) -> Iterator[list[Data]]:
    """Each period's events, for the series that the config names and those of `panel` that the pipeline hears.

    The values are positive, fat-tailed and persistent, and pass for prices or variances.
    """
    config, clock = pipeline.config, pipeline.clock
    panel = panel or [f"made_up_{number}" for number in range(2 if config.targets_everything else _PANEL)]
    series = tuple(sorted({*pipeline.features.series, *clock.input_series(), *filter(clock.hears, panel)}))
    period = Period.parse(getattr(config.resolved_clock.settings, "period", "1d"))
    prints = 1 if period.months or config.resolved_clock.kind in ("period", "book") else _PRINTS
    period = Period(months=1) if period.months else period
    random, logs = np.random.default_rng(0), np.zeros(len(series))
    forms: list[dict[str, Any]] = [{"draws": random.normal(size=50)}, {"levels": [0.1, 0.9], "quantiles": [-1, 1]}]
    specs = itertools.cycle(forms)
    for number in range(period.number(_START), period.number(_START) + _MAX_PERIODS):
        start, step = period.start(number), period.length // prints
        events: list[Data] = [
            OutsideForecast(expert, target, start, horizon, density_from_spec(next(specs)))
            for expert, target, horizon in itertools.product(clock.outside_experts, pipeline.targets, config.horizons)
        ]
        if pipeline.books and not pipeline.books.ledger.latest:
            events.append(Positions([Position(name, 1.0) for name in series], start))
        for index in range(prints):
            logs = 0.999 * logs + 0.003 * (random.standard_t(5) + random.standard_t(5, len(series)))
            events.append(Frame(series, start + index * step, 100 * np.exp(logs)))
        yield events


def tick_seconds(pipeline: Pipeline, periods: Iterator[list[Data]], proceed: Callable[[], None]) -> Iterator[float]:
    """For each period that closes a tick, the wall time until its results are on the host and its refits are done."""
    for events in periods:
        proceed()
        started = time.perf_counter()
        try:
            results = pipeline.feed(events)
        except Exception as error:
            if pipeline.device is not CPU:
                raise
            raise RehearsalError(f"{type(error).__name__}: {error}") from error
        for result in results:
            read_tick(result.score_batches, result.forecast_batches)
        pipeline.settle()
        if results:
            yield time.perf_counter() - started
