"""Made-up prices, and small pipelines of books."""

from dataclasses import replace

import numpy as np
import pandas as pd

import tickcast
from tests.support.live import Rig, values_in
from tests.support.monitoring import worker_with
from tickcast.config import load_config
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.events import Frame
from tickcast.engine.positions import Position, Positions
from tickcast.engine.risk.books import measuring
from tickcast.live.runner import Runner

COVARIANCE = np.array([[1.0, 0.9, 0.2, 0.0], [0.9, 2.25, 0.3, 0.0], [0.2, 0.3, 0.64, 0.0], [0.0, 0.0, 0.0, 0.25]]) / 1e4
# A short window, one horizon, and equal weights in place of the M-Filter.
QUICK = {
    "horizons": [1],
    "clock.window": 250,
    "clock.minimum": 30,
    "models.historical": False,
    "models.riskmetrics": False,
    "models.combined": {"kind": "pool", "method": "equal", "inputs": ["own_pnl", "top_down", "bottom_up"]},
}


def made_up_prices(days=120, seed=0):
    """A, B, C and EURUSD, whose returns are Normal with COVARIANCE."""
    returns = np.random.default_rng(seed).multivariate_normal(np.zeros(4), COVARIANCE, days, method="cholesky")
    prices = np.cumprod(1 + returns, axis=0) * [100.0, 50.0, 20.0, 1.1]
    return pd.DataFrame(prices, pd.bdate_range("2020-01-01", periods=days, name="date"), ["A", "B", "C", "EURUSD"])


def frames(prices):
    return [Frame(tuple(prices), day, row) for day, row in zip(prices.index, prices.to_numpy(), strict=True)]


def holding(day, book="", *, is_trade=False, measure="quantity", **amounts):
    return Positions([Position(name, size, measure) for name, size in amounts.items()], day, book, is_trade=is_trade)


def fed(prices, *positions, settings=QUICK):
    """A pipeline that has had the positions, and then the prices."""
    pipeline = tickcast.create_pipeline("book", settings=settings, device="cpu")
    pipeline.feed([*positions, *frames(prices), tickcast.Idle()])
    return pipeline


def risks(pipeline):
    """By book, with every change of positions."""
    return {risk.book: risk for risk in measuring.latest(pipeline.books)}


class BookRig(Rig):
    """A live pipeline of one book with a limit, and a monitor that keeps what it is told."""

    def __init__(self, folder):
        self.loaded = load_config("book", None, QUICK | {"books.limits.main": 400})
        self.monitor = worker_with()
        super().__init__(folder, self.loaded.pipelines[0])

    def new_runner(self):
        return Runner(replace(self.services, books=self.loaded.books, monitor=self.monitor), self.config)

    def after(self, *events):
        """The messages about books that they bring."""
        had = len(values_in(self.log, self.topics.risk))
        if events:
            self.send(events)
        self.run()
        return [one for one in map(unpack, values_in(self.log, self.topics.risk)[had:]) if one["type"] != "risk"]
