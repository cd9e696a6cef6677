"""Counts what a tick asks of the GPU, and holds docs/guides/gpu.md to it."""

import re
from collections import Counter

import numpy as np
import pytest

import tickcast
from tests.conftest import ROOT
from tests.cuda_host.fixtures import ONE_WORKER
from tests.cuda_host.real_data import INDEX, VOLATILITY, index_data, volatility_data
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


ROWS = {
    "The `volatility` preset": lambda shared: (VOLATILITY, tickcast.read_events(volatility_data(shared)[:60])),
    "The `index` preset, 140 stocks": lambda shared: (INDEX, tickcast.read_events(index_data(shared)[:275])),
    "`dma`, 256 models": lambda _: dma(8),
    "`dma`, 16,384 models": lambda _: dma(14),
    "`garch`, a panel of 200": lambda _: made_up(200, 50, combined=PANEL | {"report": True}),
    "The same under `clusters`, 1,000 draws": lambda _: clusters(),
    "The same with 10,000 draws": lambda _: clusters(draws=10_000),
    "The same with the bootstrap filter": lambda _: clusters(draws=10_000, filter="bootstrap"),
}


@pytest.mark.parametrize("row", ROWS)
def test_a_steady_tick_allocates_nothing_and_moves_what_the_docs_say(host, shared, row):
    config, events = ROWS[row](shared)
    pipeline, ticks = tickcast.create_pipeline(**config, device="cuda"), []
    for event in events:
        host.traffic.clear()
        if pipeline.feed([event]):
            ticks.append(Counter(host.traffic))
    steady = ticks[-11:]
    assert not any(tick["allocations"] for tick in steady)
    counted = [int(np.median([tick[column] for tick in steady])) for column in COLUMNS]
    line = re.search(rf"^\| {re.escape(row)} \|(.*)\|$", (ROOT / "docs/guides/gpu.md").read_text(), re.MULTILINE)
    stated = [int(cell.replace(",", "")) for cell in line[1].split("|")]
    assert counted[:3] == stated[:3], f"docs/guides/gpu.md should say {counted}"
    assert counted[3:] == pytest.approx(stated[3:], rel=0.1), f"docs/guides/gpu.md should say {counted}"
