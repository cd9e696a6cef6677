"""What a report on the release clock opens with: the period awaited, its path, what moved it, and the periods after."""

from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.assessment import Assessment
from tickcast.replay.figures import decimals, figure
from tickcast.replay.news import news_of
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Cell, Chart, Figure, Notice, Section, Table
from tickcast.replay.report.forward import forward_fan
from tickcast.replay.report.news import news_blocks
from tickcast.replay.subject import Subject

_MONTHS = {"month": 1, "quarter": 3}


def nowcast_section(assessment: Assessment, latest: pd.DataFrame) -> Section:
    """From the newest published rows of one target."""
    name = latest["pipeline"].iloc[0]
    subject, forecasts, diagnostics = assessment.subject(name), assessment.forecasts(name), assessment.diagnostics(name)
    origin = latest["origin"].max()
    # The last period until it is published, and the current one.
    awaited = latest[latest["horizon"] <= max(latest["horizon"].min(), 0)]
    published = forecasts[(forecasts["model"] == PUBLISHED) & (forecasts["horizon"] <= awaited["horizon"].max())]
    paths = {
        subject.period_name(time): published[published["outcome_time"] == time]
        .dropna(subset="mean")
        .sort_values("origin")
        for time in awaited["outcome_time"]
    }
    newest = diagnostics[(diagnostics["model"] == PUBLISHED) & (diagnostics["origin"] == origin)]
    falls = newest[newest["name"] == "probability_negative"].set_index("horizon")["value"]
    fan = forward_fan(forecasts, latest, subject, is_return=False)
    section = Section(
        f"Nowcast of {subject.target}",
        [
            Notice("", [_headline(row, subject) for row in awaited.to_dict("records")], "neutral"),
            _outlook(latest, falls, subject),
            Chart(
                "The nowcast, release by release",
                "Each dot is a release. The band is the 90% interval.",
                {period: _path(rows, subject) for period, rows in paths.items()},
                half=True,
            ),
            Chart(
                f"Recent {subject.unit}s, and the forecast from here",
                "Nine outcomes in ten should fall in the darker band, and 98 in 100 in the lighter.",
                {"": fan},
                half=True,
            ),
            *news_blocks(news_of(diagnostics, subject), paths, subject),
        ],
        f"As of the release of {subject.origin_name(origin)}.",
    )
    if usage := assessment.record.get("pipelines", {}).get(subject.config["name"], {}).get("indicators"):
        if any(one["lag"] and not one["unused"] for one in usage):
            section.text += (
                " Some series have no vintages. They are revised data, and their releases are dated by a publication "
                "lag, so the last dates may lie in the future."
            )
        section.blocks.append(_series(usage))
    return section


def _periods_a_year(subject: Subject) -> float | None:
    """None where the target is no growth rate that could be annualised."""
    count, unit = subject.period
    return 12 / (count * _MONTHS[unit]) if subject.config["transform"] == "log_return" and unit in _MONTHS else None


def _annualised(growth: float, periods: float) -> float:
    """Percent a year, compounded, from 100 times one period's change in the log."""
    return float(100.0 * np.expm1(periods * growth / 100.0))


def _headline(row: dict[Any, Any], subject: Subject) -> str:
    form, periods = decimals(row["sd"], 2), _periods_a_year(subject)
    what = f"{subject.period_name(row['outcome_time'])} ({subject.ahead(row['horizon'])})"
    mean, low, high = (figure(row[name], form) for name in ("mean", "q05", "q95"))
    if periods is None:
        return f"{what}: {mean} ({subject.units}), with a 90% interval from {low} to {high}."
    yearly, low, high = (f"{_annualised(row[name], periods):.1f}%" for name in ("mean", "q05", "q95"))
    return (
        f"{what}: growth of {mean}% over the {subject.unit}, or {yearly} at an annual rate. The 90% interval for the "
        f"annual rate is {low} to {high}."
    )


def _outlook(latest: pd.DataFrame, falls: pd.Series, subject: Subject) -> Table:
    form, periods, rows = decimals(latest["sd"].min(), 2), _periods_a_year(subject), []
    for row in latest.to_dict("records"):
        mean, low, high = (row[name] for name in ("mean", "q05", "q95"))
        cells = [figure(mean, form), f"{figure(low, form)} to {figure(high, form)}"]
        if periods:
            mean, low, high = (_annualised(growth, periods) for growth in (mean, low, high))
            cells += [f"{mean:.1f}", f"{low:.1f} to {high:.1f}"]
        cells += [figure(falls.get(row["horizon"], np.nan), ".0%")] * (not falls.empty)
        rows.append(
            [Cell(f"{subject.period_name(row['outcome_time'])} ({subject.ahead(row['horizon'])})"), *map(Cell, cells)]
        )
    headings = ["For", "Mean", "90% interval", *["Annualised", "90% interval"] * bool(periods)]
    caption = f"Units: {subject.units}." + f" The first two columns are over one {subject.unit}." * bool(periods)
    return Table(headings + ["Chance below zero"] * (not falls.empty), rows, caption)


def _path(rows: pd.DataFrame, subject: Subject) -> Figure:
    steps = {"shape": "hv"}
    traces = [
        *plot.band("90% interval", rows["q05"], rows["q95"], 0.22, line=steps),
        plot.line("mean", rows["mean"], plot.BLUE, line=steps) | {"mode": "lines+markers"},
    ]
    return plot.over_time(rows["origin"], traces, title={"text": plot.text(subject.units)})


def _series(usage: list[dict[str, str]]) -> Section:
    rows = [
        [Cell(one["series"]), Cell(""), Cell(""), Cell(f"No: {one['unused']}", "caution")]
        if one["unused"]
        else [Cell(one["series"]), Cell(one["transform"]), Cell(one["lag"] or "by vintage"), Cell("Yes")]
        for one in sorted(usage, key=lambda one: not one["unused"])
    ]
    caption = "As of the last release. To change a choice, set clock.transforms.NAME or clock.lags.NAME."
    table = Table(["Series", "Transform", "Publication lag", "Used?"], rows, caption, labels=4, sortable=True)
    used = sum(not one["unused"] for one in usage)
    return Section(f"The series: {used} of {len(usage)} are used", [table], folded=True)
