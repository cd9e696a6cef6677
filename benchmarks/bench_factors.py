"""The dynamic factor model on FRED-MD's 126 series and GDP, 1990 to 2019: four factors with two lags, and an AR(1) for
each series. The baseline is statsmodels' DynamicFactorMQ with the same model, table and parameters.

A release adds a month to 26 series, and revises the month before. Both sides smooth the new table and split the
nowcast's change by series, on the 60 months that a pipeline keeps between fits. A refit is the starting values and two
steps of EM on 360 months; the baseline is too slow for more.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import tickcast
from benchmarks.measure import Figure, best_seconds, duration, shared_file
from tests.reference.factor_peer import frames, peer_model, peer_news, peer_results
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.times import to_time
from tickcast.engine.clocks.release.table import scaling_of, standardised
from tickcast.engine.experts.dynamic_factor.estimation import fit
from tickcast.engine.experts.dynamic_factor.model import AGGREGATION, FactorModel, Posterior
from tickcast.engine.experts.dynamic_factor.news import Release

TITLE = "Dynamic factor model"
FACTORS, LAGS, ITERATIONS, MONTHS, RELEASED = 4, 2, 2, 60, 26


def fred_table() -> Floats:
    def read(name: str) -> pd.DataFrame:
        events = list(tickcast.read_events([shared_file(f"data/macro/{name}.csv")]))
        table = pd.DataFrame([one.values for one in events], [one.time for one in events], list(events[0].series))
        return table.loc[to_time("1990-01-01") : to_time("2019-12-01")]

    monthly = read("fred_md_2024-03")
    table = np.column_stack([monthly, np.full(len(monthly), np.nan)])
    table[2::3, -1] = read("fred_qd_2025")["GDPC1"]
    return standardised(table, scaling_of(table, 10.0, 1.0), clip=True)


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def figure(work: str, ours: float, theirs: float, target: int) -> Figure:
    ratio = theirs / ours
    return Figure(work, duration(ours), duration(theirs), f"{ratio:,.0f} times", f"{target} times", ratio >= target)


def release(model: FactorModel, table: Floats) -> Figure:
    after = table[-MONTHS:].copy()
    after[-1], after[-2, RELEASED:] = np.nan, np.nan
    before = after.copy()
    before[-2] = np.nan
    before[-3, :RELEASED] += 0.1
    earlier, prior = Posterior(model, before), model.target_covariances(MONTHS)[:MONTHS]
    peer_before, (monthly, quarterly) = peer_results(model, before), frames(after)

    def ours() -> tuple[Floats, Floats]:
        return Release(before, Posterior(model, after), earlier).effects(prior)

    def theirs() -> tuple[Floats, ...]:
        return peer_news(peer_before, peer_before.apply(monthly, endog_quarterly=quarterly), MONTHS - 1)

    seconds, effects = once(theirs)
    np.testing.assert_allclose(ours(), effects, atol=1e-8)
    return figure("A release, with its news", best_seconds(ours, 20), seconds, 50)


def run() -> list[Figure]:
    table = fred_table()

    def ours() -> FactorModel:
        return fit(table, FACTORS, LAGS, AGGREGATION[3], ITERATIONS).model

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that two steps have not converged
        peer = peer_model(table, FACTORS, LAGS)
        seconds, _ = once(lambda: peer.fit(maxiter=ITERATIONS, return_params=True, disp=False))
    return [release(ours(), table), figure("A refit", best_seconds(ours), seconds, 10)]
