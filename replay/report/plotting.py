"""Builds figures for plotly.js as plain dicts, and keeps them small."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tickcast.replay.outputs import iso_times
from tickcast.replay.report.blocks import Figure

Trace = dict[str, Any]

INK, BLUE, RED, AMBER, GREEN, GREY = "#1c2733", "#1f4e79", "#b3261e", "#d99400", "#1b7145", "#8794a1"
_COLOURS = (BLUE, "#e08a1e", "#2a9d8f", "#c44e52", "#8172b2", "#64a9d9", "#8c6d4f", "#d98cc0", "#8fa83a", GREY)
MAX_LINES = len(_COLOURS)
_MAX_STRETCH = 2.5  # how far extremes may stretch an axis beyond what the rest of a chart needs
_MAX_DWARFING = 5.0  # how much larger than the next a line may be
_MIN_TO_FOCUS = 20  # points


@dataclass(frozen=True)
class Detail:
    """The most points in a chart of single outcomes, and in one of smooth paths."""

    outcomes: int = 5500
    paths: int = 400

    def reduced(self, factor: float) -> "Detail":
        return Detail(max(int(self.outcomes / factor), 50), max(int(self.paths / factor), 20))


def text(name: object) -> str:
    """plotly reads some tags in a label, so a user's name is escaped for it too."""
    return html.escape(str(name), quote=False)


def colour(place: int) -> str:
    return _COLOURS[place % len(_COLOURS)]


