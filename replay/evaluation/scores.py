"""The table of scores and tests: a row for each pipeline, model and horizon."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.results import level_label
from tickcast.engine.spec import PUBLISHED, STANDARD_LEVELS
from tickcast.replay.evaluation import accuracy, coverage
from tickcast.replay.evaluation.contest import LOSSES, Contest, Entry, contests, require_forecasts
from tickcast.replay.evaluation.finding import Finding

_KEY = ["pipeline", "model", "horizon"]
_FIXED = [*_KEY, "n", "rmse", "log_score", "crps", "violations_01", "violations_05", "kupiec_p_01", "kupiec_p_05"]
_VAR_TESTS = ("violations", "kupiec_p", "independence_p", "christoffersen_p", "es_p")
_MAIN_SCORES = ("log_score", "crps")

Row = dict[str, Any]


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
        defined its cell is NaN, and `not_defined` says why.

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
    labels = [name.removeprefix("var_") for name in forecasts.columns if name.startswith("var_")]
    rows = [_with_reasons(row) for contest in contests(forecasts) for row in _rows(contest, labels, reference)]
    return pd.DataFrame(rows, columns=_columns(labels)).sort_values(_KEY, ignore_index=True)


def _columns(labels: list[str]) -> list[str]:
    standard = [level_label(level) for level in STANDARD_LEVELS]
    names = [
        *_FIXED,
        *(f"{test}_{label}" for test in _VAR_TESTS for label in standard),
        *("traffic_light", "coverage_90", "coverage_p_90", "pit_p", "qs_tails", "qs_left"),
        *(f"gap_{score}" for score in _MAIN_SCORES),
        *(f"dm_p_{score}" for score in LOSSES),
        *(f"{test}_p_{score}" for test in ("gw", "mcs") for score in _MAIN_SCORES),
        *(f"{test}_{label}" for label in labels for test in _VAR_TESTS),
        "not_defined",
    ]
    return list(dict.fromkeys(names))


def _rows(contest: Contest, labels: list[str], reference: str) -> list[Row]:
    rows = []
    for model, entry in contest.entries.items():
        row = {"pipeline": contest.pipeline, "model": model, "horizon": contest.horizon, "n": len(entry)}
        row |= _means(entry) | _calibration(entry, contest.overlap)
        for label in labels:
            if not np.isnan(entry[f"var_{label}"]).any():  # another pipeline's level
                row |= _var_tests(entry, label, contest.overlap)
        if model != reference:
            row |= _against(contest, model, reference)
        rows.append(row)
    everyone = contest.shared(list(contest.entries))
    for score in _MAIN_SCORES:
        findings = accuracy.model_confidence_set(everyone.losses(score), contest.overlap)
        for row, finding in zip(rows, findings, strict=True):
            row[f"mcs_p_{score}"] = finding
    return rows


def _means(entry: Entry) -> Row:
    means = {score: entry[score].mean() for score in LOSSES if score != "rmse"}
    return means | {"rmse": math.sqrt(entry.loss("rmse").mean())}


def _calibration(entry: Entry, overlap: int) -> Row:
    outside = (entry["actual"] < entry["q05"]) | (entry["actual"] > entry["q95"])
    zone, _, reason = coverage.traffic_light(entry.hits(level_label(coverage.BASEL_LEVEL))[entry.last], overlap)
    return {
        "traffic_light": Finding.not_defined(reason) if reason else zone,
        "coverage_90": 1.0 - outside.mean(),
        "coverage_p_90": coverage.kupiec(outside[entry.last], 0.1, overlap),
        "pit_p": coverage.pit_uniformity(entry["pit"][entry.last], overlap),
    }


def _var_tests(entry: Entry, label: str, overlap: int) -> Row:
    level, hits = float(f"0.{label}"), entry.hits(label)[entry.last]
    actual, var, es = (entry[name][entry.last] for name in ("actual", f"var_{label}", f"es_{label}"))
    return {
        f"violations_{label}": entry.hits(label).mean(),
        f"kupiec_p_{label}": coverage.kupiec(hits, level, overlap),
        f"independence_p_{label}": coverage.independence(hits, overlap),
        f"christoffersen_p_{label}": coverage.christoffersen(hits, level, overlap),
        f"es_p_{label}": coverage.shortfall_test(actual, var, es, overlap),
    }


def _against(contest: Contest, model: str, reference: str) -> Row:
    """The model beside the reference, on the forecasts that both made."""
    if reference not in contest.entries:
        return {f"dm_p_{score}": Finding.not_defined("the reference has no scored forecast") for score in LOSSES}
    shared = contest.shared([model, reference])
    row: Row = {}
    for score in LOSSES:
        own, theirs = shared.losses(score).T
        row[f"dm_p_{score}"] = accuracy.diebold_mariano(own, theirs, contest.overlap)
        if score in _MAIN_SCORES:
            row[f"gw_p_{score}"] = accuracy.giacomini_white(own, theirs, contest.overlap)
            gap = (float(own.sum()) - float(theirs.sum())) / len(shared.rows[0]) if len(own) else math.nan
            row[f"gap_{score}"] = 0.0 - gap if score == "log_score" else gap
    return row


def _with_reasons(row: Row) -> Row:
    """Each finding becomes its p-value, and the reasons are gathered as `columns: reason; columns: reason`."""
    reasons: dict[str, list[str]] = {}
    for column, finding in row.items():
        if isinstance(finding, Finding):
            row[column] = finding.p_value
            if finding.reason:
                reasons.setdefault(finding.reason, []).append(column)
    return row | {"not_defined": "; ".join(f"{' '.join(names)}: {reason}" for reason, names in reasons.items())}
