"""Charts of the models' diagnostics: one for each `group/item` family, and one for the names that stand alone."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Chart, Figure, Section
from tickcast.replay.report.plotting import Detail
from tickcast.replay.subject import Subject
from tickcast.replay.tables import UNREPORTED_SCORE

_NEGATIVE = "probability_negative"
_LABELS = ("best_model",)  # numbers that name something, and have no meaningful mean
_SHOWN_FIRST = {
    "target": "the target's last value",
    "expected_size": "expected number of predictors",
    "ess": "effective sample size",
    "news": "news: the change in the mean",
}
_CLUSTER_WORDS = {  # by whether the members are Normal, and the number of clusters
    (True, 2): ("low volatility", "high volatility"),
    (True, 3): ("low volatility", "middling volatility", "high volatility"),
    (False, 2): ("fat tails", "thin tails"),
    (False, 3): ("fat tails", "middling tails", "thin tails"),
}
_DRAWN_ELSEWHERE = f"{UNREPORTED_SCORE}|refit|(?:news|revision)/.*"
_MAX_ITEMS = 24
_MAX_MODELS = 8

Views = dict[str, Figure]


def _stacked(table: pd.DataFrame) -> Views:
    table = table.loc[:, (table > 0).any()] if (table > 0).any(axis=None) else table
    kept = _largest(table, plot.MAX_LINES - 1)
    if rest := table.columns.difference(kept.columns).tolist():
        kept = kept.assign(**{f"{len(rest)} others": table[rest].sum(axis=1)})
    traces = plot.lines(kept.fillna(0.0), width=0, stackgroup="all")
    return {"": plot.over_time(table.index, [trace | {"fillcolor": trace["line"]["color"]} for trace in traces])}


def _together(table: pd.DataFrame) -> Views:
    view = plot.over_time(table.index, plot.lines(_largest(table, plot.MAX_LINES), width=1.2))
    view["layout"]["showlegend"] = True
    return {"": view}


def _one_by_one(table: pd.DataFrame) -> Views:
    """For items in unlike units."""
    names = sorted(_largest(table, _MAX_ITEMS), key=lambda name: name not in _SHOWN_FIRST)
    return {
        _SHOWN_FIRST.get(name, name): plot.over_time(table.index, [plot.line(name, table[name], plot.BLUE)])
        for name in names
    }


def _heat_map(table: pd.DataFrame) -> Views:
    kept = table[table.mean().nlargest(_MAX_ITEMS).index[::-1]]
    trace = {
        "type": "heatmap",
        "y": [plot.text(name) for name in kept],
        "z": np.ascontiguousarray(kept.to_numpy().T),
        "zmin": 0,
        "zmax": 1,
        "ygap": 2,
        "colorscale": [[0, "#f5f7f9"], [0.5, "#a9c8e4"], [1, "#12365a"]],
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y}: %{z:.2f}<extra></extra>",
    }
    return {"": plot.over_time(table.index, [trace], type="category", showgrid=False)}


def _by_region(table: pd.DataFrame) -> Views:
    """Items are `MODEL/REGION`."""
    regions = table.columns.str.rpartition("/").get_level_values(2)
    named = table.rename(columns=lambda item: item.rpartition("/")[0])
    return {f"Region {region}": _together(named.loc[:, regions == region])[""] for region in regions.unique()}


class _Family(NamedTuple):
    title: str
    caption: str
    draw: Callable[[pd.DataFrame], Views]


_FAMILIES = {
    "weight": _Family("Weights", "Each cluster's or model's share of the forecast.", _stacked),
    "size": _Family("Cluster sizes", "The number of models in each cluster.", _stacked),
    "incompleteness": _Family(
        "Incompleteness", "The uncertainty added to each cluster for what its models miss.", _together
    ),
    "inclusion": _Family(
        "Inclusion probabilities", "The weight on models that hold each predictor. Dark means that it helps.", _heat_map
    ),
    "coefficient": _Family("Coefficients", "Averaged over the models, by their probabilities.", _one_by_one),
    "region_weight": _Family(
        "Region weights", "Each model's weight in one region of outcomes, counted from the lowest.", _by_region
    ),
    "": _Family("Other diagnostics", "The diagnostics table holds every value.", _one_by_one),
}


def diagnostics_sections(
    diagnostics: pd.DataFrame, forecasts: pd.DataFrame, subject: Subject, detail: Detail
) -> list[Section]:
    """From the rows of one pipeline and horizon. The published model comes first, and the others are folded."""
    diagnostics = diagnostics[~diagnostics["name"].str.fullmatch(_DRAWN_ELSEWHERE)]
    by_model = dict(iter(diagnostics.groupby("model")))
    section = Section("Inside the models", [])
    if len(by_model) > _MAX_MODELS:
        section.text = f"{_MAX_MODELS} of {len(by_model)} models are shown. The diagnostics table holds all."
    for model in sorted(by_model, key=lambda name: name != PUBLISHED)[:_MAX_MODELS]:
        rows = by_model[model].drop_duplicates(["origin", "name"], keep="last")
        table = rows.pivot(index="origin", columns="name", values="value").replace([np.inf, -np.inf], np.nan)
        table = table.rename(columns=partial(_plainly, subject=subject))
        charts = _charts(table.drop(columns=[_NEGATIVE, *_LABELS], errors="ignore"), detail)
        if subject.unit == "quarter" and not subject.by_release:
            for chart in charts:
                chart.views = {name: plot.by_quarter(view) for name, view in chart.views.items()}
        if _NEGATIVE in table:
            dated = forecasts[forecasts["model"] == model].join(table[_NEGATIVE], on="origin")
            charts.insert(0, _negative_chart(dated, subject, detail))
        if charts:
            section.blocks += charts if model == PUBLISHED else [Section(f"Inside {model}", [*charts], folded=True)]
    return [section] if section.blocks else []


def _plainly(name: str, subject: Subject) -> str:
    """Puts a plain name in place of a cluster's, which is `BANK:NUMBER`."""
    if not (found := re.fullmatch(r"(\w+)/([\w.-]+):(\d+)", name)):
        return name
    family, bank, number = found[1], found[2], int(found[3])
    count = next((own for key, own in subject.config.items() if key.endswith(f".clusters.{bank}")), None)
    if count is None:
        return name
    # A GARCH bank's clusters start in the order of their variance or, if they have any, their degrees of freedom.
    words = _CLUSTER_WORDS.get((subject.config.get(f"models.{bank}.distribution") == "normal", count))
    is_garch = subject.config.get(f"models.{bank}.kind") == "garch"
    return f"{family}/{bank}: {words[number - 1] if words and is_garch else f'cluster {number} of {count}'}"


