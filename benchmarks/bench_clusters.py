"""The 2019 paper's largest problem, on simulated prices: a Normal and a Student-t GARCH model for each of 3,712 series,
four clusters with stochastic incompleteness, and the M-Filter with 10,000 draws. A forecast is ready when its quantiles
and the last one's scores are. The refits, on 1,250 days, come after that."""

import pickle
import time
from typing import Any

import numpy as np

from benchmarks.measure import Figure, duration, growth
from tests.engine.combiners.clusters.scripted import bank, pipeline_over
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Frame
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline

TITLE = "An index tick"
SERIES, DRAWS, WINDOW, TIMED = 3712, 10_000, 1250, 252
SETTLING = 2 * 21  # ticks in which every series has its first, cold fit


def returns(ticks: int, series: int) -> Floats:
    """(ticks, 1 + series): an index with changing volatility, and stocks that add noise of their own to it."""
    random, log_sd = np.random.default_rng(0), np.zeros((ticks, 1 + series))
    for t in range(1, ticks):
        log_sd[t] = 0.98 * log_sd[t - 1] + 0.1 * random.normal(size=1 + series)
    values = np.exp(log_sd) * random.standard_t(random.uniform(4.0, 20.0, 1 + series), log_sd.shape)
    values[:, 1:] = values[:, :1] + values[:, 1:] * random.uniform(0.5, 2.5, series)
    return values


def paper_pipeline(window: int, device: Device = CPU) -> Pipeline:
    stocks = {"kind": "garch", "series": "panel", "window": window, "minimum": window, "report": False}
    combined = {"kind": "clusters", "inputs": ["normal", "t"], "clusters": {"normal": 2, "t": 2}, "draws": DRAWS}
    models = {"normal": stocks | {"distribution": "normal"}, "t": stocks, "combined": combined}
    return Pipeline(PipelineConfig.parse({"target": "s0", "transform": "log_return", "models": models}), device)


def tick_seconds(pipeline: Pipeline, events: list[Frame]) -> Floats:
    """(ticks, 2): until the forecast is ready, and until the refits are done."""
    times = []
    for frame in events:
        start = time.perf_counter()
        for result in pipeline.feed([frame]):
            _ = [one.summary_values() for one in result.forecasts], [(one.log_score, one.crps) for one in result.scores]
        ready = time.perf_counter()
        pipeline.settle()
        times.append((ready - start, time.perf_counter() - start))
    return np.array(times)


def prices_from(values: Floats) -> list[Frame]:
    return frames(np.exp(values.cumsum(axis=0) / 100), [f"s{number}" for number in range(values.shape[1])])


def whole_ticks(series: int, device: Device = CPU) -> Floats:
    return tick_seconds(paper_pipeline(WINDOW, device), prices_from(returns(WINDOW + SETTLING + TIMED, series)))[
        -TIMED:
    ]


def by_history(cycle: int = 252) -> list[Figure]:
    """Two pipelines take turns on the same returns, which one has seen once before and the other ten times."""
    events = prices_from(np.tile(returns(cycle, 20), (11, 1)))
    old, young = paper_pipeline(100), paper_pipeline(100)
    old.feed(events[:-cycle])
    young.feed(events[-2 * cycle : -cycle])
    times = [[tick_seconds(pipeline, [frame])[0, 1] for pipeline in (old, young)] for frame in events[-cycle:]]
    long, short = np.median(times, axis=0)
    sizes = [f"{len(pickle.dumps(pipeline.state())) / 1e3:.0f} kB" for pipeline in (old, young)]
    return [growth("Ten times the history, 20 series", long, short, "flat"), Figure("Its state", *sizes)]


def combiner_seconds(members: int = 2 * SERIES, draws: int = DRAWS, device: Device = CPU, **settings: Any) -> float:
    """The combiner alone, over banks that stand still."""
    random = np.random.default_rng(0)
    sds, dofs = random.lognormal(0.5, 0.3, members // 2), random.uniform(4.0, 20.0, members // 2)
    banks = {"normal": bank(sds, device=device), "t": bank(sds, dofs, device=device)}
    pipeline = pipeline_over(banks, device=device, clusters={"normal": 2, "t": 2}, draws=draws, **settings)
    return float(np.median(tick_seconds(pipeline, frames(returns(60, 0), ["y"]))[:, 1]))


def run() -> list[Figure]:
    fewer, ticks = whole_ticks(SERIES // 10), whole_ticks(SERIES)
    median, worst = np.quantile(ticks[:, 0], [0.5, 0.99]).tolist()
    rate, alone = 1.0 / float(ticks[:, 1].mean()), combiner_seconds()
    paper = "the paper, not measured here: 5.6 s with 1,000 particles on a Tesla K40"
    return [
        Figure("Forecast ready, 7,424 densities: median", duration(median), paper, "", "20 ms", median <= 0.02),
        Figure("Forecast ready: 99th percentile", duration(worst), "", "", "50 ms", worst <= 0.05),
        Figure("Ticks a second, with refits", f"{rate:.0f}", "", "", "15", rate >= 15.0),
        Figure(
            "The combiner alone, with MitISEM in full at every tick",
            duration(combiner_seconds(ess_threshold=1.0)),
            f"with the early exit {duration(alone)}",
        ),
        growth("Ten times the series: 3,712 against 371", ticks[:, 1].mean(), fewer[:, 1].mean(), "linear"),
        growth("The combiner at ten times the members: 74,240", combiner_seconds(members=20 * SERIES), alone, "linear"),
        growth("The combiner at ten times the draws: 100,000", combiner_seconds(draws=10 * DRAWS), alone, "linear"),
        *by_history(),
    ]
