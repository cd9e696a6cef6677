"""Compiles a pipeline's kernels before it goes live, by running a throw-away copy on made-up data."""

import contextlib
import gc
import logging
import time
from collections.abc import Callable

from tickcast.connectors.kafka.topics import Topics
from tickcast.connectors.messages.outputs import Outputs
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline
from tickcast.placement import Placement, place
from tickcast.rehearsal import made_up
from tickcast.state.changes import change_to, config_with
from tickcast.state.store import CheckpointStore

# Once every model has met an outcome, it goes on for a while, to reach refits and the like.
_ENOUGH_TICKS, _ENOUGH_SECONDS = 400, 0.5
_MAX_SECONDS = 10.0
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


def prepare(
    config: PipelineConfig, store: CheckpointStore, placement: Placement, is_cancelled: Callable[[], bool]
) -> None:
    """Chooses a pipeline's device and warms it up, under the settings that its newest snapshot will give it."""
    config, series = stored_config(store, config)
    with contextlib.suppress(OSError, _CancelledError):  # a store that is away is tried again in the recovery
        warm_up(config, place(placement, config, series, lambda: _raise_if(is_cancelled())), is_cancelled)


def stored_config(store: CheckpointStore, config: PipelineConfig) -> tuple[PipelineConfig, list[str]]:
    """The settings that a pipeline will go on under, and the series that it has had, by its newest snapshot."""
    with contextlib.suppress(OSError, TickcastError):  # its recovery will meet the same, and deal with it
        if checkpoint := store.latest(config.name):
            running = config_with(checkpoint.identity, config)
            change = change_to(config, running)
            return change.new if change else running, checkpoint.series
    return config, []


class _CancelledError(Exception):
    pass


def _raise_if(is_cancelled: bool) -> None:
    if is_cancelled:
        raise _CancelledError


def tune_gc() -> None:
    """Keeps garbage collection from walking all that numba has loaded, or each message of a poll, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)


def _dry_run(pipeline: Pipeline, is_cancelled: Callable[[], bool]) -> None:
    outputs = Outputs(Topics("", ()), "msgpack")
    unscored = {name for name, model in pipeline.config.resolved_models.items() if model.reported}
    spent, limit, enough = 0.0, _MAX_SECONDS, None
    for events in made_up(pipeline):
        started = time.thread_time()
        for result in pipeline.feed(events):
            list(outputs.of_tick(result))
            unscored -= {score.forecast.model for score in result.scores if score.actual == score.actual}
        spent += min(time.thread_time() - started, _MAX_TICK_SECONDS)
        if enough is None and not unscored:
            limit, enough = spent + _ENOUGH_SECONDS, pipeline.ticks + _ENOUGH_TICKS
        if is_cancelled() or spent > limit or (enough is not None and pipeline.ticks >= enough):
            break
    if pipeline.books:  # their contributions have a kernel of their own
        pipeline.books.scenarios.shares(pipeline.config.levels)
    pipeline.state()
