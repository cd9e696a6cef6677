"""The tables of scores and tests. Each takes the rows of one pipeline and horizon."""

from collections.abc import Mapping, Sequence

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import level_of
from tickcast.replay.evaluation.scores import INPUT, reason_for
from tickcast.replay.figures import SIGNIFICANCE, figure, p_value, percent
from tickcast.replay.report.blocks import Cell, Table, Tone
from tickcast.replay.scoreboard import gap_and_stars, model_label, ranked
from tickcast.replay.verdict.judgement import Row

SCORE_NAMES = {
    "log_score": "Log score",
    "crps": "CRPS",
    "rmse": "RMSE",
    "qs_left": "Left-tail score",
    "qs_tails": "Both-tails score",
}
SET_LEVEL = 0.1
_ZONES: dict[str, Tone] = {"green": "good", "yellow": "caution", "red": "bad"}
_TESTS = "A p-value under 0.05 rejects, and is marked; each test does so for one sound model in twenty."
_VAR_TESTS = {"kupiec": "Rate p", "independence": "Runs p", "es": "Depth p", "acerbi_szekely": "ES p"}
_LEVELS_A_TABLE = 2


def loss_names(labels: Sequence[str]) -> dict[str, str]:
    return {
        f"{loss}_{label}": f"{name}, {percent(level_of(label))}"
        for loss, name in (("quantile_loss", "Quantile loss"), ("fz0", "FZ0 loss"))
        for label in labels
    }


def scoreboard(scores: Sequence[Row], reference: str = PUBLISHED) -> Table:
    theirs = _row_of(scores, reference)
    rows = [
        [
            Cell(model_label(row)),
            _gap(row, theirs),
            *(_score(row, theirs, score) for score in SCORE_NAMES),
            _membership(row),
            Cell(f"{row['n']:,}"),
        ]
        for row in ranked(scores)
    ]
    caption = (
        f"{_common_dates(scores)} A higher log score is better; for the other scores, lower is. The gap is a model's "
        f"log score less that of {reference}. Stars mark a difference from {reference} at 10%, 5% and 1% "
        "(Diebold-Mariano, on all the dates that the two share). The best set holds the models that cannot be ruled "
        "out as the best (the 90% model confidence set on log score); one with erratic scores can stay in it despite "
        "a poor mean."
    )
    if any(row["role"] == INPUT for row in scores):
        caption += f" An input is a model that {reference} is made from; the others are benchmarks."
    headings = ["Model", "Gap", *SCORE_NAMES.values(), "In best set", "Forecasts made"]
    return Table(headings, rows, caption + _reasons(rows), strong=reference)


def loss_table(scores: Sequence[Row], labels: Sequence[str], reference: str = PUBLISHED) -> Table:
    names, theirs = loss_names(labels), _row_of(scores, reference)
    rows = [[Cell(model_label(row)), *(_score(row, theirs, loss) for loss in names)] for row in _with_densities(scores)]
    caption = (
        "Lower is better. The quantile loss charges a VaR for each hit by its depth, and a little on every other day "
        "for standing too far off. The FZ0 loss does the same for VaR and ES together. Dates and stars are as in the "
        "first table."
    )
    title = "How well VaR and ES tracked the risk"
    return Table(["Model", *names.values()], rows, caption + _reasons(rows), strong=reference, title=title)


