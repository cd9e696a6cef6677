"""The demo: real prices through the live worker, over a log inside the process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickcast.config import load_config
from tickcast.connectors.memory_log import MemoryLog
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_time
from tickcast.engine.events import Data, Frame
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.positions import Position, Positions
from tickcast.engine.results import Forecast, TickResult
from tickcast.live.monitor.metrics import samples
from tickcast.live.monitor.status import WorkerStatus
from tickcast.live.services import Services
from tickcast.live.streams import Feeder
from tickcast.live.worker import Worker
from tickcast.replay.driver import Backtest
from tickcast.replay.tables import Recorder
from tickcast.state.store import CheckpointStore

TARGET = "SP500"
FIRST_DAY = "2017-12-01"
FIRST_SCORED_DAY = "2019-01-01"  # every model has a forecast by then
FIRST_PACED_DAY = "2020-01-01"
SHARES = {"AAPL": 4000, "MSFT": 2000, "AMD": 3000, "JPM": 3000, "XOM": 3500, "JNJ": 2000, "KO": -4000, TARGET: -200}
BOOK_DAYS = 250  # for which the book is held before its risk is first shown

_CONFIG = {
    "pipelines": {"index": {"preset": "index", "target": TARGET}, "book": {"preset": "book"}},
    "books": {"limits": {"main": 100_000}},
}
_CHART_WIDTH, _CHART_HEIGHT = 72, 6
_CHART_TAIL = 0.002
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_PLAIN_EIGHTHS = "  ..::::#"


def load_prices() -> list[Frame]:
    """Daily closes of the S&P 500 and 20 of its stocks. skfolio ships them; importing it would take seconds."""
    package = find_spec("skfolio")
    if package is None or package.origin is None:
        raise TickcastError(
            "The demo's prices come with skfolio, which is not installed. Run: pip install skfolio (or install "
            "tickcast with its `demo` extra)."
        )
    folder = Path(package.origin).parent / "datasets" / "data"
    tables = [pd.read_csv(folder / f"sp500_{name}.csv.gz", index_col=0) for name in ("index", "dataset")]
    prices = pd.concat(tables, axis=1).sort_index().loc[FIRST_DAY:]
    series = tuple(prices.columns)
    return [Frame(series, to_time(day), row) for day, row in zip(prices.index, prices.to_numpy(), strict=True)]


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """A first run is mostly compiling, which uses one core. So a second process fills numba's cache with a part."""
    command = [sys.executable, "-P", "-c", "from tickcast.demo import compile_late_kernels; compile_late_kernels()"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as helper:  # if it fails, the worker compiles all
        try:
            yield
        finally:
            helper.terminate()


def compile_late_kernels() -> None:
    """Runs what the worker reaches last: the GARCH fit, the clusters' filter and the book. The two share the work."""
    clusters = {"noise": {"kind": "white_noise"}, "combined": {"kind": "clusters", "inputs": ["noise"]}}
    table = {"target": TARGET, "transform": "log_return", "calibration": {"enabled": False}}  # so nothing is scored
    days = load_prices()[:300]
    for models in ({"combined": {"kind": "garch"}}, clusters):
        Pipeline(load_config(table | {"models": models}).pipelines[0]).feed(days)
    book = Pipeline(load_config("book").pipelines[0])
    book.feed([book_on(days[0]), *days[:62]])
    assert book.books
    book.books.scenarios.shares((0.01,))


def book_on(day: Frame) -> Positions:
    return Positions([Position(name, shares, currency="USD") for name, shares in SHARES.items()], day.time)


class Demo(WorkerStatus):
    """A worker's monitor that also keeps every score, and feeds that worker."""

    def __init__(self) -> None:
        self.config = load_config(_CONFIG)
        super().__init__(self.config.live.monitor, samples)
        self._recorder = Recorder(self.config.pipelines[0].levels, to_time(FIRST_SCORED_DAY))
        self._feeder = Feeder(MemoryLog(), self.config.live)
        self._done = {config.name: 0 for config in self.config.pipelines}
        self.book: Mapping[str, Any] = {}  # its latest `book_risk` message
        self._work: Future[None]

    def committed(self, pipeline: Pipeline, results: Sequence[TickResult], messages: int, seconds: float) -> None:
        super().committed(pipeline, results, messages, seconds)
        for result in () if pipeline.books else results:
            self._recorder.record(result)
        self._done[pipeline.config.name] += messages

    def books(self, name: str, summaries: Sequence[Mapping[str, Any]]) -> None:
        super().books(name, summaries)
        self.book = summaries[-1] if summaries else self.book

    @contextmanager
    def working(self) -> Iterator[None]:
        """The worker runs, on threads of its own, until the block ends."""
        log, settings = self._feeder.log, self.config.live
        with tempfile.TemporaryDirectory(prefix="tickcast-demo-") as state, ThreadPoolExecutor(1) as thread:
            worker = Worker(
                Services(log, CheckpointStore(state), settings, self, books=self.config.books), self.config.pipelines
            )
            self._work = thread.submit(worker.run)
            try:
                yield
            finally:
                worker.stop()
            self._work.result()

    def stream(self, days: Sequence[Data], on_progress: Callable[[int], None] = lambda _: None) -> None:
        """Publishes a message a day, and returns when the worker has committed them all."""
        self._feeder.publish(days)
        while (done := min(self._done.values())) < self._feeder.sent:
            if self._work.done():
                self._work.result()  # raises what stopped the worker
            on_progress(len(days) - (self._feeder.sent - done))
            time.sleep(0.02)

    def latest(self) -> Forecast:
        histories = self._status(self.config.pipelines[0].name).histories
        latest = histories[min(histories)].latest(0)
        assert latest is not None
        return latest[0]

    def scores(self) -> pd.DataFrame:
        config = self.config.pipelines[0]
        record = {"pipelines": {config.name: {"config": config.identity()}}}  # which tells inputs from benchmarks
        return Backtest.of([self._recorder.forecasts()], [self._recorder.diagnostics()], record).scores


def density_chart(forecast: Forecast, encoding: str) -> list[str]:
    """Lines of text: the density as columns, over an axis that marks the 1% and 5% VaR, the median and the 95%."""
    low, high = forecast.density.quantile([_CHART_TAIL, 1.0 - _CHART_TAIL])
    heights = np.exp(forecast.density.logpdf(np.linspace(low, high, _CHART_WIDTH)))
    eighths = np.ceil(8 * _CHART_HEIGHT * heights / heights.max()).astype(int)
    blocks = _EIGHTHS if encoding.lower().startswith("utf") else _PLAIN_EIGHTHS
    lines = ["".join(blocks[n] for n in np.clip(eighths - 8 * row, 0, 8)) for row in reversed(range(_CHART_HEIGHT))]
    summary, values, names = forecast.summary(), "", ""
    marks = {
        "VaR 1%": -summary["var_01"],
        "VaR 5%": -summary["var_05"],
        "median": summary["q50"],
        "95%": summary["q95"],
    }
    for name, value in marks.items():
        column = max(round((value - low) / (high - low) * (_CHART_WIDTH - 1)), len(names) + 1, len(values) + 1)
        values, names = f"{values:<{column}}^{value:+.2f}", f"{names:<{column}}{name}"
    return [line.rstrip() for line in (*lines, values, names)]
