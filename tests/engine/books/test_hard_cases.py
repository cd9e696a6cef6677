"""Positions and prices that a book must get right, or else own up to."""

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.reference import books as naive
from tests.support.books import COVARIANCE, QUICK, fed, frames, holding, made_up_prices, risks
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.positions import Position, Positions, after_trade
from tickcast.engine.risk.books import measuring
from tickcast.engine.risk.books.currencies import Leg, route
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import decode, encode

PRICES = made_up_prices()
START, LAST = PRICES.index[[0, -1]]


def outcomes(prices, *positions, horizon=1, **settings):
    """Each target's P&L, by the origin of its forecast."""
    pipeline = tickcast.create_pipeline("book", settings=QUICK | {"horizons": [1, 5]} | settings)
    found = [
        (score.forecast.pipeline, pd.Timestamp(score.forecast.origin, unit="us"), score.actual)
        for result in pipeline.feed([*positions, *frames(prices), tickcast.Idle()])
        for score in result.scores
        if score.forecast.model == "combined" and score.forecast.horizon == horizon
    ]
    return (
        pd.DataFrame(found, columns=["pipeline", "origin", "actual"]).pivot(index="origin", columns="pipeline").actual
    )


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_outcome_is_the_profit_of_the_positions_held_at_the_origin(horizon):
    prices = PRICES.assign(YIELD=PRICES.C - 20.0)  # which crosses zero
    prices = prices.mask(np.random.default_rng(1).random(prices.shape) < np.r_[0, [0.1] * 119][:, None])  # holidays
    books = {
        "shares": [{"series": "A", "quantity": 100}, {"series": "B", "quantity": -30, "currency": "EUR"}],
        "futures": [{"series": "B", "quantity": 2, "multiplier": 25, "currency": "EUR", "change": "absolute"}],
        "rates": [{"series": "YIELD", "quantity": -900, "change": "absolute"}],
        "values": [{"series": "A", "value": -1e4}, {"series": "C", "value": 5e3, "currency": "EUR"}],
        "weights": [{"series": "A", "weight": 0.7}, {"series": "C", "weight": 0.3, "currency": "EUR"}],
    }

    def position(row):
        measure = next(key for key in ("quantity", "value", "weight") if key in row)
        return Position(amount=row[measure], measure=measure, **{key: row[key] for key in row if key != measure})

    events = [Positions(map(position, rows), START, name) for name, rows in books.items()]
    found = outcomes(prices, *events, horizon=horizon).dropna()
    rates = {"EUR": prices.EURUSD}
    expected = {name: naive.profit(prices, pd.DataFrame(rows), horizon, rates) for name, rows in books.items()}
    expected["total"] = sum(profit for name, profit in expected.items() if name != "weights")
    assert len(found) > 70
    for name, profit in expected.items():
        np.testing.assert_allclose(found[f"book/{name}"], profit[found.index], rtol=1e-9, atol=1e-9, err_msg=name)


def test_a_book_times_a_thousand_and_a_book_reversed():
    def last_forecast(size):
        settings = {"clock.minimum": 30, "calibration.enabled": False, "models.combined.draws": 200}
        waiting = fed(PRICES[:80], holding(START, A=size, B=-0.5 * size), settings=settings).waiting()
        return [one.density for one in waiting if one.model == "combined"][-2:]

    levels = np.array([0.01, 0.05])
    for usual, large, opposite in zip(*map(last_forecast, (1.0, 1000.0, -1.0)), strict=True):
        np.testing.assert_allclose(large.quantile(levels), 1000 * usual.quantile(levels), rtol=1e-6)
        np.testing.assert_allclose(opposite.quantile(levels), -usual.quantile(1 - levels), rtol=1e-6)


def test_an_empty_book_and_one_that_nets_to_nothing_have_no_risk():
    hedged = Positions([Position("A", 0.1), Position("A", 0.2), Position("A", -0.3)], START, "hedged")
    pipeline = fed(PRICES, hedged, holding(START, "empty"), holding(START, "cash", CASH=1e6))
    for risk in risks(pipeline).values():
        assert not risk.figures.any()
        assert not risk.shares.any()
    assert max(one.summary()["es_01"] for one in pipeline.waiting()) < 1e-9


def test_days_without_risk_teach_the_calibration_nothing():
    pipeline = fed(PRICES, holding(START))
    [published] = [one for one in pipeline.waiting() if one.model == "combined"]
    assert published.levels_used == pytest.approx(published.levels, rel=1e-12)
    pipeline.feed([holding(LAST, is_trade=True, A=100)])
    assert risks(pipeline)["main"].figure() == pytest.approx(2.33 * PRICES.A[LAST], rel=0.3)