def evenly(count: int, limit: int) -> np.ndarray[Any, Any]:
    """At most `limit` of the positions below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def averaged(table: pd.DataFrame, limit: int) -> pd.DataFrame:
    """At most `limit` rows, each the mean of a run of rows and named by the last of them."""
    if len(table) <= limit:
        return table
    runs = np.arange(len(table)) * limit // len(table)
    return table.groupby(runs).mean().set_axis(table.index[np.append(runs[1:] != runs[:-1], True)])


def line(name: str, values: Any, stroke: str, width: float = 1.5, **more: Any) -> Trace:
    style = {"color": stroke, "width": width, **more.pop("line", {})}
    mode = "lines" if len(values) > 1 else "markers"
    return {"name": text(name), "y": np.asarray(values, float), "mode": mode, "line": style, **more}


def dots(name: str, values: Any, fill: str, size: float, **more: Any) -> Trace:
    marker = {"color": fill, "size": size}
    return {"name": text(name), "y": np.asarray(values, float), "mode": "markers", "marker": marker, **more}


def band(name: str, low: Any, high: Any, opacity: float, **more: Any) -> list[Trace]:
    fill = f"rgba(47,116,181,{opacity})"
    return [
        line(f"{name}, low", low, fill, 0, showlegend=False, legendgroup=name, **more),
        line(name, high, fill, 0, fill="tonexty", fillcolor=fill, legendgroup=name, **more),
    ]


def lines(table: pd.DataFrame, **more: Any) -> list[Trace]:
    return [line(str(name), table[name], colour(place), **more) for place, name in enumerate(table)]


def over_time(times: Any, traces: Sequence[Trace], **y_axis: Any) -> Figure:
    """Every trace has a value for each of `times`. Ticks within days are spaced evenly, which leaves out the nights."""
    moments = pd.DatetimeIndex(times)
    intraday = len(moments) > 2 * moments.normalize().nunique()
    labels = np.array([moment.replace("T", "<br>" if intraday else " ") for moment in iso_times(moments)], str)
    x_axis: dict[str, Any] = {"type": "category", "nticks": 5, "tickangle": 0} if intraday else {"type": "date"}
    if intraday:
        x_axis["range"] = [-0.01 * len(labels), 1.01 * len(labels) - 1]
    elif len(labels) > 1:
        margin = (moments[-1] - moments[0]) / 100
        x_axis["range"] = [str(moments[0] - margin), str(moments[-1] + margin)]
    layout = {"xaxis": x_axis, "yaxis": y_axis, "showlegend": len(traces) > 1}
    return {"data": [{"x": labels, **trace} for trace in traces], "layout": layout}


def by_quarter(figure: Figure) -> Figure:
    """For a figure from `over_time` whose times are the starts of quarters."""
    x_axis = figure["layout"]["xaxis"]
    x_axis["hoverformat"] = "%YQ%q"
    x_axis["tickformatstops"] = [{"dtickrange": [None, "M11"], "value": "%YQ%q"}]
    return figure


def focused(figure: Figure) -> Figure | None:
    """The figure with its axis fitted to all but a few extreme values, or None if none would flatten it.

    Each time at which an outcome or a line leaves the chart is marked at the edge.
    """
    traces = [trace for trace in figure["data"] if trace.get("visible", True) is True]
    table = np.array([trace["y"] for trace in traces], float)
    table = np.where(np.isfinite(table), table, np.nan)
    highs, lows = np.fmax.reduce(table), np.fmin.reduce(table)
    if (count := np.isfinite(highs).sum()) < _MIN_TO_FOCUS:
        return None
    share = min(max(0.01, 8 / count), 0.1)  # even a short series may have a crisis of several periods
    dotted = [own for own, trace in zip(table, traces, strict=True) if trace["mode"] == "markers"]
    shown = np.array(dotted) if np.isfinite(dotted).any() else table
    # Bands stay wide long after a crisis, so more of them may be cut than of the outcomes.
    low = min(np.nanquantile(np.fmin.reduce(shown), share), np.nanquantile(lows, 0.1))
    high = max(np.nanquantile(np.fmax.reduce(shown), 1.0 - share), np.nanquantile(highs, 0.9))
    if not 0.0 < (width := high - low) < (np.nanmax(highs) - np.nanmin(lows)) / _MAX_STRETCH:
        return None
    low, high = max(low - width / 3, np.nanmin(lows)), min(high + width / 3, np.nanmax(highs))
    marks = []
    for extremes, edge, symbol in ((np.fmin.reduce(shown), low, "down"), (np.fmax.reduce(shown), high, "up")):
        if (out := extremes < low if symbol == "down" else extremes > high).any():
            mark = dots("off the scale", np.full(out.sum(), edge), RED, 9, x=traces[0]["x"][out], showlegend=False)
            mark["marker"]["symbol"] = f"triangle-{symbol}"
            marks.append(mark | {"text": [f"{value:.4g}" for value in extremes[out]], "hovertemplate": "%{text}"})
    y_axis = figure["layout"]["yaxis"] | {"range": [float(low - width / 25), float(high + width / 25)]}
    return {"data": [*figure["data"], *marks], "layout": figure["layout"] | {"yaxis": y_axis}}


def with_focus(views: dict[str, Figure]) -> tuple[dict[str, Figure], str]:
    """Each view that a crisis would flatten is followed by one at full scale. Also gives a sentence for the caption."""
    every = {}
    for name, figure in views.items():
        if (close := focused(figure)) is None:
            every[name] = figure
        else:
            every |= {name or "Usual range": close, f"{name}, full scale" if name else "Full scale": figure}
    note = " Where extremes would flatten the chart, triangles stand for them; the menu has the full scale."
    return every, note * (len(every) > len(views))


def dwarfing(sizes: pd.Series) -> list[str]:
    """The names of the lines that are so much larger than the rest that they would flatten them."""
    ordered = sizes.dropna().sort_values()
    for place in range((len(ordered) + 1) // 2, len(ordered)):
        # A lone small line may be a near copy of the reference, and no reason to hide the only real rival.
        if ordered.iloc[place] > _MAX_DWARFING ** (1 + (place == 1)) * ordered.iloc[:place].median() > 0.0:
            return list(ordered.index[place:])
    return []


def shaded(figure: Figure, low: float, high: float, fill: str) -> None:
    """Adds a band across the whole chart."""
    shape = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": low, "y1": high}
    figure["layout"].setdefault("shapes", []).append(shape | {"fillcolor": fill, "opacity": 0.14, "line": {"width": 0}})


def histogram(values: Any, edges: Any, x_title: str, x_format: str = "") -> Figure:
    counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
    bars = {
        "type": "bar",
        "name": "count",
        "x": (edges[1:] + edges[:-1]) / 2,
        "y": counts,
        "marker": {"color": "#7fa9d1"},
    }
    x_axis = {"title": {"text": x_title}, "showgrid": False, "tickformat": x_format, "hoverformat": x_format or ".3~g"}
    return {"data": [bars], "layout": {"bargap": 0.08, "xaxis": x_axis}}
