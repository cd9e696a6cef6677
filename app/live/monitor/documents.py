"""A worker's status as JSON, which is all that the live page shows. docs/guides/operations.md lists the fields."""

import json
import math
import time
from typing import Any

import numpy as np

from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.results import QUANTILE_LEVELS, Forecast, level_label
from tickcast.engine.spec import PUBLISHED
from tickcast.live.monitor.history import History
from tickcast.live.monitor.status import PipelineStatus, WorkerStatus

Document = dict[str, Any]

_CURVE_POINTS = 161
_CURVE_TAIL = 0.001


def status_document(worker: WorkerStatus) -> Document:
    problems = worker.why_not_ready()
    pipelines = [_pipeline(status, worker) for status in worker.pipelines()]
    return {"ready": not problems, "problems": problems, "pipelines": pipelines}


def forecast_document(worker: WorkerStatus, output_name: str, horizon: int | None) -> Document | None:
    """`output_name` is what a forecast's `pipeline` field says. Without a horizon, the nearest is taken."""
    for status in worker.pipelines():
        own = {
            key[1]: history
            for key, history in status.histories.copy().items()
            if key[0] == output_name and history.latest
        }
        if (
            own
            and (history := own.get(min(own, key=abs) if horizon is None else horizon))
            and (forecast := history.latest)
        ):
            return _headline(forecast, status.targets[output_name]) | {
                "transform": status.transform,
                "cumulative": status.cumulative,
                "horizons": sorted(own),
                "levels": forecast.levels,
                "density": forecast.density.to_dict(),
                "curve": _curve(forecast),
                "diagnostics": {model: dict(found) for model, found in history.diagnostics.copy().items() if found},
                "scores": _scores(history),
                "history": _fan(history),
            }
    return None


def to_json(document: Document) -> bytes:
    """JSON has no NaN or infinity, so they become null."""
    try:
        return json.dumps(document, allow_nan=False).encode()
    except ValueError:
        return json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None)).encode()


def _pipeline(status: PipelineStatus, worker: WorkerStatus) -> Document:
    nearest: dict[str, Forecast] = {}
    for (output_name, _), history in sorted(
        status.histories.copy().items(), key=lambda item: (item[0][0], abs(item[0][1]))
    ):
        if history.latest:
            nearest.setdefault(output_name, history.latest)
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
        "forecasts": [
            _headline(forecast, status.targets[output_name])
            for output_name, forecast in worker.priority.politely(nearest.items())
        ],
    }


def _headline(forecast: Forecast, target: str) -> Document:
    return {
        "pipeline": forecast.pipeline,
        "target": target,
        "horizon": forecast.horizon,
        "origin": to_iso(forecast.origin),
        "outcome_time": None if forecast.outcome_time is None else to_iso(forecast.outcome_time),
        **forecast.summary(),
    }


def _curve(forecast: Forecast) -> Document:
    density = forecast.density
    tail = min(_CURVE_TAIL, forecast.levels_used[0] / 2)
    points = np.linspace(density.quantile(tail), density.quantile(1.0 - _CURVE_TAIL), _CURVE_POINTS).tolist()
    # Point by point, with the kernel that scoring has compiled already: serving must never start the compiler.
    return {"x": points, "pdf": [math.exp(density.logpdf(point)) for point in points]}


def _scores(history: History) -> list[Document]:
    names = ["log_score", "crps", *(f"violations_{level_label(level)}" for level in history.levels)]
    return [
        {"model": model, "n": len(rows), **dict(zip(names, rows.mean(axis=0).tolist(), strict=True))}
        for model, rows in sorted(history.score_rows().items(), key=lambda item: (item[0] != PUBLISHED, item[0]))
    ]


def _fan(history: History) -> Document:
    times, *columns = history.fan.rows().T.tolist()
    quantiles = [f"q{level_label(level)}" for level in QUANTILE_LEVELS]
    names = ["actual", *quantiles, *(f"var_{level_label(level)}" for level in history.levels)]
    return {"outcome_time": [to_iso(int(one)) for one in times], **dict(zip(names, columns, strict=True))}