def test_nothing_after_the_origin_has_any_effect():
    def published(prices, *later):
        pipeline = tickcast.create_pipeline("book", settings=QUICK)
        results = pipeline.feed([holding(START, A=100), *later, *frames(prices)])
        return [one.summary_values() for result in results[:91] for one in result.forecasts]

    altered = pd.concat([PRICES[:91], 3 * PRICES[91:].assign(NEW=PRICES.A)])
    assert published(PRICES) == published(altered, holding(PRICES.index[91], B=1e6)) != []


def test_a_position_without_a_price_or_a_rate_is_named_until_they_come():
    rows = [Position("A", 100), Position("NEW", 50), Position("B", 10, currency="CHF")]
    pipeline = fed(PRICES[:100], Positions(rows, START))
    [risk], [alone] = risks(pipeline).values(), risks(fed(PRICES[:100], holding(START, A=100))).values()
    assert risk.series_of(~risk.is_priced) == ["NEW", "B"]
    assert risk.figure() == alone.figure()
    pipeline.feed([*frames(PRICES[100:].assign(NEW=PRICES.C, USDCHF=0.9)), tickcast.Idle()])
    assert risks(pipeline)["main"].is_priced.all()


def test_a_book_with_no_price_at_all_has_no_outcome():
    pipeline = tickcast.create_pipeline("book", settings=QUICK)
    results = pipeline.feed([holding(START, GONE=1), *frames(PRICES[:40])])
    assert np.isnan([batch.actual for result in results for batch in result.score_batches]).all()
    assert not pipeline.waiting()


def test_a_new_listing_has_a_cautious_proxy():
    prices = made_up_prices(160)
    listed = prices.assign(B=prices.B[-3:])
    books = holding(START, "new", measure="value", B=1e4), holding(START, "mixed", measure="value", A=3e4, B=1e4)
    found, known = risks(fed(listed, *books)), risks(fed(prices, *books))
    assert known["new"].figure() < found["new"].figure() < 3 * known["new"].figure()
    assert found["mixed"].share_of(found["mixed"].is_proxied) == pytest.approx(0.25)
    assert not known["mixed"].is_proxied.any()


def test_a_halt_is_stale_and_then_proxied_and_its_move_counts_when_it_comes():
    halted = PRICES.assign(B=PRICES.B.where((PRICES.index < PRICES.index[70]) | (PRICES.index == LAST)))
    book = holding(START, B=100)
    early, late = (risks(fed(halted[:days], book))["main"] for days in (73, 119))
    assert (early.is_stale.all(), early.is_proxied.any(), late.is_proxied.all()) == (True, False, True)
    assert early.values == late.values == 100 * PRICES.B.iloc[69]
    assert late.figure() > 0.8 * early.figure()  # days without a price are not days without risk
    found = outcomes(halted, book)["book"]
    assert not found[PRICES.index[69] :][:-1].any()
    assert found.iloc[-1] == pytest.approx(100 * (PRICES.B[LAST] - PRICES.B.iloc[69]))


def test_a_price_below_zero_is_in_the_profit_and_marks_the_book():
    prices = PRICES.copy()
    prices.loc[prices.index[100], "A"] = -37.0
    book = holding(START, A=10, B=1)
    found = outcomes(prices, book)["book"]
    np.testing.assert_allclose(found, (10 * prices.A + prices.B).diff().shift(-1)[found.index])
    risk = risks(fed(prices[:101], book))["main"]
    assert risk.series_of(~risk.is_priced) == ["A"]


def test_contributions_tend_to_the_normal_ones_and_do_not_jump():
    prices, values = made_up_prices(1030), np.array([5e4, -1e4, 4e4])
    book = holding(prices.index[990], measure="value", **dict(zip("ABC", values, strict=True)))
    pipeline, shares = fed(prices[:1000], book, settings=QUICK | {"clock.window": 1000}), []
    for frame in frames(prices[1000:]):
        pipeline.feed([frame])
        shares.append(risks(pipeline)["main"].shares)
    expected = values * (COVARIANCE[:3, :3] @ values) / (values @ COVARIANCE[:3, :3] @ values)
    np.testing.assert_allclose(np.sum(shares, axis=1), 1.0, rtol=1e-12)
    assert abs(np.mean(shares, axis=0) - expected[:, None]).max() < 0.05
    assert abs(np.diff(shares, axis=0)).max() < 0.04


def test_a_total_diversifies_and_a_book_does_not_depend_on_the_others():
    both = risks(fed(PRICES, holding(START, "x", A=100), holding(START, "y", C=-500)))
    assert both["total"].figure() < 0.8 * (both["x"].figure() + both["y"].figure())
    assert (both["x"].figures == risks(fed(PRICES, holding(START, "x", A=100)))["x"].figures).all()


