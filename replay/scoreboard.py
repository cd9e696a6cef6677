"""The scores as a table for the terminal."""

from collections.abc import Mapping

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.figures import figure, stars

_COLUMNS = {
    "n": ("n", ",.0f"),
    "log_score": ("log score", ".3f"),
    "crps": ("CRPS", "#.4g"),
    "rmse": ("RMSE", "#.4g"),
    "violations_05": ("5% hits", ".1%"),
    "violations_01": ("1% hits", ".1%"),
}
_MAX_PIPELINES = 6
_UNBOUNDED = 10_000


def scoreboard(scores: pd.DataFrame, reference: str = PUBLISHED, noun: str = "model") -> Table:
    """Best log score first. Many pipelines are shown as their average."""
    count = scores["pipeline"].nunique()
    if count > _MAX_PIPELINES:
        averages = scores.groupby(["model", "horizon"], as_index=False)[[*_COLUMNS, "gap_log_score"]].mean()
        scores = averages.assign(pipeline=f"mean of {count}", dm_p_log_score=1.0)
    labels = ["pipeline"] * (count > 1) + ["model", "horizon"]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for label in labels:
        heading = {"horizon": "h", "model": noun}.get(label, label)
        table.add_column(heading, justify="right" if label == "horizon" else "left")
    for heading in (*(heading for heading, _ in _COLUMNS.values()), "gap   "):
        table.add_column(heading, justify="right")
    for _, rows in ranked(scores).groupby(["pipeline", "horizon"]):
        for row in rows.to_dict("records"):
            cells = [*(str(row[label]) for label in labels), *_figures(row)]
            table.add_row(*map(Text, cells), style="bold" * (row["model"] == reference))
        table.add_section()
    return table


def print_scoreboard(scores: pd.DataFrame, reference: str = PUBLISHED, noun: str = "model") -> None:
    """Never cuts a figure short to fit the terminal."""
    if scores.empty:
        return
    Console(width=_UNBOUNDED).print(scoreboard(scores, reference, noun))
    if scores["gap_log_score"].notna().any():
        print(f"gap: log score less that of {reference}, on common dates. * p<0.1, ** p<0.05, *** p<0.01")


def ranked(scores: pd.DataFrame) -> pd.DataFrame:
    """By the gap to the reference on common dates, since models that start at different times have unlike means."""
    return scores.iloc[(-scores["gap_log_score"].fillna(0.0)).argsort(kind="stable")]


def _figures(row: Mapping[str, float]) -> list[str]:
    gap = figure(row["gap_log_score"], "+.3f", "") + stars(row["dm_p_log_score"]).ljust(3)
    return [*(figure(row[column], form) for column, (_, form) in _COLUMNS.items()), gap]
