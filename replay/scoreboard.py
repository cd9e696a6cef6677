"""The scores and the verdict, for the terminal."""

import math
import textwrap
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.scores import INPUT
from tickcast.replay.figures import figure, listed, stars
from tickcast.replay.verdict.judgement import Row
from tickcast.replay.verdict.overall import Verdict

_COLUMNS = {
    "common_n": ("n", ",.0f"),
    "common_log_score": ("log score", ".3f"),
    "common_crps": ("CRPS", "#.4g"),
    "common_rmse": ("RMSE", "#.4g"),
}
_VAR_COLUMNS = {
    "violations_05": ("5% hits", ".1%"),
    "violations_01": ("1% hits", ".1%"),
    "common_quantile_loss_01": ("1% loss", "#.4g"),
}
_STYLES = {"good": "green", "caution": "yellow", "bad": "red"}
_MAX_PIPELINES = 6
_MAX_WARNINGS = 10
_UNBOUNDED = 10_000
_LINE = 100


def ranked(scores: Iterable[Row]) -> list[Row]:
    """Best first, by the log score on common dates. Models with too few forecasts to share those come last."""
    return sorted(scores, key=lambda row: math.inf if math.isnan(own := row["common_log_score"]) else -own)


def gap_and_stars(row: Row, reference: Row | None, score: str = "log_score") -> tuple[float, str]:
    """A model's mean less the reference's on the scoreboard's dates, and the stars of the test between the two.

    The test takes all the dates that the two share, so its stars are left out if those reverse the sign.
    """
    if reference is None or row is reference:
        return math.nan, ""
    gap, tested = row[f"common_{score}"] - reference[f"common_{score}"], row.get(f"gap_{score}", math.nan)
    return tested if math.isnan(gap) else gap, "" if gap * tested < 0.0 else stars(row[f"dm_p_{score}"])


def model_label(row: Row) -> str:
    return f"{row['model']} (input)" if row["role"] == INPUT else str(row["model"])


def scoreboard(scores: pd.DataFrame, reference: str = PUBLISHED, noun: str = "model") -> Table:
    """Best log score first. Many pipelines are shown as their average."""
    is_return = scores["judged_on"] == "var"
    columns = _COLUMNS | (_VAR_COLUMNS if is_return.any() else {})
    scores = scores.assign(**{name: scores[name].where(is_return) for name in _VAR_COLUMNS})
    count = scores["pipeline"].nunique()
    if count > _MAX_PIPELINES:
        scores = _averages(scores, list(columns))
    labels = ["pipeline"] * (count > 1) + ["model", "horizon"]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for label in labels:
        heading = {"horizon": "h", "model": noun}.get(label, label)
        table.add_column(heading, justify="right" if label == "horizon" else "left")
    for heading in (*(heading for heading, _ in columns.values()), "gap   "):
        table.add_column(heading, justify="right")
    if has_inputs := bool((scores["role"] == INPUT).any()):
        table.add_column("role")
    case = itemgetter("pipeline", "horizon")
    for _, group in groupby(sorted(scores.to_dict("records"), key=case), case):
        rows = ranked(group)
        theirs = next((row for row in rows if row["model"] == reference), None)
        for row in rows:
            gap, marks = gap_and_stars(row, theirs)
            cells = [str(row[label]) for label in labels]
            cells += [figure(row[column], form) for column, (_, form) in columns.items()]
            cells += [figure(gap, "+.3f", "") + marks.ljust(3), *[row["role"]] * has_inputs]
            table.add_row(*map(Text, cells), style="bold" * (row is theirs))
        table.add_section()
    return table


def on_common_targets(scores: pd.DataFrame) -> pd.DataFrame:
    """From the rows of one horizon: those of the models that most targets have, for the targets that have them all."""
    shared = scores[scores["common_n"] > 0]
    counts = shared["model"].map(shared["model"].value_counts())
    usual = shared[2 * counts > counts.max()]
    return usual[usual.groupby("pipeline")["model"].transform("size") == usual["model"].nunique()]


def _averages(scores: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    tables = []
    for _, rows in scores.groupby([scores["pipeline"].str.partition("/")[0], "horizon"]):
        kept = on_common_targets(rows)
        means = kept.groupby(["model", "role", "horizon"], as_index=False)[columns].mean()
        name = f"{rows['pipeline'].iloc[0].partition('/')[0]}, mean of {kept['pipeline'].nunique():,}"
        tables.append(means.assign(pipeline=name, dm_p_log_score=1.0))
    return pd.concat(tables)


def print_scoreboard(scores: pd.DataFrame, reference: str = PUBLISHED, noun: str = "model") -> None:
    """Never cuts a figure short to fit the terminal."""
    if scores.empty:
        return
    Console(width=_UNBOUNDED).print(scoreboard(scores, reference, noun))
    notes = []
    if scores["gap_log_score"].notna().any():
        notes.append(
            f"Scores are means over the n forecasts that the {noun}s share. gap: log score less that of {reference}; "
            "* p<0.1, ** p<0.05, *** p<0.01."
        )
    if (scores["judged_on"] == "var").any():
        notes.append(f"Hits count all of a {noun}'s forecasts. 1% loss: the quantile loss of its 1% VaR.")
    own = scores[scores["model"] == reference]
    if zeros := int(own["zeros_left_out"].sum()):
        notes.append(f"The log scores leave out {zeros:,} outcomes of exactly zero.")
    if own["pipeline"].nunique() == 1 and (own["n"] != own["common_n"]).any():
        figures = (f"{row.log_score:.3f}" + f" (h={row.horizon})" * (len(own) > 1) for row in own.itertuples())
        notes.append(f"Over all its own forecasts, the log score of {reference} is {listed(figures)}.")
    if notes:
        print(textwrap.fill(" ".join(notes), _LINE))


def print_verdict(verdict: Verdict) -> None:
    """The answers, and beside them the warnings."""
    console = Console(width=_UNBOUNDED)
    console.print()
    for one in verdict.judgements:
        console.print(Text.assemble(one.question, " ", (f"{one.headline}.", f"bold {_STYLES.get(one.tone, '')}")))
    for warning in verdict.warnings[:_MAX_WARNINGS]:
        console.print(Text.assemble(("Warning: ", "bold yellow"), warning))
    if (more := len(verdict.warnings) - _MAX_WARNINGS) > 0:
        console.print(Text(f"The report has {more:,} more warnings."))
