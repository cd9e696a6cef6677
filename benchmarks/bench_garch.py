"""Rolling GARCH(1,1) fits on real daily returns, on one thread. A refit takes in 21 new days and includes the cold
starts that compete with the warm one. arch starts from its own fit of 21 days before, on the same windows."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import limits
from benchmarks.measure import Figure, best_seconds, duration, growth, in_turns, shared_file
from tests.reference.arch_peer import peer_model
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.config import PipelineConfig
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.features.series import Panel
from tickcast.engine.kernels.cpu.garch_likelihood import VALUE, evaluate, student_terms
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline

TITLE = "GARCH banks and single-series experts"
WINDOW, INTERVAL = 1250, 21
TIMED = 6 * INTERVAL  # a whole cycle of cold starts
DENSITY_FLOPS = 18  # for one day of GARCH-t
PASS_FLOPS = DENSITY_FLOPS + 23 + 13 + 2  # with the recursion, the sums, and the products under the logs


def stock_returns() -> Floats:
    prices = pd.read_csv(shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz"), index_col=0)
    return np.ascontiguousarray(100 * np.diff(np.log(prices.dropna(axis=1).to_numpy()), axis=0))


def new_bank(series: int, device: Device = CPU, **settings: Any) -> tuple[Callable[[Floats], None], GarchBank]:
    """A bank, after the function that gives it a tick: the update, the forecasts and the refits."""
    panel = Panel()
    panel.names = [f"s{number}" for number in range(series)]
    bank = GarchBank(GarchSettings(**settings), panel, device, Counts())

    def tick(day: Floats) -> None:
        panel.values = day
        bank.update(None)  # type: ignore[arg-type]
        bank.host_components()
        bank.settle()

    return tick, bank


def tick_seconds(values: Floats, device: Device = CPU, **settings: Any) -> tuple[Floats, GarchBank]:
    (tick, bank), times = new_bank(values.shape[1], device, **settings), []
    for day in np.ascontiguousarray(values):
        start = time.perf_counter()
        tick(day)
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
    return Figure(work, duration(ours), f"arch {1e3 * np.mean(times):.1f} ms", f"{ratio:.0f} times", *goal)


def peaks_found(values: Floats, variance: str, distribution: str) -> Figure:
    """Each series' rolling fit as it stands after a cycle of cold starts, against arch's fit of the same window."""
    (tick, bank), fits = new_bank(values.shape[1], minimum=WINDOW, variance=variance, distribution=distribution), {}
    for day in np.ascontiguousarray(values[: WINDOW + TIMED]):
        before = bank.table[at.LOG_LIKELIHOOD].copy()
        tick(day)
        for series in np.flatnonzero(bank.table[at.LOG_LIKELIHOOD] != before) if before.size else ():
            fits[series] = np.roll(bank.history[series], -int(bank.table[at.COUNT, series]))
    peers = (peer_model(fits[i], variance, distribution).fit(disp="off", show_warning=False) for i in sorted(fits))
    gaps = bank.table[at.LOG_LIKELIHOOD, sorted(fits)] - [peer.loglikelihood for peer in peers]
    work = (
        f"Of {gaps.size} rolling fits, those whose log likelihood beats the other's by 0.01: {variance}, {distribution}"
    )
    return Figure(work, f"{(gaps > 0.01).sum()}", f"arch {(gaps < -0.01).sum()}", f"at worst {-gaps.min():.1f} below")


def lone_series(values: Floats, **model: str) -> Figure:
    events = frames(values[:, :1], ["y"])

    def tick(table: dict[str, str]) -> float:
        config = PipelineConfig.parse({"target": "y", "models": {"combined": table}})
        return best_seconds(lambda: Pipeline(config).feed(events), 2) / len(events)

    work = f"A pipeline's whole tick for one series, with refits: {', '.join(model.values())}"
    return Figure(work, duration(tick(model)), f"white noise {duration(tick({'kind': 'white_noise'}))}")


def arithmetic(values: Floats) -> list[Figure]:
    _, bank = tick_seconds(values[:WINDOW, :1], minimum=WINDOW)
    work, gradient = CPU.zeros(bank.kernels.workspace_shape(WINDOW, 1)), np.empty(at.PARAMETERS)
    work[VALUE, :WINDOW] = values[:WINDOW, 0]
    arguments = (bank.table[: at.PARAMETERS, 0].copy(), 1.0, bank.limits, bank.params, work, WINDOW, gradient)
    whole = "A pass for the likelihood and gradient; its recursion is sequential"
    return [
        limits.vectorised(whole, PASS_FLOPS * WINDOW, evaluate, *arguments),
        limits.vectorised("Its t density alone", DENSITY_FLOPS * WINDOW, student_terms, 0.0, 0.2, work, WINDOW),
    ]


def refit_cycle(values: Floats, history: int = WINDOW + INTERVAL) -> Callable[[], object]:
    """The next ticks in which every series is refitted once, for a bank that has seen `history` days."""
    tick, days = new_bank(values.shape[1], minimum=WINDOW)[0], itertools.cycle(np.ascontiguousarray(values))
    for day in itertools.islice(days, history):
        tick(day)
    return lambda: [tick(day) for day in itertools.islice(days, INTERVAL)]


def by_size(values: Floats) -> list[Figure]:
    """The returns repeat, so that each pair of banks fits the same windows."""
    few, days = values[:, :371], len(values)
    wide = in_turns(refit_cycle(np.tile(few, 10)), refit_cycle(few), rounds=12, seconds=0.0)
    long = in_turns(refit_cycle(few, 10 * days), refit_cycle(few, days), rounds=24, seconds=0.0)
    return [
        growth("Ten times the series: 3,710 against 371", *np.divide(wide, INTERVAL), "linear"),
        growth("Ten times the history", *np.divide(long, INTERVAL), "flat"),
    ]


def run() -> list[Figure]:
    values = stock_returns()
    wide = np.tile(values[: WINDOW + TIMED], 10)[:, :3712]
    normal, student = (warm_tick(wide, distribution=name) for name in ("normal", "t"))
    return [
        against_arch(values, "garch", "t", target=200),
        against_arch(values, "garch", "normal"),
        against_arch(values, "gjr", "skewed_t"),
        against_arch(values[:, ::4], "egarch", "t"),
        peaks_found(values, "garch", "normal"),
        peaks_found(values, "garch", "t"),
        peaks_found(values, "gjr", "t"),
        Figure("A tick of the banks alone for 7,424 densities, with refits", f"{1e3 * (normal + student):.1f} ms"),
        *by_size(values),
        *arithmetic(values),
        lone_series(values, kind="garch", distribution="t"),
        lone_series(values, kind="garch", variance="gjr", distribution="skewed_t"),
        lone_series(values, kind="garch", variance="egarch", distribution="skewed_t"),
        *(lone_series(values, kind=kind) for kind in ("stochastic_volatility", "ewma", "historical")),
    ]
