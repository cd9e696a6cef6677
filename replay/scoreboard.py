"""The scores as a table for the terminal."""

import pandas as pd
from rich import box
from rich.table import Table
from rich.text import Text

from tickcast.engine.config import PUBLISHED

_COLUMNS = {
    "n": ("n", "{:,.0f}"),
    "log_score": ("log score", "{:.3f}"),
    "crps": ("CRPS", "{:.4g}"),
    "rmse": ("RMSE", "{:.4g}"),
    "violations_05": ("5% hits", "{:.1%}"),
    "violations_01": ("1% hits", "{:.1%}"),
}
_MOST_PIPELINES = 6


def scoreboard(scores: pd.DataFrame) -> Table:
    """Best log score first. Many pipelines are shown as their average."""
    count = scores["pipeline"].nunique()
    if count > _MOST_PIPELINES:
        averages = scores.groupby(["model", "horizon"], as_index=False)[list(_COLUMNS)].mean()
        scores = averages.assign(pipeline=f"mean of {count}")
    labels = ["pipeline"] * (count > 1) + ["model", "horizon"]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for label in labels:
        table.add_column("h" if label == "horizon" else label, overflow="fold")
    for heading, _ in _COLUMNS.values():
        table.add_column(heading, justify="right")
    ranked = scores.sort_values(["pipeline", "horizon", "log_score"], ascending=[True, True, False])
    for row in ranked.to_dict("records"):
        figures = [form.format(row[column]) for column, (_, form) in _COLUMNS.items()]
        table.add_row(
            *(Text(str(row[label])) for label in labels), *figures, style="bold" * (row["model"] == PUBLISHED)
        )
    return table
