"""Tells the user what became of each series: its transform, its publication lag, and the models that read it."""

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from typing import TypedDict

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import DAY, HOUR, SECOND
from tickcast.engine.clocks.release.clock import HINDSIGHT, ReleaseClock
from tickcast.engine.clocks.release.indicators import TOO_SHORT

_MAX_NAMES = 12


class Usage(TypedDict):
    """`lag` is empty for a series with vintages. `unused` is empty, or says why no model reads the series."""

    series: str
    transform: str
    lag: str
    unused: str


def check_names(clock: ReleaseClock, present: Collection[str]) -> None:
    """A key may be left over from a series that is not given this time, so only one that looks misspelt is refused."""
    for table, keys in (("lags", clock.settings.lags), ("transforms", clock.settings.transforms)):
        others = {name.casefold(): name for name in present if name not in keys}
        for name in sorted(keys.keys() - {*present, *clock.histories}):
            if near := get_close_matches(name.casefold(), others, 1, 0.8):
                raise TickcastError(f"clock.{table}: the data has no series '{name}'. {suggestion(near[0], present)}")


def usage_of(clock: ReleaseClock, present: Collection[str]) -> list[Usage]:
    """As of the last tick, for every series that the clock has had and the others that are `present` in the data."""
    had = {name for name, history in clock.histories.items() if history.times.size or history.held}
    return [_usage(clock, name) for name in sorted({*had, *present})]


def _usage(clock: ReleaseClock, name: str) -> Usage:
    indicators, history = clock.indicators, clock.histories.get(name)
    lag = _duration(history.lag_of(name, history.frequency())) if history and name in clock.lagged else ""
    steps, unused = clock.named_steps.get(name), ""
    if indicators and name in indicators.usable:
        if any(name in names for names in indicators.readers.values()):
            steps = indicators.usable[name].steps
        elif steps is None:
            unused = "other series have moved more with the target, or it has too few periods in common with it"
    elif name in clock.config.ignore:
        unused = "it is listed in ignore"
    elif steps is None and name.upper().startswith(HINDSIGHT):
        unused = "recessions are dated with hindsight"
    elif steps is None:
        unused = indicators.refused.get(name, TOO_SHORT) if indicators and history else "no model names it"
    return Usage(series=name, transform="" if steps is None else " | ".join(steps) or "none", lag=lag, unused=unused)


def usage_notes(pipeline: str, usage: Sequence[Usage]) -> Iterator[str]:
    """Series that share a transform and a lag are listed together. Unused ones are all named."""
    used: dict[str, list[str]] = {}
    unused: dict[str, list[str]] = {}
    for one in usage:
        if one["unused"]:
            unused.setdefault(one["unused"], []).append(one["series"])
        else:
            timing = f"lag {one['lag']}" if one["lag"] else "by vintage"
            used.setdefault(f"{one['transform']}, {timing}", []).append(one["series"])
    if used:
        groups = "; ".join(f"{_listed(names)} ({choice})" for choice, names in used.items())
        yield (
            f"'{pipeline}' reads {groups}. To change a choice, set clock.transforms.NAME or clock.lags.NAME. "
            "run.json and the report list every series."
        )
    for reason, names in unused.items():
        yield f"'{pipeline}' does not use {', '.join(names)}: {reason}."


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_NAMES]) + f" and {len(names) - _MAX_NAMES} more" * (len(names) > _MAX_NAMES)


def _duration(span: int) -> str:
    units = (("d", DAY), ("h", HOUR), ("s", SECOND))
    return next((f"{span // size}{unit}" for unit, size in units if span % size == 0), f"{span // 1000}ms")
