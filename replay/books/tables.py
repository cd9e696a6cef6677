"""Books' risk as tables."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats
from tickcast.engine.positions import TOTAL, Position
from tickcast.engine.risk.books import measuring
from tickcast.engine.risk.books.books import Books
from tickcast.engine.risk.books.risk import BookRisk

KEY = ["pipeline", "horizon", "origin"]
NO_GROUP = "(none)"


def _group(risk: BookRisk, book: str, row: Position) -> str:
    """The total's groups are its books."""
    return book if risk.book == TOTAL else row.group or ""


def contribution_table(risks: Iterable[BookRisk], measures: Sequence[str]) -> pd.DataFrame:
    """A row for each position and horizon that has a forecast."""
    labels: list[tuple[str, int, int]] = []
    counts, series, groups, numbers = [], [], [], [np.empty((0, 1 + len(measures)))]
    for risk in risks:
        own = [(row.series, _group(risk, book, row)) for book, row in risk.positions()]
        for horizon, figures in zip(risk.horizons, risk.figures, strict=True):
            if own and not np.isnan(figures).all():
                labels.append((risk.pipeline, horizon, risk.origin))
                counts.append(len(own))
                series += [name for name, _ in own]
                groups += [group for _, group in own]
                values = np.where(risk.is_priced, risk.values, np.nan)
                numbers.append(np.column_stack([values, risk.shares * figures + 0.0]))  # and no -0.0
    head = pd.DataFrame(labels, columns=KEY).astype({"horizon": "int64", "origin": "datetime64[us]"})
    table = head.loc[head.index.repeat(counts)].reset_index(drop=True).assign(series=series, group=groups)
    return pd.concat([table, pd.DataFrame(np.concatenate(numbers), columns=["value", *measures])], axis=1)


def group_table(books: Books, risks: Sequence[BookRisk], contributions: pd.DataFrame) -> pd.DataFrame:
    """Each group's contribution, and as `standalone_var_01` and so on, the risk that it would have by itself."""
    by_name = {risk.book: risk for risk in risks}
    measures = list(contributions.columns[len(KEY) + 3 :])
    sums = contributions.groupby([*KEY, "group"], sort=False)[["value", *measures]].sum().reset_index()
    alone: dict[tuple[str, str, int], Floats] = {}
    for risk in risks:
        groups = defaultdict(list)
        for book, row in risk.positions():
            groups[_group(risk, book, row)].append(row)
        if risk.book == TOTAL:
            found = {name: by_name[name].figures for name in groups}
        else:
            found = measuring.apart(books, risk, groups) if any(groups) else {}
        for group, figures in found.items():
            alone |= {(risk.pipeline, group, horizon): own for horizon, own in zip(risk.horizons, figures, strict=True)}
    keys = list(zip(sums["pipeline"], sums["group"], sums["horizon"], strict=True))
    table = sums[np.array([key in alone for key in keys], bool)].reset_index(drop=True)
    standalone = np.reshape([alone[key] for key in keys if key in alone], (len(table), len(measures)))
    table[[f"standalone_{measure}" for measure in measures]] = standalone
    return table.assign(group=table["group"].replace("", NO_GROUP))


def what_if_table(before: Sequence[BookRisk], after: Sequence[BookRisk]) -> pd.DataFrame:
    """A row for each book, horizon and measure."""
    earlier = {risk.book: risk.figures for risk in before}
    rows = [
        (risk.pipeline, horizon, risk.origin, risk.units, measure, earlier[risk.book][row, column], figure)
        for risk in after
        for row, horizon in enumerate(risk.horizons)
        for column, (measure, figure) in enumerate(zip(risk.measures, risk.figures[row].tolist(), strict=True))
    ]
    table = pd.DataFrame(rows, columns=[*KEY, "units", "measure", "before", "after"])
    return table.astype({"origin": "datetime64[us]"}).assign(change=table["after"] - table["before"])
