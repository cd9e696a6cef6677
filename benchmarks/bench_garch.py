"""Rolling GARCH(1,1) fits on real daily returns, on one thread. A refit takes in 21 new days and includes the cold
starts that compete with the warm one. arch starts from its own fit of 21 days before, on the same windows."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import limits
from benchmarks.measure import Figure, best_seconds, shared_file
from tests.reference.arch_peer import peer_model
from tickcast.engine.arrays import Floats
from tickcast.engine.checks import frames
from tickcast.engine.config import PipelineConfig
from tickcast.engine.counts import Counts
from tickcast.engine.device import CPU, Device
from tickcast.engine.experts.garch.bank import Bank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.features import Panel
from tickcast.engine.kernels import garch_layout as at
from tickcast.engine.kernels.cpu import garch_likelihood
from tickcast.engine.pipeline import Pipeline

TITLE = "GARCH banks and single-series experts"
WINDOW, INTERVAL = 1250, 21
TIMED = 6 * INTERVAL  # a whole cycle of cold starts
FLOPS_A_DAY = 57  # in one pass for GARCH-t: the recursion 23, the density 18, the sums 13, the products under logs 3


def stock_returns() -> Floats:
    prices = pd.read_csv(shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz"), index_col=0)
    return np.ascontiguousarray(100 * np.diff(np.log(prices.dropna(axis=1).to_numpy()), axis=0))


def tick_seconds(values: Floats, device: Device = CPU, **settings: Any) -> tuple[Floats, Bank]:
    """Each tick's time for the update, the forecasts and the refits."""
    panel, times = Panel(), []
    panel.names = [f"s{number}" for number in range(values.shape[1])]
    bank, tick = Bank(GarchSettings(**settings), panel, device, Counts()), None
    for panel.values in np.ascontiguousarray(values):
        start = time.perf_counter()
        bank.update(tick)  # type: ignore[arg-type]
        bank.host_parts()
        bank.settle()
        times.append(time.perf_counter() - start)
    return np.array(times), bank


def warm_tick(values: Floats, **settings: Any) -> float:
    return float(tick_seconds(values[: WINDOW + TIMED], minimum=WINDOW, **settings)[0][WINDOW:].mean())


def against_arch(values: Floats, variance: str, distribution: str, target: int = 0) -> Figure:
    ours = min(warm_tick(values, variance=variance, distribution=distribution) for _ in range(2))
    ours, times = ours * INTERVAL / values.shape[1], []
    for column in values.T[:: values.shape[1] // 24]:
        before = peer_model(column[:WINDOW], variance, distribution).fit(disp="off", show_warning=False)
        model, start = peer_model(column[INTERVAL:][:WINDOW], variance, distribution), time.perf_counter()
        model.fit(disp="off", show_warning=False, starting_values=before.params.to_numpy())
        times.append(time.perf_counter() - start)
    ratio, work = float(np.mean(times)) / ours, f"A warm refit of 1,250 days: {variance}, {distribution}"
    goal: Any = (f"{target} times", ratio >= target) if target else ()
    return Figure(work, micro(ours), f"arch {1e3 * np.mean(times):.1f} ms", f"{ratio:.0f} times", *goal)


def lone_series(values: Floats, model: dict[str, Any]) -> Figure:
    """What a model adds to the tick of a pipeline that has only white noise."""
    events = frames(values[:, :1], ["y"])

    def replay(table: dict[str, Any]) -> Callable[[], object]:
        models = {"combined": {"kind": "white_noise"}, **table}
        return lambda: Pipeline(PipelineConfig.parse({"target": "y", "models": models})).feed(events)

    added = best_seconds(replay({"timed": model | {"report": False}}), 3) - best_seconds(replay({}), 3)
    return Figure(f"A lone series' tick, with refits: {', '.join(model.values())}", micro(added / len(events)))


def arithmetic(values: Floats) -> list[Figure]:
    _, bank = tick_seconds(values[:WINDOW, :1], minimum=WINDOW)
    work, gradient = CPU.zeros(bank.kernels.workspace_shape(WINDOW, 1)), np.empty(at.PARAMETERS)
    work[garch_likelihood.VALUE, :WINDOW] = values[:WINDOW, 0]
    arguments = (bank.table[: at.PARAMETERS, 0].copy(), 1.0, bank.limits, bank.rules, work, WINDOW, gradient)
    seconds = best_seconds(lambda: [garch_likelihood.evaluate(*arguments) for _ in range(200)]) / 200
    garch_likelihood.student_terms(0.0, 0.2, work, WINDOW)
    rate, peak = FLOPS_A_DAY * WINDOW / seconds, limits.peak_flops()
    return [
        Figure(
            "One pass for the likelihood and gradient; its recursion is sequential",
            f"{micro(seconds)}, {rate / 1e9:.0f} Gflop/s",
            f"{peak / 1e9:.0f} Gflop/s",
            f"{rate / peak:.0%} of the limit",
        ),
        Figure(
            "The t density's instructions that are on vectors; the rest are set-up and the last few days",
            f"{limits.vector_share(garch_likelihood.student_terms):.0%}",
        ),
    ]


def micro(seconds: float) -> str:
    return f"{1e6 * seconds:,.0f} µs"


def growth(work: str, large: float, small: float) -> Figure:
    return Figure(work, micro(large), micro(small), f"{large / small:.2f} times")


def run() -> list[Figure]:
    values = stock_returns()
    wide = np.tile(values[: WINDOW + TIMED], 10)[:, :3712]
    normal, student = (warm_tick(wide, distribution=name) for name in ("normal", "t"))
    long, _ = tick_seconds(np.tile(values[:, :40], (10, 1)))
    return [
        against_arch(values, "garch", "t", target=200),
        against_arch(values, "garch", "normal"),
        against_arch(values, "gjr", "skewed_t"),
        against_arch(values[:, ::4], "egarch", "t"),
        Figure("A tick of the banks alone for 7,424 densities, with refits", f"{1e3 * (normal + student):.1f} ms"),
        growth("Ten times the series: 3,712 against 371", student, warm_tick(wide[:, :371])),
        growth("Ten times the history", long[WINDOW - len(values) :].mean(), long[WINDOW : len(values)].mean()),
        *arithmetic(values),
        lone_series(values, {"kind": "garch", "distribution": "t"}),
        lone_series(values, {"kind": "garch", "variance": "gjr", "distribution": "skewed_t"}),
        lone_series(values, {"kind": "garch", "variance": "egarch", "distribution": "skewed_t"}),
        *(lone_series(values, {"kind": kind}) for kind in ("stochastic_volatility", "ewma", "historical")),
    ]
