"""The body of a report on too many targets to chart one by one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import level_of
from tickcast.replay.figures import SIGNIFICANCE, figure, percent
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Cell, Chart, Section, Table
from tickcast.replay.scoreboard import model_label
from tickcast.replay.verdict.case import Case

_WORST_FIRST = ("bad", "caution")


def overview(cases: Sequence[Case], scores: pd.DataFrame, max_rows: int) -> list[Section]:
    """For the targets of one pipeline at one horizon. `scores` may hold the rows of others too."""
    names = {case.subject.output_name for case in cases}
    scores = scores[scores["pipeline"].isin(names) & (scores["horizon"] == cases[0].horizon)]
    published = scores[scores["model"] == PUBLISHED]
    returns = 2 * sum(case.is_return for case in cases) > len(cases)
    if returns:
        published = published[published["judged_on"] == "var"]
    wanted = {"violations_01": 0.01, "violations_05": 0.05} if returns else {"coverage_90": 0.9}
    charts = [_spread(published[column], level, returns) for column, level in wanted.items()]
    accuracy = Section("Accuracy across the targets", [_log_scores(scores)])
    if returns:
        accuracy.blocks.append(_var_losses(scores[scores["judged_on"] == "var"], cases[0].labels))
    text = (
        "Among many targets some fail a test by chance: each test rejects one sound forecast in twenty. For one "
        "target's charts, replay with --target."
    )
    calibration = Section("Calibration across the targets", [*charts, _targets(cases, list(wanted), max_rows)], text)
    return [accuracy, calibration]


def _log_scores(scores: pd.DataFrame) -> Table:
    rows = [
        [
            Cell(model_label(own.iloc[0])),
            Cell(f"{len(own):,}"),
            Cell(figure(own["gap_log_score"].mean(), "+.3f", "")),
            Cell(figure(own["gap_log_score"].median(), "+.3f", "")),
            *_counts(own, "log_score", -1),
        ]
        for own in _rivals(scores)
    ]
    headings = ["Model", "Targets", "Mean gap", "Median gap", f"Loses to {PUBLISHED} on", f"Beats {PUBLISHED} on"]
    caption = (
        f"The gap is a model's log score less that of {PUBLISHED}, on the dates that the two share, so a negative one "
        "means a worse model. The last two columns count the targets where the difference is significant at 5% "
        f"(Diebold-Mariano). An input is a model that {PUBLISHED} is made from; the others are benchmarks."
    )
    return Table(headings, rows, caption, title="Log score")


def _var_losses(scores: pd.DataFrame, labels: Sequence[str]) -> Table:
    theirs = scores[scores["model"] == PUBLISHED].set_index("pipeline")
    rows = []
    for own in _rivals(scores.dropna(subset="quantile_loss_01")):
        own = own.set_index("pipeline")
        ratios = (own[name] / theirs[name] for name in (f"common_quantile_loss_{label}" for label in labels))
        gaps = (own[f"gap_fz0_{label}"] for label in labels)
        cells = [Cell(figure(one.dropna().median(), ".3f")) for one in ratios]
        cells += [Cell(figure(one.dropna().median(), "+.3f")) for one in gaps]
        rows.append([Cell(model_label(own.iloc[0])), *cells, *_counts(own, "quantile_loss_01", 1)])
    levels = [percent(level_of(label)) for label in labels]
    headings = [f"{name}, {level}" for name in ("Quantile loss ratio", "FZ0 gap") for level in levels]
    caption = (
        f"Medians over the targets, on common dates: a model's quantile loss over that of {PUBLISHED}, and its FZ0 "
        "loss less that one's. A ratio above 1, or a positive gap, means a worse VaR. The last two columns count the "
        "significant differences in quantile loss at 1%."
    )
    headings = ["Model", *headings, f"Loses to {PUBLISHED} on", f"Beats {PUBLISHED} on"]
    return Table(headings, rows, caption, title="How well VaR and ES tracked the risk")


def _rivals(scores: pd.DataFrame) -> list[pd.DataFrame]:
    """Each other model's rows, from the best."""
    groups = (own for _, own in scores[scores["model"] != PUBLISHED].groupby("model"))
    return sorted(groups, key=lambda own: -own["gap_log_score"].fillna(0.0).mean())


def _counts(own: pd.DataFrame, score: str, worse: int) -> list[Cell]:
    """The targets on which a model is significantly worse, and better. A worse model's gap has the sign `worse`."""
    gaps = own[f"gap_{score}"][own[f"dm_p_{score}"] < SIGNIFICANCE]
    return [Cell(f"{(sign * gaps > 0).sum():,}") for sign in (worse, -worse)]


def _spread(shares: pd.Series, level: float, returns: bool) -> Chart:
    edges = np.linspace(0.0, 3.0 * level, 31) if returns else np.linspace(0.6, 1.0, 41)
    view = plot.histogram(shares.to_numpy(), edges, "share of outcomes", ".1%")
    marker = {"type": "line", "yref": "paper", "x0": level, "x1": level, "y0": 0, "y1": 1, "line": {"color": plot.RED}}
    view["layout"]["shapes"] = [marker]
    title = f"Hits of the {level:.0%} VaR" if returns else "Coverage of the 90% interval"
    caption = f"A count of targets. The line marks the {level:.0%} aimed at; the median is {shares.median():.1%}."
    return Chart(title, caption, {"": view}, half=True)


def _targets(cases: Sequence[Case], shares: list[str], max_rows: int) -> Table:
    names = {"violations_01": "1% hits", "violations_05": "5% hits", "coverage_90": "Inside 90%"}
    rows = []
    for case in sorted(cases, key=lambda case: [case.calibration.tone != tone for tone in _WORST_FIRST])[:max_rows]:
        own = case.published
        answers = [Cell(one.headline, one.tone) for one in (case.calibration, case.accuracy)]
        figures = [f"{own['n']:,}", figure(own["log_score"], ".3f")]
        figures += [f"{own[share]:.1%}" if case.is_return or share == "coverage_90" else "" for share in shares]
        rows.append([Cell(case.subject.target), *answers, *map(Cell, figures)])
    headings = ["Target", "Calibrated?", "Better than the benchmarks?", "Forecasts", "Log score"]
    cut = f" These are {len(rows):,} of {len(cases):,}." * (len(rows) < len(cases))
    caption = f"Those that fail a test come first.{cut} scores.csv holds every figure."
    return Table([*headings, *map(names.__getitem__, shares)], rows, caption, 3, sortable=True, title="Each target")
