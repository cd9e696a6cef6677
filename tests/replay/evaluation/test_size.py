"""How often each test rejects at 5%: when the forecasts are right, and when they are clearly wrong."""

import numpy as np
import pytest
from scipy import stats

from tickcast.replay import evaluation

TRIALS = 400  # so a true size of 5% is measured to about 1.1%
VAR = stats.norm.isf(0.05)
ES = stats.norm.pdf(VAR) / 0.05


def overlapping(generator, n, horizon):
    """Standard Normal sums of `horizon` daily shocks."""
    running = np.cumsum(generator.standard_normal(n + horizon))
    return (running[horizon:] - running[:-horizon]) / horizon**0.5


def p_values(generator, n, horizon, wrong):
    outcome = overlapping(generator, n, horizon)
    losses = np.array([(outcome + 0.5 * overlapping(generator, n, horizon)) ** 2 for _ in range(3)])
    if wrong:
        losses[0] += 0.5
        outcome = np.repeat(generator.choice([0.4, 2.5], n // 20), 20) * outcome  # a volatility that was missed
    hits = outcome < -VAR
    return {
        "diebold_mariano": evaluation.diebold_mariano(*losses[:2], horizon).p_value,
        "giacomini_white": evaluation.giacomini_white(*losses[:2], horizon).p_value,
        "model_confidence_set": min(one.p_value for one in evaluation.model_confidence_set(losses.T, horizon, 200)),
        "kupiec": evaluation.kupiec(hits, 0.05, horizon).p_value,
        "independence": evaluation.independence(hits, horizon).p_value,
        "christoffersen": evaluation.christoffersen(hits, 0.05, horizon).p_value,
        "shortfall_test": evaluation.shortfall_test(outcome, VAR, ES, horizon).p_value,
        "acerbi_szekely": evaluation.acerbi_szekely(outcome, VAR, ES, 0.05, horizon).p_value,
        "pit_uniformity": evaluation.pit_uniformity(stats.norm.cdf(outcome), horizon).p_value,
    }


def rejections(n, horizon, wrong=False, trials=TRIALS):
    generator = np.random.default_rng(0)
    results = [p_values(generator, n, horizon, wrong) for _ in range(trials)]
    return {name: np.mean([result[name] < 0.05 for result in results]) for name in results[0]}


def test_size_one_step_ahead():
    sizes = rejections(1000, 1)
    assert all(0.02 <= size <= 0.085 for size in sizes.values()), sizes


@pytest.mark.parametrize(("n", "horizon"), [(500, 5), (1500, 22), (300, 60)])
def test_overlap_does_not_inflate_the_size(n, horizon):
    sizes = rejections(n, horizon, trials=250)
    assert all(size <= 0.085 for size in sizes.values()), sizes


@pytest.mark.parametrize("horizon", [1, 5])
def test_power(horizon):
    powers = rejections(3000, horizon, wrong=True, trials=30)
    assert all(power >= 0.8 for power in powers.values()), powers


def test_the_shortfall_test_keeps_its_size_under_fat_tails():
    var = stats.t.isf(0.05, 4)
    es = stats.t.pdf(var, 4) * (4 + var**2) / 3 / 0.05
    outcomes = np.random.default_rng(0).standard_t(4, (TRIALS, 1000))
    assert np.mean([evaluation.shortfall_test(own, var, es).p_value < 0.05 for own in outcomes]) <= 0.085
