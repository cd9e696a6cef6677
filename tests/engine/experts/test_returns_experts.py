import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from scipy import stats

from tests.reference import garch as naive_garch
from tests.reference import stochastic_volatility as naive
from tests.support.running import daily, forecasts_of, pipeline_of, scores_of
from tickcast import Density, TickcastError, check_model
from tickcast.engine.kernels.cpu import paths
from tickcast.engine.kernels.cpu import stochastic_volatility as kernels
from tickcast.engine.models.checks import check_densities, published

pytestmark = pytest.mark.xdist_group("garch")  # they share kernels

EWMA, HISTORICAL, VOLATILITY = {"kind": "ewma"}, {"kind": "historical"}, {"kind": "stochastic_volatility"}
MODELS = [EWMA, EWMA | {"dof": 5}, HISTORICAL, HISTORICAL | {"decay": 0.97}, VOLATILITY]
FILTER_ALONE = VOLATILITY | {"calendar": False, "reaction": False, "autoregression": False}
FREE = np.array([0.0, 2.5, -1.3, -1.0, -3.5, -0.7, -0.2])
RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def assert_same_tails(density, draws, tolerance=0.03):
    for level in (0.01, 0.05):
        quantile = np.quantile(draws, level)
        assert density.quantile(level) == pytest.approx(quantile, rel=tolerance)
        assert density.expected_shortfall(level) == pytest.approx(-draws[draws < quantile].mean(), rel=tolerance)


def last_density(model, values, **config):
    return forecasts_of(model | {"minimum": len(values), "paths": 100_000}, {"y": values}, **config)[-1].density


@pytest.mark.parametrize("config", [{}, {"horizons": [2]}, {"horizons": [3], "cumulative": True}])
@pytest.mark.parametrize("model", MODELS)
def test_passes_the_shared_checks(model, config):
    check_model({"combined": model | {"paths": 1000}}, ticks=130, **config)


@pytest.mark.parametrize("model", MODELS)
def test_stale_halted_and_crashing_prices(model):
    values = RETURNS[:1400].copy()
    values[:40], values[200:700], values[800:850], values[900] = 0.0, 0.0, np.nan, -300.0
    results = pipeline_of({"combined": model}, target=["x", "y"]).feed(daily(x=RETURNS[:1400], y=values))
    for result in results:  # x only keeps the clock going through the halt
        result.forecasts[:] = [one for one in result.forecasts if one.pipeline == "pipeline/y"]
    absent = {result.index - results[0].index for result in results[100:] if not result.forecasts}
    assert absent == {*range(210, 700), *range(809, 850)}
    check_densities(published(results)[::20], most=5)
    assert min(one.density.sd for one in published(results)) > 0.4


@pytest.mark.parametrize(("dof", "skew"), [(np.inf, 0.0), (3.0, 0.0), (6.0, -0.4), (30.0, 0.7)])
def test_shocks_have_their_density(dof, skew):
    pool, starts = paths.shock_pool(1 / dof, skew, 20_000, 7)
    draws = np.array([pool[start : start + 20_000] for start in starts[:2]])
    assert np.unique(starts).size == 20_000
    assert stats.kstest(draws[0], Density.student_t(0.0, 1.0, dof, skew).cdf).statistic < 0.002  # random: 0.006
    assert abs(stats.spearmanr(*abs(draws)).statistic) < 0.02


def test_ewma_is_the_weighted_mean_of_squares_and_its_ten_day_tails_are_simulated():
    values, model = RETURNS[:300], EWMA | {"dof": 6, "minimum": 5}
    expected = pd.Series(values**2).ewm(alpha=0.06).mean()[4:]
    np.testing.assert_allclose([one.density.sd**2 for one in forecasts_of(model, {"y": values})], expected)
    draws = naive_garch.simulate(expected.iloc[-1], (0, 0, 0.06, 0, 0.94, 6, 0), False, 10, 300_000).sum(axis=0)
    assert_same_tails(last_density(model, values, horizons=[10], cumulative=True), draws)