def _charts(table: pd.DataFrame, detail: Detail) -> list[Chart]:
    if table.empty:
        return []
    charts = []
    smooth = plot.averaged(table, detail.paths * 2 // 3)
    note = f" Each point is the mean of about {len(table) / len(smooth):.0f} ticks." * (len(table) >= 2 * len(smooth))
    groups = np.array([name.partition("/")[0] if "/" in name else "" for name in table])
    for group in dict.fromkeys([*(known for known in _FAMILIES if known and known in groups), *sorted(groups)[::-1]]):
        title, caption, draw = _FAMILIES.get(group) or _Family(group.replace("_", " ").capitalize(), "", _together)
        items = smooth.loc[:, groups == group].rename(columns=lambda name: name.split("/", 1)[-1])
        if group == "size" and not (items > 1).any(axis=None):  # every cluster is a single model
            continue
        views = draw(items)
        if draw is _one_by_one and len(views) == 1:
            [(name, view)] = views.items()
            title, views = f"{title}: {name}" if group else name[:1].upper() + name[1:].replace("_", " "), {"": view}
        views, cut = plot.with_focus(views) if draw in (_together, _one_by_one) else (views, "")
        charts.append(Chart(title, caption + note + cut, views, half=draw is not _heat_map))
    return charts


def _negative_chart(forecasts: pd.DataFrame, subject: Subject, detail: Detail) -> Chart:
    recessions = subject.recessions
    last = forecasts.dropna(subset=["outcome_time", _NEGATIVE]).drop_duplicates("outcome_time", keep="last")
    last = last.iloc[plot.evenly(len(last), detail.outcomes)]
    traces = [
        plot.line("probability", last[_NEGATIVE], plot.BLUE),
        plot.dots("the outcome was negative", last[_NEGATIVE].where(last["actual"] < 0), plot.RED, 7),
    ]
    view = plot.over_time(last["outcome_time"], traces, range=[-0.03, 1.03], tickformat=".0%", hoverformat=".0%")
    start, end = (str(time) for time in last["outcome_time"].agg(["min", "max"]))
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": plot.INK, "opacity": 0.14}
    view["layout"]["shapes"] = [
        shade | {"x0": first, "x1": after, "line": {"width": 0}}
        for first, after in recessions
        if after > start and first < end
    ]
    caption = "Shown at the period that it is for. For GDP growth, this is the probability of a contraction."
    caption += " NBER recessions are shaded." if recessions else ""
    return Chart(
        "Probability of a negative outcome", caption, {"": plot.by_quarter(view) if subject.unit == "quarter" else view}
    )


def _largest(table: pd.DataFrame, limit: int) -> pd.DataFrame:
    return table.loc[:, table.columns.isin(table.abs().mean().fillna(0.0).nlargest(limit).index)]
