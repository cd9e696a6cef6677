"""The charts and the table of what each release did to a nowcast."""

from collections.abc import Mapping

import pandas as pd

from tickcast.engine.clocks.release.news import REFIT
from tickcast.replay.figures import decimals, figure
from tickcast.replay.news import NEW_VALUE, REVISED
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Cell, Chart, Figure, Table
from tickcast.replay.subject import Subject

_MAX_STACKED, _MAX_BARS, _MAX_RELEASES, _MAX_NAMED = 6, 10, 6, 3
_OTHERS, _REVISIONS, _REFIT = "other series", "revisions", "refitting"


def news_blocks(news: pd.DataFrame, paths: Mapping[str, pd.DataFrame], subject: Subject) -> list[Chart | Table]:
    """`paths` holds the published rows of each period shown, by its name. The table is for the first."""
    periods = {name: news[news["outcome_time"] == rows["outcome_time"].iloc[0]] for name, rows in paths.items()}
    periods = {name: rows for name, rows in periods.items() if len(rows)}
    if not periods:
        return []
    first = next(iter(periods))
    return [
        Chart(
            "What moved it, by release",
            "The parts of a bar add up to that release's change in the mean. news.csv holds every series.",
            {name: _by_release(rows, subject) for name, rows in periods.items()},
            half=True,
        ),
        Chart(
            "What moved it, by series",
            f"The sum over all releases since the {subject.unit} began.",
            {name: _by_series(rows, subject) for name, rows in periods.items()},
            half=True,
        ),
        _last_releases(first, periods[first], paths[first], subject),
    ]


def _largest(rows: pd.DataFrame, count: int) -> pd.Index:
    return rows["effect"].abs().groupby(rows["series"]).sum().nlargest(count).index


def _by_release(rows: pd.DataFrame, subject: Subject) -> Figure:
    named = _largest(rows[rows["cause"] == NEW_VALUE], _MAX_STACKED)
    fills = {name: plot.colour(place) for place, name in enumerate(named)}
    fills |= {_OTHERS: "#c3ccd5", _REVISIONS: plot.INK, _REFIT: plot.GREY}
    groups = rows["series"].where(rows["series"].isin(named), _OTHERS)
    groups = groups.mask(rows["cause"] == REVISED, _REVISIONS).mask(rows["cause"] == REFIT, _REFIT)
    table = rows["effect"].groupby([rows["origin"], groups]).sum().unstack()
    dates = [subject.origin_name(origin) for origin in table.index]
    traces = [
        {
            "type": "bar",
            "name": plot.text(name),
            "x": dates,
            "y": table[name].to_numpy(float),
            "marker": {"color": fill},
        }
        for name, fill in fills.items()
        if name in table
    ]
    x_axis = {"type": "category", "nticks": 4, "tickangle": 0, "showgrid": False}
    y_axis = {"title": {"text": plot.text(f"effect on {subject.units}")}}
    return {"data": traces, "layout": {"barmode": "relative", "xaxis": x_axis, "yaxis": y_axis, "showlegend": True}}


def _by_series(rows: pd.DataFrame, subject: Subject) -> Figure:
    of_series = rows[rows["cause"] != REFIT]
    named = of_series.groupby("series")["effect"].sum().abs().nlargest(_MAX_BARS).index
    groups = rows["series"].where(rows["series"].isin(named), _OTHERS).mask(rows["cause"] == REFIT, _REFIT)
    table = rows["effect"].groupby([groups, rows["cause"]]).sum().unstack()
    table = table.loc[[name for name in (_REFIT, _OTHERS, *named[::-1]) if name in table.index]]
    bars = {"type": "bar", "orientation": "h", "y": [plot.text(name) for name in table.index]}
    styles = {NEW_VALUE: ("new values", plot.BLUE), REVISED: (_REVISIONS, plot.AMBER), REFIT: (_REFIT, plot.GREY)}
    traces = [
        bars | {"name": name, "x": table[cause].to_numpy(float), "marker": {"color": fill}}
        for cause, (name, fill) in styles.items()
        if cause in table
    ]
    x_axis = {"title": {"text": plot.text(f"effect on {subject.units}")}, "zeroline": True}
    y_axis = {"type": "category", "showgrid": False, "dtick": 1}
    layout = {"barmode": "relative", "xaxis": x_axis, "yaxis": y_axis, "showlegend": True, "hovermode": "closest"}
    return {"data": traces, "layout": layout}


def _last_releases(period: str, rows: pd.DataFrame, path: pd.DataFrame, subject: Subject) -> Table:
    form, means, table = decimals(path["sd"].min()), path.set_index("origin")["mean"], []
    for origin, own in list(rows.groupby("origin"))[::-1][:_MAX_RELEASES]:
        by_cause = own.groupby("cause")["effect"].sum()
        new = own[own["cause"] == NEW_VALUE].set_index("series")["effect"]
        largest = ", ".join(f"{name} {figure(new[name], '+' + form)}" for name in new.abs().nlargest(_MAX_NAMED).index)
        changes = [by_cause.sum(), *(by_cause.get(cause, float("nan")) for cause in (NEW_VALUE, REVISED, REFIT))]
        figures = [figure(means[origin], form), *(figure(change, "+" + form, "") for change in changes)]
        table.append([*map(Cell, (subject.origin_name(origin), largest, *figures))])
    headings = ["Release", "Largest effects of new values", "Mean", "Change", "New values", "Revisions", "Refitting"]
    caption = "The last three columns add up to the change. Refitting is new parameters, or a new mix of models."
    return Table(headings, table, caption, labels=2, title=f"The last releases that moved {period}")
