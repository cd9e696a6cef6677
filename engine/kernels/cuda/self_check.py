"""Small pipelines that run on a device and on the CPU, to show that the two agree."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.checks import frames, sample_data
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.positions import Position, Positions
from tickcast.engine.results import TickResult

TOLERANCE = 1e-6  # in standard deviations of the forecast; rounding alone gives far less on these samples
TICKS = 160

_PANEL = {"kind": "garch", "series": "panel", "window": 300, "minimum": 150, "refit_every": 7}
_OWN_GARCH = {"kind": "garch", "window": 300, "minimum": 150}
_CLUSTERS = {"kind": "clusters", "inputs": ["panel"], "clusters": {"panel": 2}, "draws": 400, "ess_threshold": 1.0}
SAMPLES: dict[str, dict[str, dict[str, Any]]] = {
    "dma": {"combined": {"kind": "dma", "optional": [f"x{number}" for number in range(1, 8)]}},
    "garch": {"combined": _PANEL | {"variance": "gjr", "distribution": "skewed_t"}, "own": _OWN_GARCH},
    "ewma": {"combined": {"kind": "ewma", "minimum": 140}},
    "historical": {"combined": {"kind": "historical", "window": 130, "minimum": 130, "decay": 0.94}},
    "stochastic_volatility": {"combined": {"kind": "stochastic_volatility", "minimum": 140}},
    "pool": {
        "combined": {"kind": "pool", "inputs": ["bma", "wide"], "window": 10},
        "bma": {"kind": "pool", "inputs": ["narrow", "wide"], "method": "dma", "report": False},
        "narrow": {"kind": "ewma", "minimum": 140, "report": False},
        "wide": {"kind": "ewma", "minimum": 145, "dof": 4, "report": False},
    },
    "volatility_driven": {
        "combined": {"kind": "volatility_driven", "inputs": ["variance"], "warm_up": 10},
        "variance": {"kind": "dma", "series": "x1", "warm_up": 130, "report": False},
    },
    "clusters": {
        "combined": _CLUSTERS | {"within": "likelihood"},
        "bootstrap": _CLUSTERS | {"filter": "bootstrap"},
        "panel": _PANEL,
    },
}
KINDS = (*SAMPLES, "book")


def _books_gap(device: Device) -> float:
    """Of a small book's forecasts, and of its positions' shares in them."""
    clock = {"kind": "book", "window": 250, "minimum": 40, "paths": 200}
    table = {"target": "*", "horizons": [1, 3], "cumulative": True, "clock": clock}
    config = PipelineConfig.parse(table | {"models": {"combined": {"kind": "book", "view": "top_down"}}})
    prices = frames(np.exp(0.01 * np.nan_to_num(sample_data(44)).cumsum(axis=0)))
    events = [Positions([Position("y", 2.0), Position("x1", -1.0)], prices[0].time), *prices]
    ours, theirs = Pipeline(config, device), Pipeline(config, CPU)
    gap = largest_gap(ours.feed(events), theirs.feed(events))
    found, expected = (one.books.scenarios.shares((0.05,)) for one in (ours, theirs) if one.books)
    return max(gap, float(np.nan_to_num(abs(found - expected), nan=math.inf).max()))


def gap_from_cpu(kind: str, device: Device) -> float:
    """`largest_gap` on the sample of one kind of model."""
    if kind == "book":
        return _books_gap(device)
    config, events = PipelineConfig.parse({"target": "y", "models": SAMPLES[kind]}), frames(sample_data(TICKS))
    return largest_gap(Pipeline(config, device).feed(events), Pipeline(config, CPU).feed(events))


def largest_gap(found: Iterable[TickResult], expected: Iterable[TickResult]) -> float:
    """Between two runs' means, sds, quantiles and shortfalls, in sds. Infinite unless both made the same forecasts."""
    ours, theirs = (
        {(one.pipeline, one.model, one.horizon, one.origin): one for result in run for one in result.forecasts}
        for run in (found, expected)
    )
    if not ours or ours.keys() != theirs.keys():
        return math.inf
    gaps = [
        np.subtract(ours[key].summary_values(), one.summary_values()) / one.density.sd for key, one in theirs.items()
    ]
    return float(np.nan_to_num(np.abs(gaps), nan=math.inf).max())
