"""Counts what a tick asks of the GPU, and holds docs/guides/gpu.md to it."""

import re
from collections import Counter
from functools import partial

import numpy as np
import pytest

import tickcast
from tests.conftest import ROOT
from tests.cuda_host.fixtures import ONE_WORKER
from tests.cuda_host.real_data import INDEX, VOLATILITY, index_data, volatility_data
from tickcast.config import load_config
from tickcast.engine.columns import read_tick
from tickcast.engine.models.checks import frames

pytestmark = ONE_WORKER

COLUMNS = ("launches", "waits", "uploads", "bytes_up", "bytes_down")
PANEL = {"kind": "garch", "series": "panel", "window": 30, "minimum": 30, "report": False}


def made_up(series, ticks, **models):
    values = np.random.default_rng(0).standard_t(8, (ticks, series))
    return {"config": {"models": models}, "target": "x0"}, frames(values, [f"x{number}" for number in range(series)])


def dma(optional):
    names = [f"x{number}" for number in range(optional)]
    return made_up(optional, 20, combined={"kind": "dma", "optional": names, "beta": 0, "warm_up": 2})


def clusters(**settings):
    combined = {"kind": "clusters", "inputs": ["panel"], "clusters": {"panel": 4}, "ess_threshold": 0.01, **settings}
    return made_up(200, 50, panel=PANEL, combined=combined)


def many(preset, targets, ticks, **settings):
    names = [f"x{number}" for number in range(targets)]
    prices = np.exp(0.01 * np.random.default_rng(0).standard_t(8, (ticks, targets)).cumsum(axis=0))
    return {"config": preset, "target": names, "settings": settings}, frames(prices, names)


def short_returns(targets):
    """Its models begin early, as the host is slow."""
    models = load_config("returns", None, {"target": "x0"}).pipelines[0].resolved_models
    early = {f"models.{name}.minimum": 30 for name, one in models.items() if hasattr(one.settings, "minimum")}
    return many("returns", targets, 45, **early)


small_volatility = partial(many, "volatility", ticks=48, **{"models.combined.optional": ["x0 | diff"]})

ROWS = {
    "The `returns` preset, 2 targets": lambda _: short_returns(2),
    "The same with 10 targets": lambda _: short_returns(10),
    "The `volatility` preset": lambda shared: (VOLATILITY, tickcast.read_events(volatility_data(shared)[:60])),
    "The `index` preset, 140 stocks": lambda shared: (INDEX, tickcast.read_events(index_data(shared)[:275])),
    "`dma`, 256 models": lambda _: dma(8),
    "`dma`, 16,384 models": lambda _: dma(14),
    "`garch`, a panel of 200": lambda _: made_up(200, 50, combined=PANEL | {"report": True}),
    "The same under `clusters`, 1,000 draws": lambda _: clusters(),
    "The same with 10,000 draws": lambda _: clusters(draws=10_000),
    "The same with the bootstrap filter": lambda _: clusters(draws=10_000, filter="bootstrap"),
}


MAX_WAITS = {"The `index` preset, 140 stocks": 8}  # and otherwise 3


def steady_traffic(host, config, events, read=True):
    """The median of the last ticks, each with the reading of all that it publishes."""
    pipeline, ticks, events = tickcast.create_pipeline(**config, device="cuda"), [], list(events)
    pipeline.feed(events[:-8])
    for event in events[-8:]:
        host.traffic.clear()
        for result in pipeline.feed([event]):
            if read:
                read_tick(result.score_batches, result.forecast_batches)
            ticks.append(Counter(host.traffic))
    steady = ticks[-5:]
    assert not any(tick["allocations"] for tick in steady)
    return [int(np.median([tick[column] for tick in steady])) for column in COLUMNS]


def test_dma_takes_the_same_launches_and_no_wait_for_any_targets_and_horizons(host):
    one, several = (
        steady_traffic(host, *small_volatility(targets, horizons=horizons), read=False)
        for targets, horizons in ((1, [1]), (3, [1, 2, 5]))
    )
    assert one[:3] == several[:3]
    assert one[COLUMNS.index("waits")] == 0 < one[COLUMNS.index("launches")]


@pytest.mark.parametrize("row", ROWS)
def test_a_steady_tick_allocates_nothing_and_moves_what_the_docs_say(host, shared, row):
    counted = steady_traffic(host, *ROWS[row](shared))
    line = re.search(rf"^\| {re.escape(row)} \|(.*)\|$", (ROOT / "docs/guides/gpu.md").read_text(), re.MULTILINE)
    stated = [int(cell.replace(",", "")) for cell in line[1].split("|")]
    assert counted[:3] == stated[:3], f"docs/guides/gpu.md should say {counted}"
    assert counted[3:] == pytest.approx(stated[3:], rel=0.1), f"docs/guides/gpu.md should say {counted}"
    assert counted[COLUMNS.index("waits")] <= MAX_WAITS.get(row, 3)
