"""The functions of the Python API."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from tickcast.backtesting import DataLike, ReplayJob, open_data
from tickcast.config import ConfigSource, load_config
from tickcast.connectors.files.options import ReadOptions
from tickcast.devices import choose_device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.base.times import TimeLike
from tickcast.engine.events import Data
from tickcast.engine.pipeline import Pipeline
from tickcast.replay.driver import Backtest, ReplayWindow
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import earlier_settings_notes
from tickcast.state.store import CheckpointStore

PathLike: TypeAlias = str | os.PathLike[str]

_log = logging.getLogger(__name__)


def backtest(
    config: ConfigSource,
    data: DataLike,
    *,
    target: str | Sequence[str] | None = None,
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Backtest:
    """`tickcast replay` in memory. `config` is a preset's name, a TOML file or a dict; `settings` maps dotted keys."""
    loaded = load_config(config, target, settings)
    window, chosen = ReplayWindow.between(start, until), choose_device(device, loaded.pipelines)
    return ReplayJob(loaded.pipelines, open_data(data, loaded.data), window, chosen).run()


def create_pipeline(
    config: ConfigSource,
    *,
    target: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    state: PathLike | None = None,
    device: str = "auto",
) -> Pipeline:
    """A pipeline to feed by hand. It goes on from the newest checkpoint in `state`, if there is one."""
    pipelines = load_config(config, target, settings).pipelines
    if len(pipelines) > 1:
        raise TickcastError(f"The config holds {len(pipelines)} pipelines, and create_pipeline makes one.")
    chosen = choose_device(device, pipelines)
    checkpoint = None if state is None else CheckpointStore(state).latest(pipelines[0].name)
    pipeline = checkpoint.resume(pipelines[0], chosen) if checkpoint else Pipeline(pipelines[0], chosen)
    for note in earlier_settings_notes(pipelines[0], pipeline.config):
        _log.warning("%s", note)
    return pipeline


def save_checkpoint(pipeline: Pipeline, state: PathLike) -> str:
    """Writes a checkpoint to a directory or URL, and returns its path. `tickcast run` can go live from it."""
    return CheckpointStore(state).save(Checkpoint.of(pipeline))


def read_events(data: DataLike, **options: Any) -> Iterator[Data]:
    """A DataFrame or files, as events in the order in which they became known. `options` are the `[data]` keys."""
    return open_data(data, parse_settings(ReadOptions, options, "data")).events()
