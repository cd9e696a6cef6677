"""Fits a config to the data that it is replayed on: the spelling of its targets, its wildcards and its clock."""

import numpy as np

from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.survey import SLOW, Spacing
from tickcast.connectors.files.suspicions import WARNING
from tickcast.connectors.files.wildcards import spelt_out
from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, HOUR, MINUTE, SECOND, Period
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.spec import PUBLISHED

MIN_TIMES = 3  # fewer do not show a weekly or slower period
_OF_RETURNS = ("garch", "ewma", "historical", "stochastic_volatility", "time_of_day")
_MIN_TO_WANDER = 60  # values
# By the usual days from one value to the next.
_SLOW_PERIODS = {"1w": (6, 8), "2w": (13, 15), "4w": (28, 28), "1mo": (28, 33), "2mo": (58, 64), "1q": (87, 95)}
_SLOW_PERIODS |= {"6mo": (178, 188), "1y": (360, 370)}


def fit_to_data(config: PipelineConfig, source: DataSource) -> tuple[PipelineConfig, list[str]]:
    """The config to run, and notes that say what changed."""
    targets = [source.find(name) or name for name in config.targets]
    notes = [f"'{old}' is the series '{new}'." for old, new in zip(config.targets, targets, strict=True) if old != new]
    if notes:
        config = PipelineConfig.parse(config.model_dump() | {"target": targets})
    config = spelt_out(config, source, notes)
    notes += _on_prices_as_returns(config, source)
    if config.resolved_clock.kind == "period":
        watched = list(source.series) if config.targets_everything else targets
        spacings = [source.spacings[name] for name in watched if name in source.spacings]
        if changes := _clock_for(config, spacings) or _slow_clock_for(config, source, watched, notes):
            config = PipelineConfig.parse(config.model_dump() | {"clock": config.clock | changes})
            settings = " ".join(f"--set clock.{key}={value}" for key, value in changes.items())
            if "kind" in changes:
                period = config.clock.get("period", "1d")
                notes.append(f"The data is made into bars of {period}, each with its last price, as by {settings}.")
            else:
                notes.append(f"The data has a value every {changes['period']}, so the clock is set as by {settings}.")
    if (calendar := config.clock.get("calendar")) and source.lacks_zone:
        raise TickcastError(
            f"The data's times have no zone, and the hours of {calendar} need one. "
            "Set data.timezone, for instance to America/New_York or UTC."
        )
    return config, notes


def _on_prices_as_returns(config: PipelineConfig, source: DataSource) -> list[str]:
    """A lone model of returns takes the data as it is, and would make a VaR of anything."""
    kind = config.resolved_models[PUBLISHED].kind
    if kind not in _OF_RETURNS or config.transform != "none":
        return []
    # The mean squared change is twice the variance in noise, and a small share of it in a level that wanders.
    return [
        f"{WARNING}'{name}' wanders like a price, and {kind} is a model of returns. Set transform=log_return."
        for name, (_, values) in source.histories(config.targets).items()
        if values.size >= _MIN_TO_WANDER and np.mean(np.diff(values) ** 2) < 0.2 * values.var()
    ]


def look_ahead_warnings(pipeline: Pipeline, source: DataSource) -> list[str]:
    """Of the series that this pipeline reads and that are slower than its clock. The release clock has its lags."""
    if pipeline.clock.gives_vintages:
        return []
    period = Period.parse(getattr(pipeline.config.resolved_clock.settings, "period", "1d"))
    return source.look_ahead_warnings(filter(pipeline.clock.hears, source.series), _length(period))


def _length(period: Period) -> int:
    return period.length or 30 * DAY * period.months


def _slow_clock_for(config: PipelineConfig, source: DataSource, targets: list[str], notes: list[str]) -> dict[str, str]:
    """Weekly and slower targets get their own period. Release 0.2 left them on the daily clock."""
    spacings = source.spacings
    if source.row_step or any(spacings[name].mean_gap < SLOW for name in targets if name in spacings):
        return {}
    histories = source.histories(name for name in targets if name in spacings or name in source.framed)
    stamps = [np.unique(times) for times, _ in histories.values() if times.size >= MIN_TIMES]
    if not stamps:
        return {}
    times = min(stamps, key=lambda own: float(np.median(np.diff(own))))
    days = float(np.median(np.diff(times))) / DAY
    given = Period.parse(config.clock.get("period", "1d"))
    if days * DAY < SLOW or days * DAY < 1.5 * _length(given):
        return {}
    period = _period_of(times, days)
    if period is None or "period" in config.clock or config.defaults == "0.2":
        cure = f" A fresh run with --set clock.period={period} names them rightly." if period else ""
        notes.append(
            f"The target has a value about every {days:.0f} days. Horizons count its values, so they are longer than "
            f"the clock's period, by which they are named.{cure}"
        )
        return {}
    if faster := [name for name, one in spacings.items() if one.mean_gap < 0.7 * days * DAY and name not in targets]:
        clock = Pipeline(config).clock
        if any(map(clock.hears, faster)):
            return {"kind": "bars", "period": period}
    return {"period": period}


def _period_of(times: Ints, days: float) -> str | None:
    """One that holds no two of the `times`, save for a last row with the live price."""
    for text, (shortest, longest) in _SLOW_PERIODS.items():
        period = Period.parse(text)
        numbers = [period.number(time) for time in times[:-1].tolist()]
        is_calendar_month = text == "4w" and (np.diff(times) > 28 * DAY).mean() > 0.2
        if shortest <= days <= longest and len(set(numbers)) == len(numbers) and not is_calendar_month:
            return text
    return None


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
    length = _length(Period.parse(config.clock.get("period", "1d")))
    is_finer = finest.step < length if finest.step else 2 * finest.mean_gap < length
    return {"kind": "bars"} if is_finer or finest.shares_stamps else {}


def _text(step: int) -> str:
    return next(
        f"{step // size}{unit}" for unit, size in (("h", HOUR), ("m", MINUTE), ("s", SECOND)) if step % size == 0
    )