def test_a_trade_restates_the_risk_and_leaves_the_scored_figure():
    pipeline = fed(PRICES[:-1], holding(START, A=100))
    before = risks(pipeline)["main"]
    pipeline.feed([holding(LAST, is_trade=True, A=100)])
    after, [closed] = risks(pipeline)["main"], measuring.at_close(pipeline.books)
    assert (before.is_restated, after.is_restated) == (False, True)
    np.testing.assert_allclose(after.figures, 2 * before.figures)
    [result] = pipeline.feed(frames(PRICES[-1:]))
    [score] = [one for one in result.scores if one.forecast.model == "combined"]
    assert score.forecast.summary()["var_01"] == closed.figure() == before.figure()
    assert score.actual == pytest.approx(100 * PRICES.A.diff()[LAST])
    assert risks(pipeline)["main"].values == pytest.approx(200 * PRICES.A[LAST])


def test_changes_take_effect_by_their_periods_and_old_ones_are_counted():
    days, pipeline = PRICES.index, fed(PRICES[:50], holding(START, A=1))

    def held(book):
        return {row.series: row.amount for row in book["main"].rows}

    noon = days[50] + pd.Timedelta(hours=12)
    pipeline.feed([holding(days[51], is_trade=True, B=5), holding(noon, is_trade=True, A=1), holding(days[50], A=2)])
    pipeline.feed(frames(PRICES[50:51]))
    ledger = pipeline.books.ledger
    assert (held(ledger.closed), held(ledger.latest)) == ({"A": 2}, {"A": 2, "B": 5})
    old = holding(days[40], A=9), holding(days[49], is_trade=True, A=9)
    pipeline.feed([*old, holding(days[51], is_trade=True, measure="weight", A=0.5)])
    assert held(ledger.latest) == {"A": 2, "B": 5}
    assert pipeline.counts.by_cause == {"superseded_positions": {"main": 2}, "mixed_measures": {"main": 1}}


def test_a_trade_takes_what_it_leaves_out_from_the_position():
    future = Position("ES", 3, currency="USD", multiplier=50, group="Index")
    assert after_trade([future], [Position("ES", -1)]) == [future._replace(amount=2)]
    assert after_trade([future], [Position("ES", -3)]) == []
    assert after_trade([future], [Position("ES", 1, group="Hedge")])[1] == future._replace(amount=1, group="Hedge")


@pytest.mark.parametrize("stop", [0, 45, 70])
def test_a_checkpoint_goes_on_to_the_bit(stop):
    days = PRICES.index
    foreign = Positions([Position("B", 7, currency="EUR", change="absolute")], days[60], "later")
    events = [holding(START, A=100), *frames(PRICES[:44]), holding(days[46], is_trade=True, C=-50)]
    events += [*frames(PRICES[44:60]), foreign, *frames(PRICES[60:90].assign(NEW=PRICES.A))]
    whole = tickcast.create_pipeline("book", settings={"clock.minimum": 30, "models.combined.draws": 200})
    whole.feed(events[: stop + 1])
    resumed = decode(encode(Checkpoint.of(whole))).resume(whole.config, whole.device)
    for _ in range(2):
        for ours, theirs in zip(risks(resumed).values(), risks(whole).values(), strict=True):
            np.testing.assert_array_equal(ours.figures, theirs.figures)
        for pipeline in (whole, resumed):
            pipeline.feed(events[stop + 1 :])
        events = []
    assert encode(Checkpoint.of(resumed)) == encode(Checkpoint.of(whole))


def test_a_currency_first_held_late_has_its_whole_history():
    early, late = (Positions([Position("CASH", 1e6, currency="EUR")], day) for day in PRICES.index[[0, 100]])
    first, second = fed(PRICES, early).books.factors, fed(PRICES[:100])
    second.feed([late, *frames(PRICES[100:])])
    for factors in (first, second.books.factors):
        derived, series = factors.currency("EUR"), factors.index["EURUSD"]
        np.testing.assert_allclose(factors.history[derived, 0], factors.history[series, 0])
        np.testing.assert_allclose(factors.history[derived, 1, 65:], factors.history[series, 1, 65:], atol=0.5)


def test_rates_are_found_by_their_names_or_as_stated_and_crossed():
    series = ["EURUSD=X", "EUR/JPY", "DEXSZUS", "GOOGLE"]
    assert route("JPY", "USD", {}, series) == [Leg("EUR/JPY", -1), Leg("EURUSD=X", 1)]
    assert route("CHF", "USD", {"DEXSZUS": "USD/CHF"}, series) == [Leg("DEXSZUS", -1)]
    assert route("GOO", "GLE", {}, series) is None


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"target": "A"}, "Leave out the target"),
        ({"cumulative": False}, "cumulative = true"),
        ({"clock.rates.X": "EURUSD"}, "Write EUR/USD"),
    ],
)
def test_a_config_that_cannot_value_books_is_refused(settings, told):
    with pytest.raises(TickcastError, match=told):
        tickcast.create_pipeline("book", settings=settings)
