import numpy as np
import pandas as pd
import pytest

from tests.replay.examples import SHOCKS, forecast_table
from tickcast.replay.evaluation.contest import contests
from tickcast.replay.latest import latest_forecasts
from tickcast.replay.report.diagnostics import diagnostics_sections
from tickcast.replay.report.forward import forward_fan
from tickcast.replay.report.gains import cumulative_chart
from tickcast.replay.report.outcomes import fan_chart
from tickcast.replay.report.plotting import Detail
from tickcast.replay.subject import Subject

CONFIG = {"name": "small", "target": ["y"], "transform": "log_return", "cumulative": False, "levels": [0.01, 0.05]}


def subject(**config):
    return Subject("small", CONFIG | {"clock.kind": "period", "clock.period": "1d"} | config, [])


def traces(view):
    return {trace["name"]: trace for trace in view["data"]}


def with_crisis(**sds):
    return next(contests(forecast_table(np.where(np.arange(300) == 100, -40.0, SHOCKS[:300]), **sds)))


def test_a_crisis_does_not_flatten_the_fan():
    close, whole = fan_chart(with_crisis(combined=1.0).entries["combined"], subject(), Detail()).views.values()
    assert -5 < close["layout"]["yaxis"]["range"][0] < -2.4 and "range" not in whole["layout"]["yaxis"]
    assert traces(close)["off the scale"]["text"] == ["-40"]
    calm = next(contests(forecast_table(SHOCKS[:300], combined=1.0))).entries["combined"]
    assert list(fan_chart(calm, subject(), Detail()).views) == ["Whole period"]


def test_neither_a_crisis_nor_a_hopeless_benchmark_flattens_the_gains():
    contest = with_crisis(combined=1.0, near=1.1, far=1.15, hopeless=0.1)
    views = cumulative_chart(contest, subject(), True, Detail()).views
    assert list(views)[:2] == ["Log score, without 1970-04-12", "Log score"]
    calm, whole = (traces(view) for view in list(views.values())[:2])
    assert [name for name, trace in calm.items() if "visible" in trace] == ["hopeless"]
    assert abs(calm["near"]["y"]).max() < 10 and whole["near"]["y"][-1] < -100


def test_the_fan_runs_forward_over_every_horizon():
    once = forecast_table(SHOCKS[:30], combined=1.0)
    latest = pd.concat(latest_forecasts(once, {}).assign(horizon=step, q95=step**0.5) for step in (1, 4, 9))
    view = forward_fan(once, latest, subject(cumulative=True), True)
    band = traces(view)["90% interval"]
    assert (band["x"].tolist(), band["y"].tolist()) == ([0, 1, 4, 9], [0, 1, 2, 3])
    assert traces(view)["outcome"]["y"][-1] == SHOCKS[28]  # the last that was known at the origin
    assert view["layout"]["xaxis"]["ticktext"][0] == "+9 days"


@pytest.mark.parametrize(
    ("period", "names"),
    [
        ("1q", ("2024Q1", "2 quarters ahead", "2024Q3")),
        ("1mo", ("2024-01", "2 months ahead", "2024-03")),
        ("1d", ("2024-01-01", "2 days ahead", "")),
        ("5m", ("2024-01-01", "10 minutes ahead", "")),
    ],
)
def test_periods_and_horizons_have_their_usual_names(period, names):
    own, start = subject(**{"clock.period": period}), pd.Timestamp("2024-01-01")
    assert (own.period_name(start), own.ahead(2), own.outcome_name(start, 2)) == names


def test_clusters_have_plain_names():
    config = {"models.combined.clusters.stocks": 2, "models.combined.clusters.bank": 7}
    config |= {"models.stocks.kind": "garch", "models.stocks.distribution": "normal"}
    names = ["weight/bank:3", "weight/stocks:1", "weight/stocks:2"]
    rows = pd.DataFrame({"model": "combined", "origin": pd.Timestamp("2024-01-01"), "name": names, "value": 0.3})
    [chart] = diagnostics_sections(rows, rows, subject(**config), Detail())[0].blocks
    assert list(traces(chart.views[""])) == [
        "bank: cluster 3 of 7",
        "stocks: low volatility",
        "stocks: high volatility",
    ]
