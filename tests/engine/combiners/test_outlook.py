import numpy as np
import pytest
from scipy import stats

from tests.support.running import daily, pipeline_of
from tickcast.engine.models.checks import published

MODELS = {
    "slow": {"kind": "bayesian_ar"},
    "quick": {"kind": "white_noise", "warm_up": 2},
    "combined": {"kind": "outlook", "inputs": ["slow", "quick"]},
}
RESULTS = pipeline_of(MODELS, horizons=[1, 2]).feed(daily(y=np.random.default_rng(0).normal(0.5, 1.0, 40)))


def test_it_passes_on_the_first_input_that_has_a_forecast():
    for result, source in ((RESULTS[5], "quick"), (RESULTS[-1], "slow")):
        densities = {one.model: one.density for one in result.forecasts if one.horizon == 1}
        assert densities["combined"] is densities[source]


def test_the_probability_of_a_fall_is_the_mass_below_zero():
    forecast = published(RESULTS[5:6])[0]
    assert forecast.diagnostics["probability_negative"] == pytest.approx(stats.norm.cdf(0, *forecast.density.moments()))


def test_news_compares_forecasts_of_the_same_period():
    _, earlier, near, far = published(RESULTS[-2:])
    assert near.diagnostics["news"] == near.density.mean - earlier.density.mean
    assert "news" not in far.diagnostics
