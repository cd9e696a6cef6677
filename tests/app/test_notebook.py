"""One call from a notebook: kinds as configs, data fed as it is, and what a result can show."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch import arch_model
from scipy import signal

import tickcast
from tickcast import TickcastError, TickcastWarning

RANDOM = np.random.default_rng(3)
DAYS = pd.bdate_range("2020-01-01", periods=300)
X = pd.DataFrame(RANDOM.normal(size=(300, 2)), DAYS, ["signal", "noise"])
Y = (2.0 * X["signal"].shift(fill_value=0.0) + 0.5 * RANDOM.normal(size=300)).rename("y")
NOISE = {"warm_up": 2}


def last(result, model="combined"):
    rows = result.parameters.query("model == @model")
    return rows[rows["origin"] == rows["origin"].max()].set_index("name")["value"]


@pytest.fixture(scope="module")
def returns():
    process = arch_model(None, o=1, dist="t")
    process.distribution._generator = np.random.default_rng(1)
    return 3.0 * process.simulate([0.05, 0.05, 0.04, 0.15, 0.85, 7.0], 1000)["data"].to_numpy()


@pytest.mark.parametrize("variance", ["garch", "gjr", "egarch"])
def test_garch_parameters_give_the_same_forecast_in_arch(returns, variance):
    result = tickcast.backtest("garch", returns, settings={"variance": variance, "largest_shock": 50})
    found = last(result)[["mu", "omega", "alpha", *["gamma"] * (variance != "garch"), "beta", "nu"]]
    peer = arch_model(returns, vol="EGARCH" if variance == "egarch" else "GARCH", o=int(variance != "garch"), dist="t")
    fixed = peer.fix(found.to_numpy())
    assert fixed.forecast().variance.iloc[-1, 0] ** 0.5 == pytest.approx(result.latest["sd"][0], rel=1e-4)
    assert fixed.loglikelihood > peer.fit(disp="off").loglikelihood - 2.0
    assert list(result.parameters) == ["pipeline", "model", "origin", "name", "value"]
    assert set(result.parameters["origin"]) == set(result.forecasts["origin"])
    assert "up to row 999" in result.summary()
    assert "Backtest from row 251 to row 999" in result.summary()


def test_parameters_rest_on_the_past_alone_and_outlive_a_change_to_the_data():
    data = Y.copy()
    whole, part = tickcast.backtest("white_noise", data), tickcast.backtest("white_noise", data, until=DAYS[99])
    data[:] = 0.0
    assert last(part)["mu"] == pytest.approx(Y[:100].mean())
    pd.testing.assert_frame_equal(whole.parameters.query("origin <= @DAYS[99]").reset_index(drop=True), part.parameters)


def test_every_model_of_a_preset_has_parameters_for_every_target():
    prices = 100 * np.exp(X.cumsum() / 100)
    result = tickcast.backtest("returns", prices, target="*", settings={"horizons": [1, 2]}, start=DAYS[-5])
    models = result.record["pipelines"]["returns"]["config"]
    expected = {key.split(".")[1] for key in models if key.startswith("models.")}
    assert result.parameters.groupby("pipeline")["model"].agg(set).tolist() == [expected, expected]
    weights = result.parameters[result.parameters["name"].str.match(r"weight/.*\[h=2\]")]
    np.testing.assert_allclose(weights.groupby(["pipeline", "model", "origin"])["value"].sum(), 1.0)
    with pytest.raises(TickcastError, match="name one"):
        result.plot()
    assert "noise" in result.plot(target="noise").layout.title.text


@pytest.mark.parametrize(
    ("data", "target", "useful"),
    [
        (X.assign(y=Y), "y", "signal"),
        ([Y, X], None, "signal"),
        ([Y.to_numpy(), X], None, "signal"),
        ([Y.to_numpy(), X.to_numpy()], None, "column_1"),
    ],
)
def test_dma_takes_every_other_series(data, target, useful):
    found = last(tickcast.backtest("dma", data, target=target))
    assert found[f"inclusion/{useful}"] > 0.99
    assert found[f"coefficient/{useful}"] == pytest.approx(2.0, abs=0.15)
    assert sum(name.startswith("inclusion/") for name in found.index) == 2


def test_a_nowcast_and_an_autoregression_find_the_coefficient_on_the_last_value():
    level = pd.Series(signal.lfilter([1.0], [1.0, -0.7], 3.0 + X["noise"]), name="y")
    found = last(tickcast.backtest("bayesian_ar", level))
    phi, const = np.polyfit(level[:-1], level[1:], 1)
    assert [found["phi"], found["const"]] == pytest.approx([phi, const], rel=1e-3)
    quarters = level[-80:].set_axis(pd.period_range("2000Q1", periods=80, freq="Q"))
    months = X["signal"][:240].set_axis(pd.period_range("2000-01", periods=240, freq="M"))
    found = last(tickcast.backtest("midas", [quarters, months]))
    assert found["ar/1/signal"] == pytest.approx(0.7, abs=0.2)


def test_the_wildcard_takes_steps_and_leaves_out_what_is_named():
    settings = {"always": ["noise"], "optional": ["* | diff(2)"]}
    config = tickcast.backtest("dma", [Y, X], settings=settings).record["pipelines"]["dma"]["config"]
    assert config["models.combined.optional"] == ["signal | diff(2)"]
    with pytest.raises(TickcastError, match="List them by name"):
        tickcast.create_pipeline("dma", target="y")


def test_a_difference_is_taken_unless_a_series_has_that_name():
    def mean(data):
        return tickcast.forecast("dma", [Y, data], settings={"optional": ["signal - noise"]})["mean"][0]

    assert mean(X) == mean((X["signal"] - X["noise"]).rename("signal - noise"))
    with pytest.raises(TickcastError, match="no series 'noise'"):
        mean(X[["signal"]])


@pytest.mark.parametrize("method", ["optimal", "crps"])
def test_a_pool_of_point_forecasts_wide_or_long(method):
    wide = pd.DataFrame({"y": Y, "a good one": 2.0 * X["signal"].shift(), "poor": X["noise"].shift()})
    wide.loc[DAYS[-1], "y"] = np.nan
    result = tickcast.backtest("pool", wide, target="y", settings={"method": method})
    assert last(result)["weight/a_good_one"] > 0.9
    assert last(result, "a_good_one")["rmse"] == pytest.approx(0.5, rel=0.2)
    assert result.latest["origin"][0] == DAYS[-2]
    made = wide.drop(columns="y").shift(-1).rename_axis("origin").reset_index()
    long = made.melt("origin", var_name="expert", value_name="point").dropna().assign(series="y", horizon=1)
    again = tickcast.forecast("pool", [wide["y"], long], settings={"method": method})
    pd.testing.assert_frame_equal(again, result.latest)


def test_forecasts_in_the_wrong_rows_are_named():
    with pytest.warns(TickcastWarning, match="next row's outcome"):
        tickcast.backtest("pool", [Y, 2.0 * X])
    with pytest.raises(TickcastError, match="equals the outcome"):
        tickcast.backtest("pool", [Y, X.assign(last=Y)])
    with pytest.raises(TickcastError, match="no forecasts to combine"):
        tickcast.backtest("pool", Y)


def test_prices_given_to_a_model_of_returns_get_a_warning():
    with pytest.warns(TickcastWarning, match="wanders like a price"):
        tickcast.backtest("ewma", 100.0 + X["noise"].cumsum())


@pytest.mark.parametrize(
    "pieces",
    [
        [Y[:100], Y[100:].to_frame()],
        [Y.to_numpy()[:100], Y.to_numpy()[100:]],
        [Y.tolist()[:100], Y.tolist()[100:]],
        [Y.reset_index(drop=True)[:100], Y.reset_index(drop=True)],
        [pl.from_pandas(Y.rename_axis("date").reset_index())],
        [[Y, X]],
    ],
)
def test_feed_takes_data(pieces):
    pipeline = tickcast.create_pipeline("white_noise", target="y", settings=NOISE)
    ticks = [tick for piece in pieces for tick in pipeline.feed(piece)]
    assert len(ticks) == 300
    assert ticks[-1].forecasts[0].density.mean == pytest.approx(Y.mean())


def test_a_result_shows_itself():
    result = tickcast.backtest("white_noise", Y.rename("<y>"), settings={"horizons": [1, 3]})
    assert repr(result.summary()).startswith("Forecast of <y>")
    assert "&lt;y&gt;" in result._repr_html_()
    median = next(trace for trace in result.plot().data if trace.name == "median")
    np.testing.assert_array_equal(median.y, result.latest["q50"])
    outcomes = next(trace for trace in result.plot("history", horizon=3).data if trace.name == "outcome")
    assert outcomes.y[-1] == Y.iloc[-1]
    assert [trace.name for trace in result.plot("parameters").data] == ["mu", "sigma"]
    for mistake in ({"what": "fan"}, {"target": "z"}, {"model": "z"}, {"what": "history", "horizon": 2}):
        with pytest.raises(TickcastError):
            result.plot(**mistake)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).latest, result.latest)


def test_a_density_plots():
    whole, tail = tickcast.Density.student_t(1.0, 2.0, 5.0).plot(0.1).data
    assert np.trapezoid(whole.y, whole.x) == pytest.approx(0.998, abs=1e-3)
    assert np.trapezoid(tail.y, tail.x) == pytest.approx(0.099, abs=1e-3)
