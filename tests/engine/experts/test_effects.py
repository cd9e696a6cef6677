"""The calendar, reaction and autoregression of the stochastic-volatility model."""

import numpy as np
import pandas as pd
import pytest

from tests.reference.effects import log_variance_terms
from tests.support.running import pipeline_of
from tickcast import Frame, Idle
from tickcast.engine.kernels.cpu import effects
from tickcast.engine.kernels.layouts import effects as at
from tickcast.engine.models.checks import published

pytestmark = pytest.mark.xdist_group("garch")

DAYS = pd.bdate_range("1965-01-04", periods=2600)  # on both sides of 1970


def densities(values, days=DAYS, model=None, **config):
    """By horizon, the density made after each value from the 60th on."""
    events = [Frame(["y"], day, [value]) for day, value in zip(days, values, strict=False)]
    models = {"combined": {"kind": "stochastic_volatility", "paths": 2000, **(model or {})}}
    made = published(pipeline_of(models, **config).feed([*events, Idle()]))
    return {h: [one.density for one in made if one.horizon == h] for h in config.get("horizons", [1])}


def test_the_terms_match_the_reference():
    random, traces, terms = np.random.default_rng(0), np.zeros(at.TRACES), np.empty(at.TERMS)
    origins, errors, scales = np.arange(-99, 381), random.standard_t(2, 480), random.uniform(0.5, 2, 480)
    remember = effects.remember.py_func
    for traces[at.DAY], error, scale in zip(origins, errors, scales, strict=True):
        remember(traces, 0.0, 3 * error, 3.0, scale)
    effects._fill_terms.py_func(traces, 381.0, 1.0, terms)
    assert list(terms[: at.WEEK]) == [day == 381 % 7 for day in range(7)]
    np.testing.assert_allclose(terms[at.WEEK : at.BY_PREVIOUS], log_variance_terms(origins, errors, scales, 381))


def test_a_weekday_scale_is_learnt():
    values = np.random.default_rng(0).normal(size=DAYS.size) * np.where(DAYS.day_of_week == 0, 1.6, 1.0)
    sds = pd.Series([one.sd for one in densities(values)[1][-500:]]).groupby(DAYS.day_of_week[-500:]).mean()
    assert sds[4] / sds[:4].mean() == pytest.approx(1.6, abs=0.15)  # Friday's forecast is of Monday


def test_a_quarterly_event_is_foreseen_one_and_five_days_ahead():
    values = np.random.default_rng(1).normal(size=1300)
    values[::65] = 6 * np.sign(values[::65])
    made = densities(values, horizons=[1, 5], cumulative=True)
    one, five = ({1299 - ago: made[h][-1 - ago].sd for ago in range(40)} for h in (1, 5))
    assert one[1299] > 2.5 * one[1280]
    assert five[1296] > 1.4 * five[1280]
    blind = densities(values, model={"calendar": False})[1]
    assert blind[-1].sd < 1.2 * blind[-20].sd


def test_an_autoregression_is_learnt_and_carried_through_a_sum():
    values = np.random.default_rng(2).normal(size=DAYS.size)
    for t in range(1, values.size):
        values[t] -= 0.4 * values[t - 1]
    made = densities(values, model={"minimum": values.size - 200}, horizons=[1, 10], cumulative=True)
    slope, summed = (np.polyfit(values[-201:], [one.mean for one in made[h]], 1)[0] for h in (1, 10))
    assert slope == pytest.approx(-0.4 * 1600 / (1600 + 0.03**-2), abs=0.03)  # 1,600 discounted ticks against the prior
    assert summed == pytest.approx(slope / (1 - slope), abs=0.01)
    ratio = np.mean([ten.sd / one.sd for one, ten in zip(made[1], made[10], strict=True)])
    assert ratio == pytest.approx(np.sqrt((np.cumsum(slope ** np.arange(10)) ** 2).sum()), rel=0.05)


@pytest.mark.parametrize(
    ("frequency", "clock", "has_calendar"),
    [
        ("h", {"period": "1h"}, False),
        ("MS", {"period": "1mo"}, False),
        ("W", {"period": "1w"}, True),
        ("h", {"kind": "bars", "period": "1h"}, False),
        ("D", {"kind": "bars", "period": "1d"}, True),
    ],
)
def test_only_daily_and_weekly_ticks_have_a_calendar(frequency, clock, has_calendar):
    values, days = np.random.default_rng(3).normal(size=150), pd.date_range("2001", periods=150, freq=frequency)
    on, off = (densities(values, days, {"calendar": one}, clock=clock)[1][-1] for one in (True, False))
    assert (on.sd != off.sd) == has_calendar
