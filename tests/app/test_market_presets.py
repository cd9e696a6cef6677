"""The presets keep their accuracy on the real data."""

import pandas as pd
import pytest

import tickcast


@pytest.fixture(scope="module")
def predictors(shared):
    return pd.read_csv(shared / "data/volatility/spx_rv_predictors.csv", index_col=0, parse_dates=True)


def test_volatility_beats_a_fixed_har_at_every_horizon(predictors):
    run = tickcast.backtest("volatility", predictors, target="rv5", start="2007-01-03", until="2012-12-31")
    scores = run.scores.pivot(index="horizon", columns="model", values="log_score")
    assert (scores["combined"] > scores["har"]).all()
    for horizon, floor in {1: -0.865, 5: -1.125, 22: -1.405}.items():
        assert scores["combined"][horizon] > floor > scores["har"][horizon]


def test_risk_beats_t_garch_in_both_crises(predictors):
    run = tickcast.backtest("risk", predictors, target="spx_close", start="2007-01-01", settings={"horizons": [1]})
    scores = run.forecasts.dropna(subset="actual").pivot(index="outcome_time", columns="model", values="log_score")
    gain = scores["combined"] - scores["garch_t"]
    assert gain["2019":].mean() > 0.05
    assert gain["2007":"2009"].mean() > 0.03


def test_returns_beats_t_garch_and_passes_kupiecs_test_on_a_sample_of_stocks(shared):
    panel = pd.read_csv(shared / "data/equity/sp500_2010_2021_yahoo.csv.gz", index_col=0, parse_dates=True)
    scores = tickcast.backtest("returns", panel["2014":].iloc[:, 1::50].copy(), target="*", start="2019-01-02").scores
    ours, theirs = (scores[scores["model"] == name].set_index("pipeline") for name in ("combined", "garch_t"))
    assert (ours["log_score"] > theirs["log_score"]).mean() >= 0.8
    assert (ours[["kupiec_p_01", "kupiec_p_05"]] > 0.05).to_numpy().mean() >= 0.95
