"""The tables of a report."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.figures import SIGNIFICANCE, figure, p_value, stars
from tickcast.replay.outputs import iso_times
from tickcast.replay.report.blocks import Cell, Table, Tone
from tickcast.replay.scoreboard import ranked

Row = Mapping[str, Any]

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


def scoreboard(scores: pd.DataFrame, reference: str = PUBLISHED) -> Table:
    """From the rows of one pipeline and horizon."""
    rows = [
        [
            Cell(row["model"]),
            Cell(f"{row['n']:,}"),
            _gap(row),
            *(
                Cell(figure(row[score], ".3f" if score == "log_score" else "#.4g"), mark=stars(row[f"dm_p_{score}"]))
                for score in SCORE_NAMES
            ),
            _membership(row),
        ]
        for row in ranked(scores).to_dict("records")
    ]
    caption = (
        f"A higher log score is better; for the other scores, lower is. The gap is a model's log score less that of "
        f"{reference}. Stars mark a difference from {reference} at 10%, 5% and 1% (Diebold-Mariano, two-sided). The "
        "best set is the 90% model confidence set on log score: the models that cannot be ruled out as the best. "
        "One with very erratic scores can stay in it despite a poor mean."
    )
    if scores["n"].nunique() > 1:
        caption += " The models cover different dates, so compare by gap and stars, which use common dates only."
    return Table(["Model", "Forecasts", "Gap", *SCORE_NAMES.values(), "In best set"], rows, caption, strong=reference)


def var_table(scores: pd.DataFrame, reference: str = PUBLISHED) -> Table:
    tests = {"kupiec": "Rate p", "independence": "Runs p", "es": "ES p"}
    levels = {"01": "1%", "05": "5%"}
    headings = [name for level in levels.values() for name in (f"{level} hits", *tests.values())]
    rows = []
    for row in ranked(scores).to_dict("records"):
        cells = [Cell(row["model"])]
        for label in levels:
            cells += [Cell(f"{row[f'violations_{label}']:.1%}"), *(_test(row, f"{test}_p_{label}") for test in tests)]
        zone = row["traffic_light"]
        rows.append([*cells, Cell(f"● {zone}", _ZONES[zone]) if zone in _ZONES else _not_defined(row, "traffic_light")])
    caption = (
        "A hit is a loss beyond the VaR. Rate: are there as many as the level says (Kupiec)? Runs: does one hit bring "
        f"the next (Christoffersen)? ES: are they no deeper than the expected shortfall? {_TESTS}"
    )
    return Table(["Model", *headings, "Basel light"], rows, caption + _reasons(rows), strong=reference)


def interval_table(scores: pd.DataFrame, reference: str = PUBLISHED) -> Table:
    rows = [
        [Cell(row["model"]), Cell(f"{row['coverage_90']:.1%}"), _test(row, "coverage_p_90"), _test(row, "pit_p")]
        for row in ranked(scores).to_dict("records")
    ]
    caption = f"Coverage: does the interval hold 90% (Kupiec)? Shape: is the PIT uniform (Kolmogorov-Smirnov)? {_TESTS}"
    headings = ["Model", "Inside the 90% interval", "Coverage p", "Shape p"]
    return Table(headings, rows, caption + _reasons(rows), strong=reference)


def latest_table(forecasts: pd.DataFrame, is_return: bool) -> Table:
    """The newest forecast of each model, from the rows of one pipeline and horizon."""
    newest = forecasts[forecasts["origin"] == forecasts["origin"].max()]
    columns = {"mean": "Mean", "sd": "SD", "q05": "5% quantile", "q50": "Median", "q95": "95% quantile"}
    if is_return:
        columns |= {"var_05": "5% VaR", "var_01": "1% VaR", "es_05": "5% ES", "es_01": "1% ES"}
    form = f"z.{max(3 - math.floor(math.log10(newest['sd'].min())), 0)}f"  # the sd gets four digits
    rows = [
        [Cell(row["model"]), *(Cell(figure(row[name], form)) for name in columns)] for row in newest.to_dict("records")
    ]
    rows.sort(key=lambda row: row[0].text != PUBLISHED)
    origin, due = (iso_times(newest[name].dropna()[:1]) for name in ("origin", "outcome_time"))
    caption = f"Made with the data of {origin[0]}" + (f", for {due[0]}." if len(due) else ".")
    return Table(["Model", *columns.values()], rows, caption, strong=PUBLISHED)


def _gap(row: Row) -> Cell:
    p, gap = row["dm_p_log_score"], row["gap_log_score"]
    return Cell(figure(gap, "+.3f", ""), mark=stars(p), hint=f"p-value: {p_value(p)}")


def _membership(row: Row) -> Cell:
    if pd.isna(p := row["mcs_p_log_score"]):
        return _not_defined(row, "mcs_p_log_score")
    return Cell(*(("yes", "good") if p > SET_LEVEL else ("no", "muted")), hint=f"p-value: {p_value(p)}")


def _test(row: Row, column: str) -> Cell:
    if pd.isna(p := row[column]):
        return _not_defined(row, column)
    return Cell(p_value(p), "bad" if p < SIGNIFICANCE else "")


def _not_defined(row: Row, column: str) -> Cell:
    notes = (note.partition(": ") for note in row["not_defined"].split("; "))
    return Cell("not defined", "muted", hint=next((why for columns, _, why in notes if column in columns.split()), ""))


def _reasons(rows: list[list[Cell]]) -> str:
    reasons = dict.fromkeys(cell.hint for row in rows for cell in row if cell.hint)
    return f" Not defined: {'; '.join(reasons)}." if reasons else ""
