"""Tells a caller what casts doubt on a pipeline's data: in a replay's record, and as Python's warnings and errors."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TypedDict

from tickcast.connectors.files.fitting import look_ahead_warnings
from tickcast.connectors.files.meaning import suspicions_of
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import WARNING, sentences
from tickcast.engine.base.errors import TickcastError, TickcastWarning
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.features.domain import cures, is_tolerated, skipped_on
from tickcast.engine.pipeline import Pipeline


class DataWarning(TypedDict):
    """An entry of the record's `warnings`. `series` is a target, or None where it bears on all of them."""

    pipeline: str
    series: str | None
    text: str


def review(pipeline: Pipeline, source: DataSource, end: int) -> tuple[list[str], list[DataWarning]]:
    """Notes on all that a pipeline reads before `end`, and the warnings on its targets. It may refuse the data."""
    found, look_ahead = suspicions_of(pipeline, source, end), look_ahead_warnings(pipeline, source)
    on_targets = [
        (one.series, text) for one in found if pipeline.clock.is_target(one.series) for text in sentences([one])
    ]
    entries = [_entry(pipeline, series, text) for series, text in on_targets]
    return [*look_ahead, *(WARNING + text for text in sentences(found))], entries + among(pipeline, look_ahead)


def among(pipeline: Pipeline, notes: Iterable[str]) -> list[DataWarning]:
    """The notes that are warnings, for all of a pipeline's targets."""
    return [_entry(pipeline, None, note.removeprefix(WARNING)) for note in notes if note.startswith(WARNING)]


def with_skipped(pipelines: Sequence[Pipeline], known: Sequence[DataWarning]) -> list[DataWarning]:
    """Without repeats, and with the skipped values that only the counts tell of, as in a journal or a checkpoint."""
    entries = list({tuple(one.values()): one for one in known}.values())
    named = {(one["pipeline"], one["series"]) for one in entries if "zero or less" in one["text"]}
    for pipeline in pipelines:
        for target, count in pipeline.features.skipped_among(pipeline.targets).items():
            if (pipeline.config.name, target) not in named:
                text = (
                    f"values of zero or less have no log, so they were skipped and never scored: {target} ({count:,})."
                )
                entries.append(_entry(pipeline, target, f"{text} {cures(pipeline.features.transform)}"))
    return entries


def of_coarse_clocks(pipelines: Sequence[Pipeline]) -> list[DataWarning]:
    """On each target that has had several values in one period of a release clock."""
    cure = "Set clock.period to the target's own step, such as 1mo."
    return [
        _entry(pipeline, target, f"the target {target} has several values in one period, and one is used. {cure}")
        for pipeline in pipelines
        for target in pipeline.counts.by_cause.get("shared_period", ())
    ]


def warn_caller(notes: Iterable[str]) -> None:
    """From a function of the public API."""
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), TickcastWarning, stacklevel=3)


def watch_targets(pipeline: Pipeline) -> None:
    """Makes a pipeline that is fed by hand warn of each target value that it skips, and refuse when they are many."""

    def complain(tick: Tick, target: str) -> None:
        count, text = pipeline.features.skipped_among(pipeline.targets).get(target, 1), skipped_on(target, tick.time)
        cure = cures(pipeline.features.transform)
        if not is_tolerated(count, pipeline.ticks):
            raise TickcastError(f"{text} That makes {count:,} in {pipeline.ticks:,} ticks, so it is no price. {cure}")
        warnings.warn(f"{text} If it is no price, its forecasts are wrong. {cure}", TickcastWarning, stacklevel=4)

    pipeline.on_skipped = complain


def _entry(pipeline: Pipeline, series: str | None, text: str) -> DataWarning:
    is_word = text.partition(" ")[0].isalpha()  # and no file's name
    return {"pipeline": pipeline.config.name, "series": series, "text": text[0].upper() + text[1:] if is_word else text}
