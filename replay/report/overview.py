"""The body of a report on too many targets to chart one by one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.figures import SIGNIFICANCE, figure
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Cell, Chart, Section, Table
from tickcast.replay.report.cases import Case

_WORST_FIRST = ("bad", "caution")


def overview(cases: Sequence[Case], most_rows: int) -> list[Section]:
    """For the targets of one pipeline at one horizon."""
    scores = pd.concat([case.scores for case in cases])
    published = scores[scores["model"] == PUBLISHED]
    returns = all(case.is_return for case in cases)
    wanted = {"violations_01": 0.01, "violations_05": 0.05} if returns else {"coverage_90": 0.9}
    charts = [_spread(published[column], level, returns) for column, level in wanted.items()]
    text = (
        "Among many targets some fail a test by chance: each test rejects one sound forecast in twenty. For one "
        "target's charts, replay with --target."
    )
    return [
        Section("Accuracy across the targets", [_averages(scores)]),
        Section("Calibration across the targets", [*charts, _targets(cases, list(wanted), most_rows)], text),
    ]


def _averages(scores: pd.DataFrame) -> Table:
    clear, gap = scores["dm_p_log_score"] < SIGNIFICANCE, scores["gap_log_score"]
    models = scores.assign(beaten=clear & (gap < 0), wins=clear & (gap > 0)).groupby("model")
    rows = [
        [
            Cell(model),
            Cell(f"{len(own):,}"),
            Cell(figure(own["gap_log_score"].mean(), "+.3f", "")),
            Cell(figure(own["log_score"].mean(), ".3f")),
            *(Cell("" if model == PUBLISHED else f"{own[side].sum():,}") for side in ("beaten", "wins")),
        ]
        for model, own in sorted(models, key=lambda pair: -pair[1]["gap_log_score"].fillna(0.0).mean())
    ]
    headings = ["Model", "Targets", "Mean gap", "Mean log score", f"Loses to {PUBLISHED} on", f"Beats {PUBLISHED} on"]
    caption = (
        f"A higher log score is better. The gap is a model's log score less that of {PUBLISHED}, on common dates. The "
        "last two columns count the targets where the difference is significant at 5% (Diebold-Mariano)."
    )
    return Table(headings, rows, caption, strong=PUBLISHED)


def _spread(shares: pd.Series, level: float, returns: bool) -> Chart:
    edges = np.linspace(0.0, 3.0 * level, 31) if returns else np.linspace(0.6, 1.0, 41)
    view = plot.histogram(shares.to_numpy(), edges, "share of outcomes", ".1%")
    marker = {"type": "line", "yref": "paper", "x0": level, "x1": level, "y0": 0, "y1": 1, "line": {"color": plot.RED}}
    view["layout"]["shapes"] = [marker]
    title = f"Hits of the {level:.0%} VaR" if returns else "Coverage of the 90% interval"
    caption = f"A count of targets. The line marks the {level:.0%} aimed at; the median is {shares.median():.1%}."
    return Chart(title, caption, {"": view}, half=True)


def _targets(cases: Sequence[Case], shares: list[str], most_rows: int) -> Table:
    names = {"violations_01": "1% hits", "violations_05": "5% hits", "coverage_90": "Inside 90%"}
    rows = []
    for case in sorted(cases, key=lambda case: [case.calibration.tone != tone for tone in _WORST_FIRST])[:most_rows]:
        own = case.scores[case.scores["model"] == PUBLISHED].iloc[0]
        answers = [Cell(one.headline, one.tone) for one in (case.calibration, case.accuracy)]
        figures = [f"{own['n']:,}", figure(own["log_score"], ".3f"), *(f"{own[share]:.1%}" for share in shares)]
        rows.append([Cell(case.subject.target), *answers, *map(Cell, figures)])
    headings = [
        "Target",
        "Calibrated?",
        "Better than the benchmarks?",
        "Forecasts",
        "Log score",
        *map(names.__getitem__, shares),
    ]
    cut = f" These are {len(rows):,} of {len(cases):,}." * (len(rows) < len(cases))
    return Table(headings, rows, f"Those that fail a test come first.{cut} scores.csv holds every figure.", labels=3)
