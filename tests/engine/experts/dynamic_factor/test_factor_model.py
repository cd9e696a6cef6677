"""The filter, its news and the fit, against statsmodels' DynamicFactorMQ and against the model that made the data."""

import numpy as np
import pytest

from tests.reference.factor_peer import peer_model, peer_news, peer_results
from tickcast.engine.experts.dynamic_factor.estimation import fit
from tickcast.engine.experts.dynamic_factor.model import AGGREGATION, FactorModel, Posterior
from tickcast.engine.experts.dynamic_factor.news import Release

MONTHS = 60


def made_up_model(series):
    random = np.random.default_rng(0)
    return FactorModel(
        np.vstack([random.normal(0.3, 0.4, (series, 2)), [0.1, 0.05]]),
        np.append(random.uniform(-0.5, 0.7, series), -0.3),
        np.append(random.uniform(0.2, 0.8, series), 0.02),
        np.array([[0.5, 0.1, 0.2, 0.0], [-0.1, 0.3, 0.0, 0.1]]),
        np.array([[0.6, 0.1], [0.1, 0.8]]),
        AGGREGATION[3],
    )


def simulated(model, months):
    random, factors, own = np.random.default_rng(1), np.zeros((months + 24, 2)), np.zeros(model.variances.size)
    table = np.zeros((months + 24, own.size))
    for t in range(2, len(table)):
        shock = np.linalg.cholesky(model.shock_covariance) @ random.normal(size=2)
        factors[t] = model.dynamics @ np.append(factors[t - 1], factors[t - 2]) + shock
        own = model.persistence * own + np.sqrt(model.variances) * random.normal(size=own.size)
        table[t] = model.loadings @ factors[t] + own
    table[:, -1] = np.where(np.arange(len(table)) % 3 == 2, np.convolve(table[:, -1], [1, 2, 3, 2, 1])[:-4], np.nan)
    return table[24:]


def two_vintages(model):
    """With a ragged edge and a late start. The second revises two series and the target, and adds to four."""
    after = simulated(model, MONTHS)
    after[:20, 0] = after[53:] = after[51:, -1] = after[52:, 1] = np.nan
    before = after.copy()
    before[52:, 0] = before[51:, 2] = before[51:, 1] = before[50:, -1] = np.nan
    before[[48, 50], [0, 1]] += 0.7
    before[47, -1] -= 0.4
    return before, after


@pytest.mark.parametrize("series", [3, 9])  # 3 are fewer than the factors and their lags, to which they are collapsed
def test_the_forecasts_and_the_news_are_statsmodels(series):
    model = made_up_model(series)
    before, after = two_vintages(model)
    ours, earlier, theirs = Posterior(model, after), Posterior(model, before), peer_results(model, after)
    assert ours.log_likelihood() == pytest.approx(theirs.llf, abs=1e-7)
    smoothed = theirs.get_prediction(information_set="smoothed")
    for month in (53, 56, 59):
        prior = model.target_covariances(MONTHS)[MONTHS - 1 - month :][:MONTHS]
        assert ours.mean(month) == pytest.approx(smoothed.predicted_mean["y"].iloc[month], abs=1e-9)
        variance = ours.covariances(prior)[0][month] @ model.target_row
        assert variance == pytest.approx(smoothed.se_mean["y"].iloc[month] ** 2, abs=1e-9)
        effects = Release(before, ours).effects(prior)
        np.testing.assert_allclose(effects, peer_news(peer_results(model, before), theirs, month), atol=1e-9)
        assert np.count_nonzero(effects) == 7
        assert np.sum(effects) == pytest.approx(ours.mean(month) - earlier.mean(month), abs=1e-12)
    np.testing.assert_allclose(
        ours.factor_covariances(), theirs.smoother_results.smoothed_state_cov[:10, :10].transpose(2, 0, 1), atol=1e-8
    )


def test_the_fit_is_as_likely_as_statsmodels_and_finds_the_model():
    model = made_up_model(9)
    table = simulated(model, 240)
    table[:100, 0] = np.nan
    start, fitted = (fit(table, 2, 2, AGGREGATION[3], iterations) for iterations in (0, 100))
    theirs = peer_model(table, 2, 2).fit(maxiter=20, tolerance=1e-4, em_initialization=False, disp=False)
    assert start.log_likelihood() < theirs.llf - 2.0 < fitted.log_likelihood()
    assert fitted.log_likelihood() > Posterior(model, table).log_likelihood()
    np.testing.assert_allclose(fitted.model.persistence[:-1], model.persistence[:-1], atol=0.25)
