"""A backtest in a notebook: its summary, its display and its figures."""

import html
import io
from typing import Any

import pandas as pd
from rich.console import Console

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.columns import level_label
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.answer import Answer, as_text, wrapped
from tickcast.replay.assessment import Assessment
from tickcast.replay.figures import percent
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Figure
from tickcast.replay.report.forward import forward_fan
from tickcast.replay.scoreboard import scoreboard


def summary(assessment: Assessment) -> Answer:
    scores = io.StringIO()
    if not assessment.scores.empty:
        Console(file=scores, width=10_000, color_system=None, force_jupyter=False).print(scoreboard(assessment.scores))
    answers = "\n".join(wrapped(f"{one.question} {one.headline}.") for one in assessment.verdict.judgements)
    answer = as_text(assessment).replace(assessment.verdict.trust, wrapped(assessment.verdict.trust))
    return Answer("\n\n".join(filter(None, [answer, scores.getvalue().rstrip(), answers])))


def as_html(assessment: Assessment) -> str:
    return (
        f'<pre style="line-height: 1.25; white-space: pre; overflow-x: auto">{html.escape(summary(assessment))}</pre>'
    )


def output_named(assessment: Assessment, target: str | None) -> str:
    """What the tables' `pipeline` column says for a target, which may be given by either name."""
    targets = {name: assessment.subject(name).target for name in assessment.latest["pipeline"].unique()}
    found = [name for name, series in targets.items() if target in (None, name, series)]
    if not targets:
        raise TickcastError("There is no forecast to plot: the models need more history.")
    if len(found) != 1:
        problem = "Several targets were forecast: name one." if found else f"'{target}' has no forecast."
        raise TickcastError(f"{problem} {suggestion(target or '', found or targets.values())}")
    return str(found[0])


def forecast_figure(assessment: Assessment, name: str) -> Any:
    subject, latest = assessment.subject(name), assessment.latest[assessment.latest["pipeline"] == name]
    fan = forward_fan(assessment.forecasts(name), latest, subject, name in assessment.returns)
    return _figure(fan, f"{subject.target}: the forecast from {subject.origin_name(latest['origin'].iloc[0])}")


def history_figure(assessment: Assessment, name: str, model: str, horizon: int | None) -> Any:
    subject, rows = assessment.subject(name), _of_model(assessment.forecasts(name), model, "is reported")
    horizons = sorted(set(rows["horizon"]), key=lambda one: (one != 0, one))  # a nowcast comes first
    if (horizon := horizons[0] if horizon is None else horizon) not in horizons:
        raise TickcastError(f"There is no horizon {horizon}. There are: {', '.join(map(str, sorted(horizons)))}.")
    rows = rows[rows["horizon"] == horizon].dropna(subset="outcome_time").drop_duplicates("outcome_time", keep="last")
    traces = [
        *plot.band("98% interval", rows["q01"], rows["q99"], 0.16),
        *plot.band("90% interval", rows["q05"], rows["q95"], 0.28),
        plot.line("median", rows["q50"], plot.BLUE, 1),
        plot.dots("outcome", rows["actual"], plot.INK, 3),
    ]
    if name in assessment.returns:
        level = subject.levels[0]
        traces.append(plot.line(f"{percent(level)} VaR", -rows[f"var_{level_label(level)}"], plot.RED, 1))
    figure = plot.over_time(rows["outcome_time"], traces, title={"text": plot.text(subject.units)})
    whose = "" if model == PUBLISHED else f" of {model}"
    return _figure(figure, f"{subject.target}: past forecasts{whose}, {subject.ahead(horizon)}")


def parameters_figure(parameters: pd.DataFrame, name: str, model: str) -> Any:
    """A panel for each parameter, since their scales differ; but those of one group, such as weights, share theirs."""
    from plotly.subplots import make_subplots

    rows = _of_model(parameters[parameters["pipeline"] == name], model, "has parameters")
    groups = rows.groupby(rows["name"].str.partition("/")[0])
    figure = make_subplots(groups.ngroups, shared_xaxes=True)
    for place, (group, own) in enumerate(groups, 1):
        for number, (parameter, path) in enumerate(own.groupby("name")):
            style = {"x": path["origin"], "showlegend": parameter != group}
            figure.add_trace(plot.line(str(parameter), path["value"], plot.colour(number), **style), place, 1)
        figure.update_yaxes(title_text=plot.text(group), row=place)
    title = plot.text(f"The parameters of {model}")
    return figure.update_layout(template="plotly_white", title=title, height=250 + 110 * groups.ngroups)


def _of_model(table: pd.DataFrame, model: str, what: str) -> pd.DataFrame:
    if model not in (models := set(table["model"])):
        raise TickcastError(f"No model '{model}' {what}. {suggestion(model, models)}")
    return table[table["model"] == model]


def _figure(figure: Figure, title: str) -> Any:
    from plotly import graph_objects

    return graph_objects.Figure(figure).update_layout(template="plotly_white", title=plot.text(title))
