"""A worker's status as JSON, which is all that the live page shows. docs/guides/operations.md lists the fields."""

import json
import math
import time
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.columns import level_label, summary_names
from tickcast.engine.results import Forecast
from tickcast.engine.spec import PUBLISHED
from tickcast.live.monitor.books import most_urgent
from tickcast.live.monitor.history import Headline, History
from tickcast.live.monitor.status import PipelineStatus, WorkerStatus

Document = dict[str, Any]

_MAX_BOOKS = 200
_CURVE_POINTS = 161
_CURVE_TAIL = 0.001
_WIDTH_90 = 3.29  # of a Normal's 90% interval, in standard deviations
_iso = lru_cache(maxsize=64)(to_iso)  # thousands of targets share an origin


def status_document(worker: WorkerStatus) -> Document:
    problems = worker.why_not_ready()
    pipelines = [_pipeline(status, worker) for status in worker.pipelines()]
    return {"ready": not problems, "problems": problems, "pipelines": pipelines}


def forecast_document(worker: WorkerStatus, output_name: str, horizon: int | None) -> Document | None:
    """`output_name` is what a forecast's `pipeline` field says. Without a horizon, the nearest is taken."""
    for status in worker.pipelines():
        if (row := status.rows.get(output_name)) is None:
            continue
        own = {ahead: found for ahead, history in status.histories.copy().items() if (found := history.latest(row))}
        if own and (chosen := min(own, key=abs) if horizon is None else horizon) in own:
            history, (forecast, headline) = status.histories[chosen], own[chosen]
            diagnostics = {
                model: one.row(row) for model, one in history.diagnostics.copy().items() if row < len(one.values)
            }
            return _headline(status, output_name, chosen, headline) | {
                "transform": status.transform,
                "cumulative": status.cumulative,
                "is_return": _is_return(status, output_name, history, row, headline),
                "horizons": sorted(own),
                "wording": _wording(status, output_name, sorted(own), forecast, history.fan.rows(row)[:, 0].tolist()),
                "levels": forecast.levels,
                "density": forecast.density.to_dict(),
                "curve": _curve(forecast),
                "diagnostics": {model: found for model, found in diagnostics.items() if found},
                "scores": _scores(history, row),
                "history": _fan(history, row),
            }
    return None


def to_json(document: Document) -> bytes:
    """JSON has no NaN or infinity, so they become null."""
    try:
        return json.dumps(document, allow_nan=False).encode()
    except ValueError:
        return json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None)).encode()


def _pipeline(status: PipelineStatus, worker: WorkerStatus) -> Document:
    nearest: dict[int, tuple[int, Headline]] = {}
    for horizon in sorted(status.histories.copy(), key=abs, reverse=True):
        nearest |= {row: (horizon, headline) for row, headline in status.histories[horizon].headlines().items()}
    quiet = time.time() - status.ticked_at
    return {
        "name": status.name,
        "state": status.state,
        "reason": status.reason,
        "device": status.device,
        "stale": status.state == "running" and quiet > worker.stale_after,
        "origin": None if status.origin == NEVER else to_iso(status.origin),
        "ticks": status.ticks,
        "seconds_since_tick": quiet if status.ticks else None,
        "messages": status.messages,
        "lag": status.lag,
        "rejected": status.rejected.copy(),
        "set_aside": status.set_aside,
        "seconds_since_snapshot": time.time() - status.snapshot_at if status.snapshots["saved"] else None,
        "snapshot_failing": status.snapshot_failing,
        "has_returns": bool(nearest) and _may_have_returns(status),
        "books": most_urgent(status.books, _MAX_BOOKS),
        "forecasts": [
            _headline(status, output_name, *nearest[row])
            for output_name, row in worker.priority.politely(sorted(status.rows.items()))
            if row in nearest
        ],
    }


def _headline(status: PipelineStatus, output_name: str, horizon: int, headline: Headline) -> Document:
    return {
        "pipeline": output_name,
        "target": status.targets[output_name],
        "horizon": horizon,
        "origin": _iso(headline.origin),
        "outcome_time": None if headline.outcome_time is None else _iso(headline.outcome_time),
        **dict(zip(summary_names(status.histories[horizon].levels), headline.summary, strict=True)),
    }


def _curve(forecast: Forecast) -> Document:
    density = forecast.density
    tail = min(_CURVE_TAIL, forecast.levels_used[0] / 2)
    points = np.linspace(density.quantile(tail), density.quantile(1.0 - _CURVE_TAIL), _CURVE_POINTS).tolist()
    # Point by point, with the kernel that scoring has compiled already: serving must never start the compiler.
    return {"x": points, "pdf": [math.exp(density.logpdf(point)) for point in points]}


def _scores(history: History, row: int) -> list[Document]:
    names = ["log_score", "crps", *(f"violations_{level_label(level)}" for level in history.levels)]
    windows = {model: rows for model, buffer in history.scores.copy().items() if len(rows := buffer.rows(row))}
    common = reduce(np.intersect1d, (rows[:, -1] for rows in windows.values())) if windows else ()
    documents = []
    for model, rows in sorted(windows.items(), key=lambda item: (item[0] != PUBLISHED, item[0])):
        shared = rows[np.isin(rows[:, -1], common), :2]  # models that started apart have unlike means
        log_score, crps = shared.mean(axis=0).tolist() if len(shared) else (math.nan, math.nan)
        own = dict(zip(names, rows[:, :-1].mean(axis=0).tolist(), strict=True))
        on_common = {"common_n": len(shared), "common_log_score": log_score, "common_crps": crps}
        documents.append({"model": model, "n": len(rows), **own, **on_common})
    return documents


def _is_return(status: PipelineStatus, output_name: str, history: History, row: int, headline: Headline) -> bool:
    """By the report's rule, on the recent forecasts and the latest."""
    from tickcast.replay.subject import Subject  # it brings pandas, which a worker needs only if its page is opened

    quantiles = np.vstack([history.fan.rows(row)[:, 2:7], headline.summary[2:7]])
    sds = (quantiles[:, 3] - quantiles[:, 1]) / _WIDTH_90
    return Subject(output_name, status.config, []).is_return(quantiles[:, 2], sds)


def _may_have_returns(status: PipelineStatus) -> bool:
    """As far as the config tells: it would be so for forecasts that centre on zero."""
    from tickcast.replay.subject import Subject

    return Subject(status.name, status.config, []).is_return(np.zeros(1), np.ones(1))


def _wording(
    status: PipelineStatus, output_name: str, horizons: list[int], forecast: Forecast, outcome_times: list[float]
) -> Document:
    """The units, dates and horizons in the report's words."""
    import pandas as pd

    from tickcast.replay.subject import Subject

    subject = Subject(output_name, status.config, [])
    origin, due, *past = pd.to_datetime([forecast.origin, forecast.outcome_time, *map(int, outcome_times)], unit="us")
    return {
        "units": "P&L of the positions held at the close" if subject.is_book else subject.units,
        "forecast_for": subject.what_for(forecast.horizon, due),
        "data_up_to": subject.origin_name(origin),
        "horizons": [subject.ahead(horizon) for horizon in horizons],
        "history": [subject.period_name(time) for time in past],
    }


def _fan(history: History, row: int) -> Document:
    times, *columns = history.fan.rows(row).T.tolist()
    names = ["actual", *history.fan_names]
    return {"outcome_time": [to_iso(int(one)) for one in times], **dict(zip(names, columns, strict=True))}
