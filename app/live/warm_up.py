"""Compiles a pipeline's kernels before it goes live, by running a throw-away copy on made-up data."""

import contextlib
import gc
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tickcast.connectors.kafka.topics import Topics
from tickcast.connectors.messages.outputs import Outputs
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import Period, to_time
from tickcast.engine.config import PipelineConfig
from tickcast.engine.densities.fitting import density_from_spec
from tickcast.engine.events import Data, Frame, OutsideForecast
from tickcast.engine.pipeline import Pipeline
from tickcast.state.store import CheckpointStore

_PANEL = 16  # made-up series, for a model that reads every series
_PRINTS = 12  # frames in a period, since a bar is made of several
_START = to_time("2001-01-01")
# Once every model has met an outcome, it goes on for a while, to reach refits and the like.
_ENOUGH_TICKS, _ENOUGH_SECONDS = 400, 0.5
_MAX_PERIODS, _MAX_SECONDS = 5000, 10.0
_MAX_TICK_SECONDS = 0.1  # what a step takes beyond this is compilation, and counts against no limit
_GC_THRESHOLD = 50_000  # more than a poll makes
_log = logging.getLogger(__name__)


def warm_up(config: PipelineConfig, device: Device, is_cancelled: Callable[[], bool] = lambda: False) -> None:
    """Raises TickcastError if the config cannot be built."""
    pipeline = Pipeline(config, device)
    _log.info("Warming up. The first start on a machine compiles, and takes longer.", extra={"pipeline": config.name})
    try:
        _dry_run(pipeline, is_cancelled)
    except Exception:  # the real data may well suit a model better
        _log.warning("The warm-up failed, so early ticks may be slow.", exc_info=True, extra={"pipeline": config.name})


def stored_config(store: CheckpointStore, config: PipelineConfig) -> PipelineConfig:
    """The settings that a pipeline will go on under, as far as its newest snapshot tells."""
    with contextlib.suppress(OSError, TickcastError):  # its recovery will meet the same, and deal with it
        if checkpoint := store.latest(config.name):
            return checkpoint.config_for(config)
    return config


def tune_gc() -> None:
    """Keeps garbage collection from walking all that numba has loaded, or each message of a poll, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)


def _dry_run(pipeline: Pipeline, is_cancelled: Callable[[], bool]) -> None:
    outputs = Outputs(Topics("", ()), "msgpack")
    unscored = {name for name, model in pipeline.config.resolved_models.items() if model.reported}
    spent, limit, enough = 0.0, _MAX_SECONDS, None
    for events in _made_up(pipeline):
        started = time.thread_time()
        for result in pipeline.feed(events):
            list(outputs.of_tick(result))
            unscored -= {score.forecast.model for score in result.scores if score.actual == score.actual}
        spent += min(time.thread_time() - started, _MAX_TICK_SECONDS)
        if enough is None and not unscored:
            limit, enough = spent + _ENOUGH_SECONDS, pipeline.ticks + _ENOUGH_TICKS
        if is_cancelled() or spent > limit or (enough is not None and pipeline.ticks >= enough):
            break
    pipeline.state()


def _made_up(pipeline: Pipeline) -> Iterator[list[Data]]:
    """Each period's events. The values are positive, fat-tailed and persistent, and pass for prices or variances."""
    config, clock = pipeline.config, pipeline.clock
    panel = [f"made_up_{number}" for number in range(2 if config.targets_everything else _PANEL)]
    series = tuple(sorted({*pipeline.features.series, *clock.input_series(), *filter(clock.hears, panel)}))
    period = Period.parse(getattr(config.resolved_clock.settings, "period", "1d"))
    period, prints = (Period(months=1), 1) if period.months else (period, _PRINTS)
    random, logs = np.random.default_rng(0), np.zeros(len(series))
    forms: list[dict[str, Any]] = [{"draws": random.normal(size=50)}, {"levels": [0.1, 0.9], "quantiles": [-1, 1]}]
    specs = itertools.cycle(forms)
    for number in range(period.number(_START), period.number(_START) + _MAX_PERIODS):
        start, step = period.start(number), period.length // prints
        events: list[Data] = [
            OutsideForecast(expert, target, start, horizon, density_from_spec(next(specs)))
            for expert, target, horizon in itertools.product(clock.outside_experts, pipeline.targets, config.horizons)
        ]
        for index in range(prints):
            logs = 0.999 * logs + 0.003 * (random.standard_t(5) + random.standard_t(5, len(series)))
            events.append(Frame(series, start + index * step, 100 * np.exp(logs)))
        yield events
