"""run.json: the record of how a replay's results were made."""

import json
import platform
import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

from tickcast import data_warnings
from tickcast.engine.clocks.release.clock import ReleaseClock
from tickcast.engine.clocks.release.usage import usage_notes, usage_of
from tickcast.engine.config import shard_name
from tickcast.engine.pipeline import Pipeline
from tickcast.replay.driver import ReplayWindow

_RECORDED_VERSIONS = ("tickcast", "numpy", "numba", "scipy", "pandas")
_CAUSES = {
    "late": "values came after their period had closed (is clock.period longer than the data's step?)",
    "not_positive": "values of zero or less were skipped under a log",
    "out_of_range": "infinite or huge values were skipped",
    "too_many_series": "values were skipped, as their series are beyond max_series",
    "failed_fit": "fits failed, and the last good one was kept",
    "not_real_time": "values are NOT REAL-TIME: they have no vintages, so revised figures were used, dated by a "
    "publication lag (clock.lags)",
    "outside_session": "values were skipped, as they lie outside the trading session",
    "superseded": "releases were skipped, as a later one of their series had already come",
    "shared_period": "values of the target replaced another of the same period (is clock.period longer than its step?)",
    "outside_own_range": "prices lay outside their own high and low (an adjusted close?), which were then not used",
    "future_period": "values were skipped, as they describe a period after the one in which they were released",
    "bad_print": "prices were skipped as bad prints",
    "superseded_positions": "changes of positions were skipped, as later ones had already taken effect",
    "mixed_measures": "trades were skipped, as they would mix weights with money in one book",
    "too_many_books": "changes of positions were skipped, as their books are beyond clock.max_books",
    "unknown_expert": "outside forecasts were skipped, as no model reads them",
}
_MAX_NAMES = 5


def run_record(
    pipelines: Sequence[Pipeline],
    window: ReplayWindow,
    data: dict[str, str],
    notes: list[str],
    present: Sequence[str] = (),
) -> dict[str, Any]:
    """run.json: all that is needed to make the same results again. `data` maps each source to its fingerprint.

    `present` are the series in the data, so that those which a release clock never heard of can be named.
    """
    usage = {one.config.name: usage_of(one.clock, present) for one in pipelines if isinstance(one.clock, ReleaseClock)}
    notes = [*notes, *(note for name, own in usage.items() for note in usage_notes(name, own))]
    return {
        "pipelines": {
            pipeline.config.name: {
                "config": pipeline.config.identity(),
                "ticks": pipeline.ticks,
                "device": pipeline.device.name,
                "set_aside": pipeline.counts.by_cause,
            }
            | ({"indicators": usage[pipeline.config.name]} if pipeline.config.name in usage else {})
            for pipeline in pipelines
        },
        **window.record(),
        "interrupted": False,
        "data": data,
        "earlier_data": [],
        "reading": {},
        "recessions": [],
        "notes": [*notes, *(note for pipeline in pipelines for note in _set_aside(pipeline.counts.by_cause))],
        "warnings": data_warnings.with_skipped(pipelines, []),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _RECORDED_VERSIONS}},
    }


def merged_record(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of parts that ran on the same data. Shards become the pipeline that they were cut from."""
    pipelines: dict[str, dict[str, Any]] = {}
    wholes: dict[str, str] = {}
    counted: set[str] = set()
    for name, own in (pair for record in records for pair in record["pipelines"].items()):
        whole = wholes[name] = name.removesuffix(shard_name("", own["config"]["shard"] or 0))
        fresh = own | {"config": own["config"] | {"name": whole, "shard": None}, "set_aside": {}}
        merged = pipelines.setdefault(whole, fresh)
        merged["ticks"] = min(merged["ticks"], own["ticks"])
        for cause, tally in own["set_aside"].items():  # a series that several shards read has the same count in each
            merged["set_aside"].setdefault(cause, {}).update(tally)
        counted.update(_set_aside(own["set_aside"]))
    notes = [
        re.sub(r"(?<=')[\w.-]+(?=')", lambda found: wholes.get(found[0], found[0]), note)
        for record in records
        for note in record["notes"]
        if note not in counted
    ]
    notes += [note for own in pipelines.values() for note in _set_aside(own["set_aside"])]
    warnings = [
        one | {"pipeline": wholes.get(one["pipeline"], one["pipeline"])}
        for record in records
        for one in record["warnings"]
    ]
    return records[0] | {
        "pipelines": pipelines,
        "notes": list(dict.fromkeys(notes)),
        "warnings": list({json.dumps(one): one for one in warnings}.values()),
    }


def _set_aside(by_cause: dict[str, dict[str, int]]) -> Iterator[str]:
    for cause, tally in by_cause.items():
        worst = sorted(tally, key=tally.__getitem__, reverse=True)
        names = [f"{name} {tally[name]:,}" for name in worst[:_MAX_NAMES]] + ["..."] * (len(worst) > _MAX_NAMES)
        yield f"{sum(tally.values()):,} {_CAUSES.get(cause, cause.replace('_', ' '))}: {', '.join(names)}."
