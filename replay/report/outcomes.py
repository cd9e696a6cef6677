"""Charts of forecasts against their outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Entry
from tickcast.replay.evaluation.coverage import BASEL_RED, BASEL_WINDOW, BASEL_YELLOW
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Chart, Figure
from tickcast.replay.report.plotting import Detail
from tickcast.replay.subject import Subject

WHY_VAR_DIFFERS = (
    "the published VaR and ES start from the density, and are then corrected for how past losses compared with it "
    "(calibration)."
)
_RECENT = 250
_MAX_PATHS = 40


def fan_chart(entry: Entry, subject: Subject, detail: Detail) -> Chart:
    shown = entry.last[plot.evenly(len(entry.last), detail.outcomes)]
    views = {"Whole period": _fan(entry, shown, subject)}
    if len(entry.last) > 3 * _RECENT:
        views = {f"Last {_RECENT}": _fan(entry, entry.last[-_RECENT:], subject), **views}
    views, note = plot.with_focus(views)
    caption = "Nine outcomes in ten should fall in the darker band, and 98 in 100 in the lighter. Drag to zoom."
    if len(entry.last) < len(entry):
        caption += " Each outcome is shown with its last forecast."
    return Chart("Forecasts and outcomes", caption + _thinned(len(shown), len(entry.last)) + note, views)


def _fan(entry: Entry, rows: Any, subject: Subject) -> Figure:
    traces = [
        *plot.band("98% interval", entry["q01"][rows], entry["q99"][rows], 0.16),
        *plot.band("90% interval", entry["q05"][rows], entry["q95"][rows], 0.28),
        plot.line("median", entry["q50"][rows], plot.BLUE, 1.2),
        plot.dots("outcome", entry["actual"][rows], plot.INK, _dot_size(len(rows))),
    ]
    view = plot.over_time(_times(entry, rows), traces, title={"text": plot.text(subject.units)})
    return plot.by_quarter(view) if subject.unit == "quarter" else view


def var_chart(entry: Entry, subject: Subject, detail: Detail) -> Chart:
    deep, shallow = entry.hits("01"), entry.hits("05")
    hits = np.flatnonzero(deep)
    rows = np.union1d(plot.evenly(len(entry), detail.outcomes), hits[plot.evenly(len(hits), detail.outcomes)])
    actual, size = entry["actual"][rows], _dot_size(len(rows))
    traces = [
        plot.dots("outcome", np.where(shallow[rows], np.nan, actual), "#aab4be", size),
        plot.line("5% VaR", -entry["var_05"][rows], "#64a9d9", 1),
        plot.line("1% VaR", -entry["var_01"][rows], plot.BLUE, 1),
        plot.line("1% ES", -entry["es_01"][rows], plot.GREY, 1, visible="legendonly"),
        plot.dots("5% hit", np.where((shallow & ~deep)[rows], actual, np.nan), plot.AMBER, size + 1.5),
        plot.dots("1% hit", np.where(deep[rows], actual, np.nan), plot.RED, _dot_size(8 * len(hits)) + 2.5),
    ]
    caption = "VaR is drawn as the loss it stands for, below zero."
    if not np.allclose(entry["var_01"], -entry["q01"]):
        raw = [np.mean(entry["actual"] < entry[name]) for name in ("q01", "q05")]
        caption += (
            f" It is not the edge of the bands above: {WHY_VAR_DIFFERS} Uncorrected, the 1% and 5% quantiles were "
            f"passed {raw[0]:.1%} and {raw[1]:.1%} of the time."
        )
    caption += _thinned(len(rows), len(entry), ", chosen evenly and from the 1% hits")
    view = plot.over_time(_times(entry, rows), traces, title={"text": plot.text(subject.units)})
    views, note = plot.with_focus({"": view})
    return Chart("VaR and its hits", caption + note, views)


def traffic_light_chart(entry: Entry, detail: Detail) -> Chart:
    """For more than `BASEL_WINDOW` forecasts that do not overlap."""
    running = np.cumsum(np.append(0, entry.hits("01")))
    counts = running[BASEL_WINDOW:] - running[:-BASEL_WINDOW]
    starts = plot.evenly(len(counts), 2 * detail.paths)
    trace = plot.line("hits", np.maximum.reduceat(counts, starts), plot.INK, line={"shape": "hv"})
    top = max(int(counts.max()), BASEL_RED) + 2
    view = plot.over_time(_times(entry, starts + BASEL_WINDOW - 1), [trace], range=[-0.5, top], zeroline=False)
    edges = (-0.5, BASEL_YELLOW - 0.5, BASEL_RED - 0.5, top)
    for low, high, fill in zip(edges, edges[1:], (plot.GREEN, plot.AMBER, plot.RED), strict=False):
        plot.shaded(view, low, high, fill)
    red, green = np.mean(counts >= BASEL_RED), np.mean(counts < BASEL_YELLOW)
    caption = (
        f"Hits of the 1% VaR in the last {BASEL_WINDOW} outcomes. It was green {green:.0%} of the time, yellow "
        f"{1 - green - red:.0%} and red {red:.0%}. A perfect model is green 89% of the time."
    )
    return Chart("Basel traffic light", caption, {"": view}, half=True)


def pit_chart(entry: Entry, overlap: int) -> Chart:
    pits = entry["pit"][entry.last]
    bins = 20 if len(pits) >= 1000 else 10 if len(pits) >= 50 else 5
    view = plot.histogram(pits, np.linspace(0.0, 1.0, bins + 1), "the outcome's place in its density")
    independent = max(len(pits) // overlap, 1)
    below = special.bdtr(np.arange(independent + 1), independent, 1.0 / bins)
    low, high = np.searchsorted(below, (0.025, 0.975)) * len(pits) / independent
    plot.shaded(view, float(low), float(high), plot.INK)
    caption = (
        "Flat if the densities are right, with 19 bars in 20 ending in the grey band. High ends mean densities that "
        "are too narrow, a hump too wide, and a slope a bias."
    )
    return Chart("PIT histogram", caption, {"": view}, half=True)


def release_charts(forecasts: pd.DataFrame, subject: Subject) -> list[Chart]:
    """How forecasts move and improve as releases come in, from one pipeline's rows at every horizon."""
    published = forecasts[forecasts["model"] == PUBLISHED].dropna(subset="q50").sort_values("origin")
    periods = list(published.groupby("outcome_time"))[-_MAX_PATHS:]
    periods.sort(key=lambda period: (period[1]["actual"].notna().any(), period[0]), reverse=True)
    paths = {subject.period_name(time): _path(rows, subject.units) for time, rows in periods}
    scored = forecasts.dropna(subset="actual")
    months = [scored[name].to_numpy("datetime64[M]").astype(int) for name in ("origin", "outcome_time")]
    crps = scored.assign(month=months[0] - months[1] + 1).pivot_table("crps", ["month", "origin"], "model").dropna()
    by_month = crps.groupby("month")
    means = by_month.mean()[by_month.size() >= by_month.size().max() / 4]  # a rare month's mean is mostly noise
    shown = means[sorted(means, key=lambda model: model != PUBLISHED)[: plot.MAX_LINES]]
    x_axis = {"title": {"text": f"month of the forecast (1 is the {subject.unit}'s first)"}, "dtick": 1}
    gains = {"data": plot.lines(shown, x=shown.index.to_numpy()), "layout": {"xaxis": x_axis}}
    return [
        Chart(
            f"One {subject.unit}, release by release",
            "Each dot is a release that made a new forecast.",
            paths,
            half=True,
        ),
        Chart("Accuracy as releases come in", "Mean CRPS; lower is better.", {"": gains}, half=True),
    ]


def _path(rows: pd.DataFrame, quantity: str) -> Figure:
    traces = [
        *plot.band("90% interval", rows["q05"], rows["q95"], 0.22, line={"shape": "hv"}),
        plot.line("mean", rows["mean"], plot.BLUE, line={"shape": "hv"}, mode="lines+markers"),
        plot.line("outcome", rows["actual"], plot.RED, line={"dash": "dash"}),
    ]
    return plot.over_time(rows["origin"], traces, title={"text": plot.text(quantity)})


def _times(entry: Entry, rows: Any) -> Any:
    return entry.outcome_times[rows].view("datetime64[us]")


def _dot_size(count: int) -> float:
    return 4.5 if count <= 300 else 3.0 if count <= 1500 else 2.0


def _thinned(shown: int, count: int, how: str = "") -> str:
    return f" The whole period shows {shown:,} of the {count:,} outcomes{how}." if shown < count else ""
