"""The presets `gdp`, `macro` and `inflation` on the files as published, and vintages through Kafka."""

import threading
from functools import cache

import numpy as np
import pandas as pd

import tickcast
from tests.support.live import Reports, expected, published, values_in, wait_for
from tests.support.vintages import altered
from tickcast.config import load_config
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.engine.base.times import to_time
from tickcast.engine.events import Idle
from tickcast.engine.models.checks import fingerprint
from tickcast.live.services import Services
from tickcast.live.streams import Feeder
from tickcast.live.worker import Worker
from tickcast.state.store import CheckpointStore

WORKBOOKS = ("ROUTPUTQvQd", "iptMvMd", "employMvMd", "cumMvMd")


def workbooks(shared):
    return [shared / f"data/macro/{name}.xlsx" for name in WORKBOOKS]


@cache
def vintages(shared):
    return list(tickcast.read_events(workbooks(shared)))


def crisis(shared, start="2008-07-01", end="2009-07-01"):
    return [one for one in vintages(shared) if to_time(start) < one.known_at < to_time(end)]


def test_gdp_meets_its_target_and_recovers_from_2020(shared, cli, tmp_path):
    cli("replay", "gdp", *workbooks(shared), "--from", "1985-04-01", "--set", "horizons=[0]", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "forecasts.csv")
    assert not table.duplicated(["model", "origin"]).any()
    assert np.isfinite(table[["mean", "sd", "q01", "q99"]]).all(axis=None)
    assert np.isfinite(table.dropna(subset="actual")[["log_score", "crps"]]).all(axis=None)
    last = table.groupby(["model", "outcome_time"]).last()
    combined, scored = last.loc["combined"], slice("1985-04-01", "2013-04-01")
    assert combined["crps"][scored].count() == 113
    assert combined["crps"][scored].mean() <= 0.230 < last.loc["ar", "crps"][scored].mean()
    assert 0.85 <= combined["pit"][scored].between(0.05, 0.95).mean() <= 0.95
    news = pd.read_csv(tmp_path / "news.csv")
    assert set(news.dropna()["series"]) == {"ROUTPUT", "IPT", "EMPLOY", "CUM"}
    path = table[table["model"] == "combined"].set_index("origin")
    changes = path.groupby("outcome_time")["mean"].diff().dropna()
    np.testing.assert_allclose(news.groupby("origin")["effect"].sum()[changes.index], changes, atol=1e-9)
    width = combined["q95"] - combined["q05"]
    usual = width[:"2019-10-01"].median()
    assert width["2020-04-01"] > 5 * usual
    assert width["2021-01-01":].max() < 2.5 * usual
    assert width.iloc[-1] < 1.5 * usual


def test_every_model_and_horizon_stays_finite_through_2020(shared):
    results = tickcast.create_pipeline("gdp").feed(crisis(shared, "2020-02-01", "2021-06-01"))
    scores = [score for result in results for score in result.scores]
    assert {score.forecast.horizon for score in scores} == {-1, 0, 1, 2, 3}  # 4 is still to be scored
    assert np.isfinite([[score.log_score, score.crps, *score.forecast.summary_values()] for score in scores]).all()


def test_altering_a_later_vintage_changes_no_earlier_forecast(shared):
    events, cut = crisis(shared), to_time("2009-02-15")
    other = altered(events, lambda one: one.values ** (1 + (one.known_at == cut)))
    plain, changed = (tickcast.create_pipeline("gdp").feed(run) for run in (events, other))
    first = [result.time for result in plain].index(cut)
    assert fingerprint(plain[:first]) == fingerprint(changed[:first]) != []
    assert fingerprint(plain[first : first + 1]) != fingerprint(changed[first : first + 1])


def test_alfred_with_a_survey_says_that_the_survey_is_not_real_time(shared):
    files = [shared / "data/macro" / name for name in ("alfred_GDPC1_vintages.txt", "CFNAI.csv")]
    backtest = tickcast.backtest("gdp", files, target="GDPC1", until="1993-12-31")
    assert any("NOT REAL-TIME" in note and "CFNAI" in note for note in backtest.record["notes"])
    assert set(backtest.scores["model"]) == {"combined", "activity", "trend", "ar", "random_walk"}


def test_until_publishes_no_value_whose_lag_has_not_passed():
    quarters = pd.date_range("2000-01-01", "2012-10-01", freq="QS")
    gdp = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0.005, 0.005, 52).cumsum()), quarters, name="GDP")
    whole = tickcast.backtest("gdp", gdp, target="GDP").forecasts
    then = tickcast.forecast("gdp", gdp, target="GDP", until="2011-05-10")  # 2011Q1 comes out on 31 May
    origin = whole.loc[whole["origin"] <= "2011-05-10", "origin"].max()
    assert set(then["origin"]) == {origin}
    assert then["mean"].tolist() == whole.query("model == 'combined' and origin == @origin")["mean"].tolist()


