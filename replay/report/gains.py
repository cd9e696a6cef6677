"""The chart of one model's running gain over each of the others."""

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Contest
from tickcast.replay.figures import counted, listed
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Chart, Figure
from tickcast.replay.report.boards import SCORE_NAMES, loss_names
from tickcast.replay.report.plotting import Detail
from tickcast.replay.subject import Subject

_MAX_CRISIS = 4  # outcomes
_MIN_OUTCOMES = 40  # among fewer, every step is a large one


def cumulative_chart(
    contest: Contest, subject: Subject, is_return: bool, detail: Detail, reference: str = PUBLISHED
) -> Chart:
    names = SCORE_NAMES | {"rmse": "Squared error"} | (loss_names(["01"]) if is_return else {})
    closest = list(contest.cumulative_gains("log_score", reference).tail(1).sum().nsmallest(plot.MAX_LINES).index)
    views: dict[str, Figure] = {}
    for score, name in names.items():
        gains = contest.cumulative_gains(score, reference)[closest]
        steps = gains.fillna(0.0).diff().fillna(gains.fillna(0.0))
        if len(crisis := _crisis(steps.drop(columns=plot.dwarfing(_ranges(gains))))):
            left_out = listed(map(subject.period_name, crisis)) if len(crisis) < 3 else counted(len(crisis), "outcome")
            calm = steps.drop(index=crisis).cumsum().where(gains.notna())
            views[f"{name}, without {left_out}"] = _view(calm, subject, detail)
        views[name] = _view(gains, subject, detail)
    caption = (
        f"A line rises while {reference} forecasts better than that model, and falls while it forecasts worse. A "
        "steady slope is a lasting difference; a step is one event."
    )
    if len(closest) < len(contest.entries) - 1:
        caption += f" The {len(closest)} strongest rivals are shown."
    if any("visible" in trace for view in views.values() for trace in view["data"]):
        caption += " A model that would flatten the others is hidden: click its name to draw it."
    if len(views) > len(names):
        caption += " Where a few outcomes dwarf the rest, the menu has the chart both without them and with them."
    return Chart(f"Cumulative gain of {reference}", caption, views)


def _view(gains: pd.DataFrame, subject: Subject, detail: Detail) -> Figure:
    shown, hidden = gains.iloc[plot.evenly(len(gains), detail.paths)], plot.dwarfing(_ranges(gains))
    traces = [
        trace | {"visible": "legendonly"} if model in hidden else trace
        for model, trace in zip(shown, plot.lines(shown), strict=True)
    ]
    view = plot.over_time(shown.index, traces)
    view["layout"]["showlegend"] = True
    return plot.by_quarter(view) if subject.unit == "quarter" else view


def _ranges(gains: pd.DataFrame) -> pd.Series:
    return gains.max().clip(lower=0.0) - gains.min().clip(upper=0.0)


def _crisis(steps: pd.DataFrame) -> pd.Index:
    """The few outcomes that each move a line half as far as all the ordinary ones together, or further."""
    if len(steps) < _MIN_OUTCOMES:
        return steps.index[:0]
    largest = steps.abs().max(axis=1).nlargest(_MAX_CRISIS)
    return largest.index[2 * largest > _ranges(steps.drop(index=largest.index).cumsum()).max()].sort_values()
