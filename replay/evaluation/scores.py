"""The table of scores and tests: a row for each pipeline, model and horizon."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.columns import level_label
from tickcast.engine.spec import PUBLISHED, STANDARD_LEVELS
from tickcast.replay.evaluation import accuracy, coverage
from tickcast.replay.evaluation.confidence_set import model_confidence_set
from tickcast.replay.evaluation.contest import (
    LOSSES,
    Contest,
    Entry,
    Shared,
    centres_on_zero,
    contests,
    level_of,
    require_forecasts,
    risk_losses,
    var_labels,
)
from tickcast.replay.evaluation.finding import Finding, across_strands
from tickcast.replay.evaluation.tallies import HitTally, TailTally

INPUT, BENCHMARK = "input", "benchmark"
_KEY = ["pipeline", "model", "horizon"]
_FIXED = [*_KEY, "n", "rmse", "log_score", "crps", "violations_01", "violations_05", "kupiec_p_01", "kupiec_p_05"]
_VAR_TESTS = ("violations", "kupiec_p", "independence_p", "christoffersen_p", "es_p")
_MAIN_SCORES = LOSSES[:2]
_MIN_COMMON_SHARE = 0.2  # of the most forecasts that a model has; one with fewer would leave too few dates in common

Row = dict[str, Any]


class _Figures(dict[str, Any]):
    """A finished row. A figure that it lacks is NaN, as in the table."""

    def __missing__(self, column: str) -> float:
        return math.nan


def score_table(forecasts: pd.DataFrame, reference: str = PUBLISHED) -> pd.DataFrame:
    """Scores each model, tests its calibration, and tests it against `reference`, as scores.csv does.

    Parameters
    ----------
    forecasts : DataFrame
        With the columns of forecasts.csv. Rows that have no outcome are left out.
    reference : str, default "combined"
        A model's name.

    Returns
    -------
    DataFrame
        A row for each pipeline, model and horizon; docs/reference/outputs.md explains the columns. Where a test is not
        defined its cell is NaN, and `not_defined` says why. Without the config, every other model has the `role` of a
        benchmark, and `judged_on` is `var` where the forecasts centre on zero.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> days = pd.date_range("2024-01-01", periods=100)
    >>> values = pd.Series(np.random.default_rng(0).normal(size=100), days, name="y")
    >>> models = {"combined": {"kind": "white_noise"}, "ewma": {"kind": "ewma"}}
    >>> forecasts = tickcast.backtest({"models": models}, values).forecasts
    >>> tickcast.evaluation.score_table(forecasts)[["model", "n"]]
          model   n
    0  combined  80
    1      ewma  40
    """
    require_forecasts(forecasts)
    rows = []
    for contest in contests(forecasts):
        own = contest.entries.get(reference) or next(iter(contest.entries.values()))
        rows += score_rows(contest, reference, centres_on_zero(own["q50"], own["sd"]))
    return as_table(rows, forecasts.columns)


def as_table(rows: Iterable[Row], forecast_columns: Iterable[str]) -> pd.DataFrame:
    ordered = sorted(rows, key=lambda row: (row["pipeline"], row["model"], row["horizon"]))
    return pd.DataFrame(ordered, columns=_columns(var_labels(forecast_columns)))


def _columns(labels: list[str]) -> list[str]:
    standard, risk = [level_label(level) for level in STANDARD_LEVELS], risk_losses(labels)
    names = [
        *_FIXED,
        *(f"{test}_{label}" for test in _VAR_TESTS for label in standard),
        *("traffic_light", "coverage_90", "coverage_p_90", "pit_p", "qs_tails", "qs_left"),
        *(f"gap_{score}" for score in _MAIN_SCORES),
        *(f"dm_p_{score}" for score in LOSSES),
        *(f"{test}_p_{score}" for test in ("gw", "mcs") for score in _MAIN_SCORES),
        *(f"{test}_{label}" for label in labels for test in _VAR_TESTS),
        *("not_defined", "role", "judged_on", "no_forecast", "zeros_left_out"),
        *(f"{prefix}{score}" for prefix in ("", "gap_", "dm_p_") for score in risk),
        *(f"acerbi_szekely_{figure}_{label}" for label in labels for figure in "zp"),
        *(f"common_{score}" for score in ("n", *LOSSES, *risk)),
    ]
    return list(dict.fromkeys(names))


def score_rows(
    contest: Contest,
    reference: str,
    is_return: bool,
    inputs: Iterable[str] = (),
    unreported: Mapping[str, Entry] | None = None,
) -> list[Row]:
    """A row for each model. `inputs` are the models that feed the reference.

    `unreported` holds inputs of which only the log score is known. One of them gets a row if it is the best input.
    """
    labels = sorted(set.intersection(*(set(entry.labels) for entry in contest.entries.values())))
    scores = [*LOSSES, *risk_losses(labels)]
    rows = {model: _own_figures(entry, contest.overlap) for model, entry in contest.entries.items()}
    for model, row in rows.items():
        if model != reference:
            row |= _against(contest, contest.entries[model], reference, scores)
    losses = contest.shared(rows).losses(_MAIN_SCORES)
    for place, score in enumerate(_MAIN_SCORES):
        for row, finding in zip(rows.values(), model_confidence_set(losses[:, place].T, contest.overlap), strict=True):
            row[f"mcs_p_{score}"] = finding
    roles = dict.fromkeys(inputs, INPUT) | {reference: "published" if reference == PUBLISHED else "reference"}
    entries = dict(contest.entries)
    shown = [row["gap_log_score"] for model, row in rows.items() if roles.get(model) == INPUT and "gap_crps" in row]
    if unreported and (best := _best_unreported(contest, unreported, reference, shown, labels)):
        rows[best[0]], entries[best[0]] = best[1], unreported[best[0]]
    _add_common_means(rows, entries, contest, scores)
    case = {"pipeline": contest.pipeline, "horizon": contest.horizon, "judged_on": "var" if is_return else "intervals"}
    return [
        _with_reasons(case | {"model": model, "role": roles.get(model, BENCHMARK)} | row) for model, row in rows.items()
    ]


def _own_figures(entry: Entry, overlap: int) -> Row:
    row: Row = {"n": len(entry), "no_forecast": len(entry.missed.times)}
    row["zeros_left_out"] = entry.zeros * entry.skips_zeros
    row |= {score: _mean(score, entry.loss(score).sum(), len(entry)) for score in (*LOSSES, *risk_losses(entry.labels))}
    if entry.skips_zeros:  # the column's plain mean, though comparisons leave them out
        row["log_score"] = float(entry["log_score"].mean())
    outside = (entry["actual"] < entry["q05"]) | (entry["actual"] > entry["q95"])
    zone, _, reason = coverage.traffic_light(entry.hits(level_label(coverage.BASEL_LEVEL))[entry.last], overlap)
    row |= {
        "traffic_light": Finding.not_defined(reason) if reason else zone,
        "coverage_90": 1.0 - np.count_nonzero(outside) / len(entry),
        "coverage_p_90": coverage.kupiec(outside[entry.last], 0.1, overlap),
        "pit_p": coverage.pit_uniformity(entry["pit"][entry.last], overlap),
    }
    for label in entry.labels:
        row |= _var_tests(entry, label, overlap)
    return row


def _mean(score: str, total_loss: float, count: int) -> float | Finding:
    """A score as it is shown, from the sum of its losses."""
    if not count:
        return Finding.not_defined("no outcomes in common")
    if math.isnan(mean := float(total_loss) / count):
        return Finding.not_defined("an ES is not a positive number" if "fz0" in score else accuracy.NOT_FINITE)
    return math.sqrt(mean) if score == "rmse" else 0.0 - mean if score == "log_score" else mean


def _var_tests(entry: Entry, label: str, overlap: int) -> Row:
    level, every = level_of(label), entry.hits(label)
    actual, var, es = (entry[name].take(entry.last) for name in ("actual", f"var_{label}", f"es_{label}"))
    hits, tails = HitTally.by_strand(every[entry.last], overlap), TailTally.by_strand(actual, var, es, overlap)
    z2 = across_strands([one.acerbi_szekely(level) for one in tails])
    return {
        f"violations_{label}": np.count_nonzero(every) / len(every),
        f"kupiec_p_{label}": across_strands([one.kupiec(level, overlap > 1) for one in hits]),
        f"independence_p_{label}": across_strands([one.independence() for one in hits]),
        f"christoffersen_p_{label}": across_strands([one.christoffersen(level) for one in hits]),
        f"es_p_{label}": across_strands([one.mcneil_frey() for one in tails]),
        f"acerbi_szekely_z_{label}": z2 if z2.reason else z2.statistic,
        f"acerbi_szekely_p_{label}": z2,
    }


def _against(contest: Contest, entry: Entry, reference: str, scores: Sequence[str]) -> Row:
    """A model beside the reference, on the forecasts that both made. `scores` start with the main ones."""
    if reference not in contest.entries:
        return {f"dm_p_{score}": Finding.not_defined("the reference has no scored forecast") for score in scores}
    shared = Shared.of([entry, contest.entries[reference]])
    own, theirs = shared.losses(scores)
    gaps, reasons = accuracy.differences(own, theirs, contest.overlap)
    with np.errstate(invalid="ignore"):
        totals = gaps.sum(axis=1).tolist()
    row: Row = {}
    tests = accuracy.diebold_mariano_by_row(gaps, reasons, contest.overlap)
    for score, total, finding in zip(scores, totals, tests, strict=True):
        row[f"dm_p_{score}"] = finding
        if score in _MAIN_SCORES or score not in LOSSES:
            row[f"gap_{score}"] = _mean(score, total, entry.counted(score, shared.rows[0]))
    conditional = accuracy.giacomini_white_by_row(gaps[:2], reasons[:2], contest.overlap)
    return row | {f"gw_p_{score}": finding for score, finding in zip(_MAIN_SCORES, conditional, strict=False)}


def _best_unreported(
    contest: Contest, unreported: Mapping[str, Entry], reference: str, shown: list[float | Finding], labels: list[str]
) -> tuple[str, Row] | None:
    """The name and the row of the best input, unless that is one of those `shown`, which are given by their gaps."""
    best, lead = None, max((gap for gap in shown if isinstance(gap, float)), default=-math.inf)
    for model, entry in unreported.items():
        shared = Shared.of([entry, contest.entries[reference]])
        own, theirs = shared.losses(["log_score"])[:, 0]
        gap = float((theirs - own).sum()) / max(entry.counted("log_score", shared.rows[0]), 1)
        # The reference may only pass an input on, as an outlook does, and is then not set against it.
        if gap > lead and not np.allclose(own, theirs, 1e-9, 1e-9):
            best, lead = model, gap
    if best is None:
        return None
    entry, unknown = unreported[best], Finding.not_defined("it has report = false, so only its log score is kept")
    others = [name for name in _columns(labels) if name not in {*_KEY, "not_defined", "role", "judged_on"}]
    row: Row = dict.fromkeys(others, unknown) | {
        "n": len(entry),
        "no_forecast": 0,
        "zeros_left_out": entry.zeros * entry.skips_zeros,
        "log_score": entry["log_score"].mean(),
    }
    return best, row | _against(contest, entry, reference, ["log_score"])


def _add_common_means(rows: dict[str, Row], entries: dict[str, Entry], contest: Contest, scores: list[str]) -> None:
    """Means over one set of dates, by which the models can be ranked."""
    fewest = _MIN_COMMON_SHARE * max(map(len, entries.values()))
    joined = {model: entry for model, entry in entries.items() if len(entry) >= fewest}
    shared = Shared.of(list(joined.values()))
    for (model, entry), own in zip(joined.items(), shared.rows, strict=True):
        rows[model]["common_n"] = len(own)
        for score in scores if model in contest.entries else ["log_score"]:
            rows[model][f"common_{score}"] = _mean(score, entry.loss(score).take(own).sum(), entry.counted(score, own))
    short = Finding.not_defined("it has too few forecasts to share the others' dates")
    for model in entries.keys() - joined.keys():
        rows[model] |= {f"common_{score}": short for score in scores} | {"common_n": 0}


def _with_reasons(row: Row) -> Row:
    """Each finding becomes its p-value, and the reasons are gathered as `columns: reason; columns: reason`."""
    reasons: dict[str, list[str]] = {}
    figures = _Figures(zip(map(sys.intern, row), row.values(), strict=True))  # thousands of rows then share their keys
    for column, finding in row.items():
        if isinstance(finding, Finding):
            figures[column] = finding.p_value
            if finding.reason:
                reasons.setdefault(finding.reason, []).append(column)
    figures["not_defined"] = "; ".join(f"{' '.join(names)}: {reason}" for reason, names in reasons.items())
    return figures


def reason_for(row: Mapping[str, Any], column: str) -> str:
    """Why a cell is empty."""
    notes = (note.partition(": ") for note in row["not_defined"].split("; "))
    return next((why for columns, _, why in notes if column in columns.split()), "")
