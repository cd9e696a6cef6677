"""A replay of books, as a user runs it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tickcast
from tests.reference import books as naive
from tests.support.books import QUICK, fed, holding, made_up_prices, risks
from tickcast import TickcastError
from tickcast.cli import build
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import encode

PRICES = made_up_prices(330)
POSITIONS = pd.DataFrame(
    {
        "book": ["x", "x", "x", "y"],
        "series": ["A", "B", "A", "C"],
        "quantity": [100, -80, 20, 900],
        "currency": [None, None, None, "EUR"],
        "group": ["long", "short", "long", None],
    }
)
MEASURES = ["var_01", "var_025", "var_05", "es_01", "es_025", "es_05"]
OPTIONS = ["--device=cpu", "--set=clock.minimum=30", "--set=horizons=[1]", "--set=models.combined.draws=200"]


def run(*arguments):
    done = CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def result():
    tests = {"windows": {"spring": ["2020-03-02", "2020-04-30"]}, "shocks": {"fall": {"A": "-10%"}}}
    settings = QUICK | {"horizons": [1, 10], "books": tests | {"contributions": "all", "limits": {"x": 10}}}
    return tickcast.backtest("book", PRICES, positions=POSITIONS, start="2021-03-01", settings=settings)


def test_contributions_add_up_to_the_published_figures(result):
    key, table = ["pipeline", "horizon", "origin"], result.books.contributions
    assert list(table.columns) == [*key, "series", "group", "value", *MEASURES]
    published = result.forecasts[result.forecasts["model"] == "combined"].set_index(key)[MEASURES]
    sums = table.groupby(key)[MEASURES].sum()
    assert len(sums) == 3 * 2 * len(PRICES["2021-03-01":])
    np.testing.assert_allclose(sums, published.loc[sums.index], rtol=1e-10)
    last = table[(table["origin"] == PRICES.index[-1]) & (table["horizon"] == 1) & (table["pipeline"] == "book/x")]
    np.testing.assert_allclose(last["value"], PRICES.iloc[-1][last["series"]] * [100, -80, 20])
    groups = result.books.groups.set_index([*key, "group"])
    by_group = groups.groupby(key).sum()
    np.testing.assert_allclose(by_group[MEASURES], published.loc[by_group.index], rtol=1e-10)
    assert (by_group["standalone_var_01"] > by_group["var_01"]).all()
    assert set(result.books.groups["group"]) == {"long", "short", "x", "y"}


def test_the_tables_survive_a_pickle(result):
    assert pickle.loads(pickle.dumps(result)).books.stress.equals(result.books.stress)


def test_stress_tests_are_todays_book_under_past_and_expected_moves(result):
    found = result.books.stress.set_index(["pipeline", "scenario"]).loc["book/total"]
    in_dollars = PRICES[["A", "B"]].assign(C=PRICES.C * PRICES.EURUSD)
    values, returns = in_dollars.iloc[-1] * [120, -80, 900], in_dollars.pct_change().dropna()
    assert found.loc["spring", "pnl"] == pytest.approx(
        values @ (in_dollars.loc["2020-04-30"] / in_dollars.loc["2020-02-28"] - 1)
    )
    daily, worst = returns @ values, found.loc["Worst 250 days"]
    assert worst["var_01"] == pytest.approx(-daily.rolling(250).quantile(0.01).min())
    year = daily[worst["start"] : worst["end"]]
    assert (len(year), worst["es_025"]) == (250, pytest.approx(-year.nsmallest(7).mean()))
    recent = PRICES.pct_change()[-250:]
    moves = -0.1 * (recent.T @ recent.A) / (recent.A @ recent.A)
    assert found.loc["fall", "pnl"] == pytest.approx(values @ [-0.1, moves.B, (1 + moves.C) * (1 + moves.EURUSD) - 1])
    assert "Lehman's failure, 2008" not in found.index


def test_the_report_opens_with_the_risk_and_then_the_evidence(result, tmp_path):
    result.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    places = [
        page.index(f">{title}<") for title in ("Value at Risk", "Contributors", "Stress tests", "Backtest", "Verdict")
    ]
    assert places == sorted(places)
    assert "Limit breached" in page
    assert f"is {result.record['books']['book/total']['risk'][0]['var_01']:,.0f}, in USD" in page


def test_a_what_if_is_the_risk_that_the_trade_would_bring_and_changes_nothing():
    pipeline = fed(PRICES[:100], holding(PRICES.index[0], A=100))
    trade = tickcast.Positions(
        [tickcast.Position("B", -90, currency="EUR", change="absolute")], PRICES.index[99], is_trade=True
    )
    before, figures = encode(Checkpoint.of(pipeline)), risks(pipeline)["main"].figures[0]
    table = tickcast.what_if(pipeline, trade)
    assert not tickcast.what_if(pipeline, {"a": -100})["after"].any()
    with pytest.raises(TickcastError, match=r"no price, or no exchange rate, for AA\. Did you mean 'A'"):
        tickcast.what_if(pipeline, {"AA": 1})
    assert encode(Checkpoint.of(pipeline)) == before
    pipeline.feed([trade])
    np.testing.assert_array_equal(table[["before", "after"]].T, [figures, risks(pipeline)["main"].figures[0]])


def test_a_daily_job_with_a_new_file_equals_one_replay_of_the_dated_books(tmp_path):
    def replay(out, *more):
        run(
            "replay",
            "book",
            tmp_path / "prices.csv",
            "--positions",
            tmp_path / "held.csv",
            "--out",
            tmp_path / out,
            *more,
            *OPTIONS,
        )
        return [(tmp_path / out / f"{name}.csv").read_text() for name in ("forecasts", "contributions")]

    days, state = PRICES.index.strftime("%Y-%m-%d"), ("--state", tmp_path / "state", "--set=books.contributions=all")
    PRICES[:50].to_csv(tmp_path / "prices.csv")
    (tmp_path / "held.csv").write_text("series,quantity\nA,100\n")
    replay("daily", *state)
    PRICES[50:52].to_csv(tmp_path / "prices.csv")
    (tmp_path / "held.csv").write_text("series,quantity\nB,70\n")
    daily = replay("daily", *state)
    PRICES[:52].to_csv(tmp_path / "prices.csv")
    (tmp_path / "held.csv").write_text(f"date,series,quantity\n{days[0]},A,100\n{days[51]},B,70\n{days[60]},C,1\n")
    assert daily == replay("whole", state[2])
    first = json.loads(run("what-if", "book", *state[:2], "--trade", "B=70", "--json", *OPTIONS[1:]))[0]
    assert first["after"] == pytest.approx(2 * first["before"])


def test_a_daily_job_warns_of_positions_that_are_newer_than_the_prices_and_of_a_split(tmp_path):
    def forecast(prices, held):
        return tickcast.forecast("book", prices, positions={"A": held}, settings=QUICK, state=tmp_path)["var_01"]

    before = forecast(PRICES[:40], 100)
    with pytest.warns(tickcast.TickcastWarning) as told:
        assert forecast(PRICES[:40], 400).equals(before)
    assert any("positions of book have changed since the last prices" in str(one.message) for one in told)
    with pytest.warns(tickcast.TickcastWarning, match=r"split that was not adjusted for: A \([-0-9]+\)\.$"):
        forecast(PRICES[40:41] / 4, 400)


def test_an_empty_book_has_no_risk_and_a_short_history_no_figure(tmp_path):
    empty = tickcast.backtest("book", PRICES[:40], positions=POSITIONS[:0], settings=QUICK)
    empty.write(tmp_path)
    assert empty.record["books"]["book"]["risk"][0]["var_01"] == 0.0
    with pytest.warns(tickcast.TickcastWarning, match="no figure for book. A book needs 30"):
        assert tickcast.backtest("book", PRICES[:20], positions={"A": 1}, settings=QUICK).books.contributions.empty


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"positions": None}, "needs its positions"),
        ({"positions": {"AA": 1, "Z": 2}}, "no series for 2 positions: AA, Z. Did you mean 'A'"),
        (
            {"positions": POSITIONS.assign(currency="JPY")},
            "no exchange rate between JPY and USD, which is needed for A",
        ),
        ({"positions": POSITIONS.assign(date="2030-01-01")}, "dated 2030-01-01, after the last prices"),
        ({"data": PRICES.assign(A=PRICES.A[40:]), "until": "2020-01-20"}, "no price above zero.*for A"),
        ({"data": PRICES[::5]}, "about every 7 days"),
        ({"config": "returns", "target": "A"}, "Positions need a pipeline of books"),
        ({"settings": {"books.shocks.x.A": -10}}, "Write a return as '-10%'"),
        ({"settings": {"books.shocks.x.Z": "1%"}}, "no series 'Z'"),
        ({"settings": {"books.limits.x": {"amount": 1, "measure": "var_10"}}}, "has no var_10"),
    ],
)
def test_what_cannot_be_valued_is_refused_with_its_cure(changes, told):
    with pytest.raises(TickcastError, match=told):
        tickcast.backtest(**{"config": "book", "data": PRICES[:10], "positions": POSITIONS} | changes)


@pytest.mark.filterwarnings("ignore::tickcast.TickcastWarning")
def test_a_book_of_four_markets_in_dollars_has_the_profit_that_pandas_finds(shared):
    def read(path):
        return pd.read_csv(shared / "data" / path, index_col=0, parse_dates=True).iloc[:, 0]

    columns = {name: read(f"markets/{name}.csv") for name in ("DAX", "NIKKEI", "GOLD", "EURUSD", "EURJPY")}
    index = pd.read_csv(shared / "data/volatility/spx_rv_predictors.csv", index_col=0, parse_dates=True)
    prices = pd.DataFrame(columns | {"SPX": index["spx_close"]}).sort_index()["2011-01-04":"2011-12-30"]
    positions = pd.DataFrame({"series": ["SPX", "DAX", "NIKKEI", "GOLD"], "quantity": [800, 100, -9000, 500]})
    positions["currency"] = ["USD", "EUR", "JPY", None]
    found = tickcast.backtest("book", prices, positions=positions, settings=QUICK | {"horizons": [1, 10]}).forecasts
    rates = {"EUR": prices.EURUSD, "JPY": prices.EURUSD / prices.EURJPY}
    assert prices[["SPX", "DAX", "NIKKEI", "EURUSD"]].isna().any().all()  # each has holidays of its own
    for horizon, rows in found[found["model"] == "combined"].dropna(subset="actual").groupby("horizon"):
        assert len(rows) > 200
        expected = naive.profit(prices, positions, horizon, rates)[rows["origin"]]
        np.testing.assert_allclose(rows["actual"], expected, rtol=1e-9, atol=1e-6)


@pytest.mark.filterwarnings("ignore::tickcast.TickcastWarning")
def test_a_book_of_banks_runs_through_lehmans_failure(shared):
    banks = ["LEHMQ", "AIG", "GS"]
    path = shared / "data/equity/sp500_2000_2012_members2008.csv.gz"
    prices = pd.read_csv(path, index_col=0, parse_dates=True, usecols=lambda name: name in ("date", *banks))
    prices, positions = prices["2007-06":"2008-12"], pd.DataFrame({"series": banks, "value": 1e6})
    result = tickcast.backtest("book", prices, positions=positions, start="2008-01-01", settings=QUICK)
    rows = result.forecasts[result.forecasts["model"] == "combined"].set_index("origin")[:-1]
    np.testing.assert_allclose(rows["actual"], naive.profit(prices, positions)[rows.index], atol=1e-6)
    assert rows.loc["2008-09-12", "actual"] < -1e6
    assert rows.loc["2008-09-15", "var_01"] > 1.5 * rows.loc["2008-09-05", "var_01"] > 0
    assert result.books.stress.set_index("scenario").loc["Lehman's failure, 2008", "pnl"] < -2e6