def var_tables(scores: Sequence[Row], labels: Sequence[str], reference: str = PUBLISHED) -> list[Table]:
    """The backtests of each level, two levels to a table."""
    tables = []
    for first in range(0, len(labels), _LEVELS_A_TABLE):
        own, rows = labels[first : first + _LEVELS_A_TABLE], []
        for row in _with_densities(scores):
            rows.append([Cell(model_label(row))])
            for label in own:
                rows[-1] += [
                    Cell(f"{row[f'violations_{label}']:.1%}"),
                    *(_test(row, f"{t}_p_{label}") for t in _VAR_TESTS),
                ]
            rows[-1] += [_light(row)] * ("01" in own)
        headings = [name for label in own for name in (f"{percent(level_of(label))} hits", *_VAR_TESTS.values())]
        tables.append(Table(["Model", *headings, *["Basel light"] * ("01" in own)], rows, strong=reference))
    tables[0].title = "Backtests of VaR and ES"
    tables[-1].caption = (
        "A hit is a loss beyond the VaR. Rate: are there as many as the level says (Kupiec)? Runs: does one hit bring "
        "the next (Christoffersen)? Depth: are they no deeper than the ES (McNeil and Frey)? ES: do their number and "
        f"depth together fit the ES (Acerbi and Székely)? {_TESTS}"
    ) + _reasons([row for table in tables for row in table.rows])
    return tables


def interval_table(scores: Sequence[Row], reference: str = PUBLISHED) -> Table:
    rows = [
        [Cell(model_label(row)), Cell(f"{row['coverage_90']:.1%}"), _test(row, "coverage_p_90"), _test(row, "pit_p")]
        for row in _with_densities(scores)
    ]
    caption = f"Coverage: does the interval hold 90% (Kupiec)? Shape: is the PIT uniform (Kolmogorov-Smirnov)? {_TESTS}"
    headings = ["Model", "Inside the 90% interval", "Coverage p", "Shape p"]
    return Table(headings, rows, caption + _reasons(rows), strong=reference, half=True)


def _row_of(scores: Sequence[Row], model: str) -> Row | None:
    return next((row for row in scores if row["model"] == model), None)


def _with_densities(scores: Sequence[Row]) -> list[Row]:
    """Ranked, and without an input of which only the log score is known."""
    return [row for row in ranked(scores) if not pd.isna(row["coverage_90"])]


def _common_dates(scores: Sequence[Row]) -> str:
    text = f"Every score is a mean over the same {max(row['common_n'] for row in scores):,.0f} forecasts."
    if zeros := max(row["zeros_left_out"] for row in scores):
        text += (
            f" The log score leaves out the outcomes of exactly zero ({zeros:,.0f} in all), on which a spike at zero "
            "would earn any score."
        )
    return text


def _score(row: Row, reference: Row | None, score: str) -> Cell:
    if pd.isna(value := row[f"common_{score}"]):
        return _not_defined(row, f"common_{score}")
    form = ".3f" if score.startswith(("log_score", "fz0")) else "#.4g"
    return Cell(figure(value, form), mark=gap_and_stars(row, reference, score)[1])


def _gap(row: Row, reference: Row | None) -> Cell:
    gap, marks = gap_and_stars(row, reference)
    return Cell("" if pd.isna(gap) else f"{gap:+.3f}", mark=marks, hint=_p_hint(row, "dm_p_log_score"))


def _membership(row: Row) -> Cell:
    if pd.isna(p := row["mcs_p_log_score"]):
        return _not_defined(row, "mcs_p_log_score")
    return Cell(*(("yes", "good") if p > SET_LEVEL else ("no", "muted")), hint=_p_hint(row, "mcs_p_log_score"))


def _light(row: Row) -> Cell:
    zone = row["traffic_light"]
    return Cell(f"● {zone}", _ZONES[zone]) if zone in _ZONES else _not_defined(row, "traffic_light")


def _test(row: Row, column: str) -> Cell:
    if pd.isna(p := row[column]):
        return _not_defined(row, column)
    return Cell(p_value(p), "bad" if p < SIGNIFICANCE else "")


def _p_hint(row: Mapping[str, float], column: str) -> str:
    return "" if pd.isna(row[column]) else f"p-value: {p_value(row[column])}"


def _not_defined(row: Row, column: str) -> Cell:
    return Cell("n/a", "muted", hint=reason_for(row, column))


def _reasons(rows: list[list[Cell]]) -> str:
    reasons = dict.fromkeys(cell.hint for row in rows for cell in row if cell.hint and cell.text == "n/a")
    return f" n/a means not defined: {'; '.join(reasons)}." if reasons else ""