def test_historical_simulation_follows_its_window():
    window = RETURNS[1000:1500]
    density = forecasts_of(HISTORICAL, {"y": RETURNS[:1500]})[-1].density
    assert density.moments() == pytest.approx((window.mean(), window.std()))
    assert_same_tails(density, window, 0.1)
    draws = np.random.default_rng(0).choice(window, (10, 300_000)).sum(axis=0)
    assert_same_tails(last_density(HISTORICAL, window, horizons=[10], cumulative=True), draws)


@pytest.mark.parametrize("cumulative", [False, True])
def test_filtered_historical_simulation_resamples_at_todays_volatility(cumulative):
    values, model = RETURNS[2000:2500], HISTORICAL | {"decay": 0.94}
    variances = pd.Series(values**2).ewm(alpha=0.06).mean().to_numpy()
    shocks, h = values[15:] / np.sqrt(variances[14:-1]), variances[-1]
    assert last_density(model, values).sd == pytest.approx(shocks.std() * np.sqrt(h))
    draws = np.random.default_rng(0).choice(shocks, (10, 300_000))
    for day in draws:
        day *= np.sqrt(h)
        h = 0.94 * h + 0.06 * day**2
    density = last_density(model, values, horizons=[10], cumulative=cumulative)
    assert_same_tails(density, draws.sum(axis=0) if cumulative else draws[-1], 0.06)  # two errors of about 2%


def test_the_volatility_filter_agrees_with_a_particle_filter():
    parameters, belief = kernels.natural(FREE), np.array([0.0, 0.0, 0.1, 0.2, 0.0])
    values = naive.simulate(parameters, 500, np.zeros(1), np.zeros(1))[:, 0]
    particles = np.random.default_rng(2).normal(size=(2, 5000)) * np.sqrt([[0.1], [0.2]])
    gaps = [kernels.filter_step(FREE, belief, y)[0] for y in values] - naive.log_scores(values, parameters, *particles)
    assert abs(gaps.mean()) < 0.003
    assert abs(gaps).mean() < 0.02


def test_volatility_paths_match_an_independent_simulation():
    slow, fast = np.random.default_rng(2).multivariate_normal([0.3, -0.5], [[0.1, -0.06], [-0.06, 0.2]], 200_000).T
    expected = naive.simulate(kernels.natural(FREE), 10, slow, fast)
    found = kernels.volatility_paths(FREE, np.array([0.3, -0.5, 0.1, 0.2, -0.06]), np.ones(10), 200_000, 3)
    levels = [0.01, 0.05, 0.95, 0.99]
    np.testing.assert_allclose(np.quantile(found[paths.SUM], levels), np.quantile(expected.sum(0), levels), rtol=0.02)
    assert np.mean(found[paths.LAST_SD] ** 2) == pytest.approx(expected[-1].var(), rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_leverage_and_skew_are_learnt_whichever_way_they_point(sign):
    _, _, _, rho, _, tail, skew = parameters = kernels.natural(FREE)
    pipeline = pipeline_of({"combined": FILTER_ALONE | {"memory": 5000}})
    pipeline.feed(daily(y=sign * naive.simulate(parameters, 6000, np.zeros(1), np.zeros(1))[:, 0]))
    learnt = kernels.natural(pipeline.targets["y"].models["combined"].free[0])
    assert learnt[3] == pytest.approx(sign * rho, abs=0.2)
    assert learnt[5:] == pytest.approx((tail, sign * skew), abs=0.05)


def test_stochastic_volatility_beats_t_garch_on_the_index_and_leverage_pays():
    models = {"combined": VOLATILITY, "plain": VOLATILITY | {"leverage": False}, "garch": {"kind": "garch"}}
    results = pipeline_of(models).feed(daily(y=RETURNS))[260:]
    ours, plain, garch = (np.mean([score.log_score for score in scores_of(results, name)]) for name in models)
    assert ours > max(garch, plain) + 0.02


def test_a_minimum_beyond_the_window_is_refused():
    with pytest.raises(TickcastError, match="lower it"):
        pipeline_of({"combined": HISTORICAL | {"window": 40}})
