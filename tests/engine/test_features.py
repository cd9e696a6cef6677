import numpy as np
import pandas as pd
import pytest

from tickcast import TickcastError
from tickcast.engine.base.counts import Counts
from tickcast.engine.features.expressions import parse_expression
from tickcast.engine.features.series import Features

PRICES = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.02, 60).cumsum()))
WITH_GAPS = PRICES.mask(PRICES.index.isin([0, 17, 18, 40]))


def computed(expression, counts=None, **columns):
    features = Features("none", counts or Counts())
    feature, values = features.of_source(*parse_expression(expression)), []
    for row in pd.DataFrame(columns).to_dict("records"):
        features.update({name: value for name, value in row.items() if not np.isnan(value)})
        values.append(feature.value)
    return values


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ("log", np.log),
        ("sqrt | square", lambda x: x),
        ("diff | abs", lambda x: x.diff().abs()),
        ("log_return", lambda x: 100 * np.log(x).diff()),
        ("lag(3) | times(-0.5)", lambda x: -0.5 * x.shift(3)),
        ("mean(5)", lambda x: x.rolling(5).mean()),
        ("diff | negative", lambda x: x.diff().clip(upper=0)),
        ("standardise", lambda x: ((x - x.expanding().mean()) / x.expanding().std(ddof=0)).fillna(0)),
    ],
)
def test_steps_agree_with_pandas_on_the_values_that_came(steps, expected):
    wanted = expected(WITH_GAPS.dropna()).reindex(PRICES.index)
    np.testing.assert_allclose(computed(f"p | {steps}", p=WITH_GAPS), wanted, atol=1e-11)


def test_hold_fills_gaps():
    np.testing.assert_array_equal(computed("p | hold", p=WITH_GAPS), WITH_GAPS.ffill())


def test_a_ratio_needs_spaces_and_both_values():
    columns = {"EUR/USD": [2.0, 3.0, 4.0], "low": [1.0, 0.0, np.nan]}
    np.testing.assert_array_equal(computed("EUR/USD / low", **columns), [2.0, np.nan, np.nan])


def test_a_price_of_zero_or_less_is_counted_by_name_and_skipped():
    counts = Counts()
    returns = computed("oil | log_return", counts, oil=[20.0, -37.0, 0.0, 10.0])
    np.testing.assert_allclose(returns, [np.nan, np.nan, np.nan, 100 * np.log(0.5)])
    assert counts.by_cause == {"not_positive": {"oil": 2}}


def test_a_constant_that_jitters_by_rounding_standardises_to_zero():
    assert set(computed("p | standardise", p=[0.3, 0.1 + 0.2] * 20)) == {0.0}


def test_a_question_mark_makes_a_series_optional():
    features = Features("none", Counts())
    features.of_source("high? / low", ())
    assert (features.series, features.required) == ({"high", "low"}, {"low"})


@pytest.mark.parametrize(
    ("expression", "cause"),
    [("p | logg", "Did you mean 'log'"), ("p | mean(0)", "whole number"), ("| log", "no series")],
)
def test_a_bad_expression_is_named(expression, cause):
    with pytest.raises(TickcastError, match=cause):
        parse_expression(expression)