def test_macro_scores_four_targets_beside_the_benchmarks(shared):
    files = [shared / "data/macro" / name for name in ("fred_qd_2025.csv", "USREC.csv")]
    backtest = tickcast.backtest("macro", files, start="1985-01-01", settings={"horizons": [1, 5]})
    units = ["growth, %", "change in growth, percentage points", "growth, %", "change in TB3MS"]
    assert backtest.latest["units"].tolist()[::2] == units
    crps = backtest.scores.pivot(index=["pipeline", "horizon"], columns="model", values="crps")
    assert list(crps.index.levels[0]) == ["macro/GDPC1", "macro/GDPCTPI", "macro/PAYEMS", "macro/TB3MS"]
    assert list(crps) == ["ar", "ar_moving", "clusters", "combined", "dma", "factors"]
    assert (crps["combined"] < 1.15 * crps["ar"]).all()
    next_quarter = backtest.forecasts.query("horizon == 1").dropna(subset="actual")
    calm, late = next_quarter.query("outcome_time < '2020'"), next_quarter.query("outcome_time >= '2022'")
    logs, crps = calm.pivot_table("log_score", "pipeline", "model"), late.pivot_table("crps", "pipeline", "model")
    gains = logs["combined"] - logs["ar"]
    assert gains.mean() >= 0.25 and gains.min() >= 0.12
    inside = calm["pit"].between(0.05, 0.95)[calm["model"] == "combined"].groupby(calm["pipeline"]).mean()
    assert inside.between(0.85, 0.95).all()
    assert (crps[["combined", "dma"]].max(axis=1) < 1.15 * crps["ar"]).all()
    rows = backtest.diagnostics.query("pipeline == 'macro/GDPC1' and horizon == 1 and name == 'probability_negative'")
    chance = rows.set_index("origin")["value"]
    assert chance["2008-10-01"] > 2 * chance.median() > 0.0


def made_up_economy():
    """Quarterly `BIP`, and four monthly series in their own units, of which `noise` says nothing."""
    random, months = np.random.default_rng(0), pd.date_range("2008-01", "2019-11", freq="MS")
    cycle = np.convolve(random.normal(size=months.size + 5), 0.7 ** np.arange(6), "valid")
    shocks = random.normal(size=(5, months.size))
    columns = {
        "survey": 50.0 + 3.0 * cycle + shocks[0],
        "output": 100.0 * np.exp((0.5 + cycle + shocks[1]).cumsum() / 200.0),
        "sales": cycle + shocks[2],
        "noise": shocks[3],
        "flat": 1.0,
    }
    level = pd.Series(np.exp((0.1 + 0.2 * cycle + 0.1 * shocks[4]).cumsum() / 100.0), months)
    return pd.DataFrame(columns, months).assign(BIP=level.resample("QS").mean()[:-1])


def test_gdp_uses_another_countrys_indicators_and_says_how(tmp_path):
    settings = {"horizons": [-1, 0], "clock.lags.survey": "1d", "models.production.replications": 56}
    backtest = tickcast.backtest("gdp", made_up_economy(), target="BIP", settings=settings)
    crps = backtest.scores.query("horizon == 0").set_index("model")["crps"]
    assert crps[["combined", "factors", "dma", "others"]].max() < 0.85 * crps["ar"]
    notes = " ".join(backtest.record["notes"])
    for said in ("survey (none, lag 1d)", "output (log_return, lag 45d)", "does not use flat: it never moves"):
        assert said in notes
    sizes = backtest.news["effect"].abs().groupby(backtest.news["series"]).sum()
    assert sizes["noise"] < 0.3 * sizes["survey"]
    backtest.write(tmp_path)
    page, mean = (tmp_path / "report.html").read_text(), backtest.latest["mean"].iloc[0]
    assert f"or {100 * np.expm1(mean / 25):.1f}% at an annual rate" in page
    assert page.index("Nowcast of BIP") < page.index("What moved it, by series") < page.index("Verdict")


def test_inflation_finds_the_predictor_that_matters():
    random, quarters = np.random.default_rng(0), pd.date_range("1980-01", periods=140, freq="QS")
    wages, noise, shocks = random.normal(size=(3, quarters.size))
    inflation = 2.0 + np.append(0.0, wages[:-1]) + 0.5 * shocks
    levels = {"prices": np.exp(inflation.cumsum() / 400.0), "wages": np.exp((wages + 3.0).cumsum() / 100.0)}
    table = pd.DataFrame(levels | {"noise": noise}, quarters)
    backtest = tickcast.backtest("inflation", table, target="prices", start="2000-01-01", settings={"horizons": [1]})
    scores = backtest.scores.set_index("model")["log_score"]
    assert scores["combined"] > scores[["ar", "local_level"]].max() + 0.3
    last = backtest.diagnostics.query("model == 'combined'").groupby("name")["value"].last().filter(like="inclusion/")
    assert list(last.index) == ["inclusion/noise|stationary", "inclusion/wages|stationary"]
    assert last.iloc[0] < 0.7 < 0.95 < last.iloc[1]


def test_inflation_takes_its_own_predictors_from_a_panel_that_is_too_large():
    columns = ["prices", "UNRATE", *(f"x{number}" for number in range(15))]
    values = np.exp(np.random.default_rng(0).normal(size=(50, len(columns))).cumsum(axis=0) / 100.0)
    table = pd.DataFrame(values, pd.date_range("1980-01", periods=50, freq="QS"), columns)
    record = tickcast.backtest("inflation", table, target="prices", settings={"horizons": [1]}).record
    assert record["pipelines"]["inflation"]["config"]["models.combined.optional"] == ["UNRATE?"]
    assert any("The predictors are UNRATE." in note for note in record["notes"])


def test_vintages_through_kafka_give_the_replays_forecasts(shared, broker, tmp_path):
    config = load_config("gdp", overrides={"live.prefix": "vintages", "live.idle": "2s"})
    events, topics, log = crisis(shared), config.live.topics, KafkaLog(broker.address)
    wanted = expected(config.pipelines[0], [*events, Idle()], config.live)
    log.create(topics.to_create())
    Feeder(log, config.live).publish(events)
    worker = Worker(Services(log, CheckpointStore(tmp_path), config.live, Reports()), config.pipelines)
    thread = threading.Thread(target=worker.run)
    thread.start()
    try:
        wait_for(lambda: len(values_in(log, topics.forecasts)) >= len(wanted[topics.forecasts]))
    finally:
        worker.stop()
        thread.join()
    assert wanted[topics.scores]
    assert published(log, config.live) == wanted
