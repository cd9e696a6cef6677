"""Fits a config to the data that it is replayed on: the spelling of its targets, and its clock."""

from typing import Any

from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.survey import Spacing
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, HOUR, MINUTE, SECOND, Period
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline


def fit_to_data(config: PipelineConfig, source: DataSource) -> tuple[PipelineConfig, list[str]]:
    """The config to run, and notes that say what changed."""
    table: dict[str, Any] = {}
    targets = [source.find(name) or name for name in config.targets]
    notes = [f"'{old}' is the series '{new}'." for old, new in zip(config.targets, targets, strict=True) if old != new]
    if notes:
        table["target"] = targets
    if config.resolved_clock.kind == "period":
        watched = source.series if config.targets_everything else targets
        if changes := _clock_for(config, [source.spacings[name] for name in watched if name in source.spacings]):
            table["clock"] = config.clock | changes
            settings = " ".join(f"--set clock.{key}={value}" for key, value in changes.items())
            if "kind" in changes:
                period = table["clock"].get("period", "1d")
                notes.append(f"The data is made into bars of {period}, each with its last price, as by {settings}.")
            else:
                notes.append(f"The data has a value every {changes['period']}, so the clock is set as by {settings}.")
    if (calendar := config.clock.get("calendar")) and source.lacks_zone:
        raise TickcastError(
            f"The data's times have no zone, and the hours of {calendar} need one. "
            "Set data.timezone, for instance to America/New_York or UTC."
        )
    return (PipelineConfig.parse(config.model_dump() | table) if table else config), notes


def price_warnings(pipeline: Pipeline, source: DataSource) -> list[str]:
    """What looks wrong in the prices whose returns a pipeline takes: its targets, and its panel if it has one."""
    if "log_return" not in pipeline.features.transform:
        return []
    config = pipeline.config
    is_panel = pipeline.features.wants_everything or config.targets_everything
    return source.price_warnings(set(source.series if is_panel else config.targets) - set(config.ignore))


def _clock_for(config: PipelineConfig, spacings: list[Spacing]) -> dict[str, str]:
    """The period clock takes one value a period. So the period follows the data, or else the data is made into bars."""
    if not spacings:
        return {}
    finest = min(spacings, key=lambda spacing: spacing.mean_gap)
    is_regular = not finest.shares_stamps and (
        finest.step % MINUTE == 0 or (finest.step % SECOND == 0 and finest.mean_gap < 1.2 * finest.step)
    )
    if "period" not in config.clock and finest.step:
        return {"period": _text(finest.step)} if is_regular else {"kind": "bars", "period": "1m"}
    period = Period.parse(config.clock.get("period", "1d"))
    length = period.length or 30 * DAY * period.months
    is_finer = finest.step < length if finest.step else 2 * finest.mean_gap < length
    return {"kind": "bars"} if is_finer or finest.shares_stamps else {}


def _text(step: int) -> str:
    return next(
        f"{step // size}{unit}" for unit, size in (("h", HOUR), ("m", MINUTE), ("s", SECOND)) if step % size == 0
    )
