"""The answer to a replay, in words and for programs: its latest forecasts, and how far they can be trusted."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from tickcast.engine.columns import level_label
from tickcast.replay.assessment import Assessment
from tickcast.replay.figures import decimals, figure, listed, percent
from tickcast.replay.outputs import iso_times
from tickcast.replay.storage.rows import FORECASTS
from tickcast.replay.strips import strips
from tickcast.replay.subject import Subject
from tickcast.replay.verdict.judgement import Row

LATEST = "latest.json"
_MAX_ROWS, _MAX_STRIPS, _MAX_WARNINGS = 40, 12, 10
_LINE = 100
_INTERVAL = {"mean": "mean", "sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}


class Answer(str):
    """Text that a notebook or a prompt shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def as_json(latest: pd.DataFrame) -> str:
    """A list with an object for each row. Times are ISO 8601 text, and what is not known is null."""
    table = latest.assign(**{name: iso_times(latest[name]) for name in FORECASTS.times})
    rows = [{name: _known(value) for name, value in row.items()} for row in table.to_dict("records")]
    return "[" + ",".join(f"\n {json.dumps(row, allow_nan=False)}" for row in rows) + "\n]\n"


def _known(value: object) -> object:
    return None if value == "" or (isinstance(value, float) and not abs(value) < float("inf")) else value


def as_text(
    assessment: Assessment, encoding: str = "utf-8", with_warnings: bool = True, with_books: bool = True
) -> str:
    """For each pipeline a heading, a table and a picture; then any warnings, and one line on the backtest."""
    latest, verdict = assessment.latest, assessment.verdict
    paragraphs: list[str] = []
    shown = latest if with_books else latest[~latest["pipeline"].isin(assessment.record.get("books", {}))]
    for _, rows in shown.groupby(_pipelines(shown)):
        paragraphs += _of_pipeline(rows.to_dict("records"), assessment, encoding)
    warnings = verdict.warnings if with_warnings else []
    closing = [*out_of_date(latest, assessment.record), *(f"Warning: {text}" for text in warnings[:_MAX_WARNINGS])]
    if (more := len(warnings) - _MAX_WARNINGS) > 0:
        closing.append(f"The report has {more:,} more warnings.")
    trust = "There is no forecast yet: the models need more history." if latest.empty else verdict.trust
    return "\n\n".join([*filter(None, paragraphs), "\n".join([*map(wrapped, closing), trust])])


def out_of_date(latest: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    """A warning if some target's newest forecast has met its outcome, or is older than those of the others."""
    newest = latest["origin"].groupby(_pipelines(latest)).transform("max")
    old = latest.loc[(latest["origin"] < newest) | latest["actual"].notna(), "pipeline"].unique()
    names = listed(Subject.of(name, record).target for name in old)
    return [f"Warning: the forecast of {names} is out of date, as the later data gave none."] if names else []


def _pipelines(latest: pd.DataFrame) -> "pd.Series":
    return latest["pipeline"].map(lambda name: name.partition("/")[0])


def _of_pipeline(rows: Sequence[Row], assessment: Assessment, encoding: str) -> Iterator[str]:
    subjects = {row["pipeline"]: assessment.subject(row["pipeline"]) for row in rows}
    first, returns = next(iter(subjects.values())), assessment.returns & subjects.keys()
    origin, units = max(row["origin"] for row in rows), {row["units"] for row in rows}
    what = first.target if len(subjects) == 1 else f"{len(subjects):,} targets"
    last = first.origin_name(origin)
    heading = f"Forecast of {what} ({first.config['name']}), made with the data up to {last}."
    yield wrapped(f"{heading} Units: {rows[0]['units'] if len(units) == 1 else 'those of each target'}.")

    shown = rows[:_MAX_ROWS]
    labels = [
        [subjects[row["pipeline"]].target] * (len(subjects) > 1) + [_what_for(row, subjects[row["pipeline"]], origin)]
        for row in shown
    ]
    yield _table(shown, labels, first.levels, returns)
    if len(units) == 1 and len(rows) <= _MAX_STRIPS:
        names = [" ".join([*label[:-1], first.ahead(row["horizon"])]) for label, row in zip(labels, rows, strict=True)]
        yield strips(rows, names, first.levels[0] if len(returns) == len(subjects) else None, encoding)

    notes = ["VaR and ES are positive for a loss."] * bool(returns)
    if len(rows) > len(shown):
        notes.append(f"These are {len(shown)} of {len(rows):,} rows. --json, {LATEST} and `.latest` have them all.")
    if notes:
        yield wrapped(" ".join(notes))


def _what_for(row: Row, subject: Subject, newest: pd.Timestamp) -> str:
    if subject.row_step:
        due = row["origin"] + pd.Timedelta(row["horizon"] * subject.row_step, "us")
        return subject.period_name(due) + _summed(row, subject)
    text = subject.what_for(row["horizon"], row["outcome_time"])
    return text if row["origin"] == newest else f"{text}, made {subject.origin_name(row['origin'])}"


def _summed(row: Row, subject: Subject) -> str:
    return f" (sum of {row['horizon']})" if subject.config["cumulative"] and row["horizon"] > 1 else ""


def _table(rows: Sequence[Row], labels: Sequence[list[str]], levels: Sequence[float], returns: set[str]) -> str:
    risks = {
        f"{key}_{level_label(level)}": f"{percent(level)} {name}"
        for level in (levels if returns else ())
        for key, name in (("var", "VaR"), ("es", "ES"))
    }
    columns = risks | ({"mean": "mean", "sd": "sd"} if all(r["pipeline"] in returns for r in rows) else _INTERVAL)
    lines = [[*[""] * len(labels[0]), *columns.values()]]
    for row, label in zip(rows, labels, strict=True):
        form, hidden = decimals(row["sd"]), () if row["pipeline"] in returns else risks
        lines.append([*label, *("" if name in hidden else figure(row[name], form) for name in columns)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = "<" * len(labels[0]) + ">" * len(columns)
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True))
        for line in lines
    )


def wrapped(text: str) -> str:
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)
