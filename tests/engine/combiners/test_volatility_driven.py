import numpy as np
import pytest
from arch.univariate import SkewStudent

from tests.reference.densities import part_pdf
from tests.support.running import daily, pipeline_of, scores_of
from tickcast import check_model
from tickcast.engine.kernels.cpu import return_shape


def models(series):
    return {
        "variance": {"kind": "dma", "series": series, "har": [1, 5], "report": False},
        "combined": {"kind": "volatility_driven", "inputs": ["variance"]},
    }


@pytest.mark.parametrize("config", [{}, {"horizons": [1, 5], "cumulative": True}])
def test_the_shared_checks(config):
    check_model(models("x1 | square | mean(3) | log"), ticks=200, **config)


def test_it_learns_the_scale_tail_and_skew_whatever_the_units_of_the_measure():
    random, log_sd = np.random.default_rng(0), np.zeros(5000)
    for t in range(1, 5000):
        log_sd[t] = 0.98 * log_sd[t - 1] + 0.1 * random.normal()
    sd = np.exp(np.roll(log_sd, 1))
    y = sd * SkewStudent().ppf(random.random(5000), [5.0, -0.3])
    scores = scores_of(pipeline_of(models("rv | log")).feed(daily(y=y, rv=1e-4 * np.exp(2 * log_sd))))[-3000:]
    ideal = np.log(part_pdf(y / sd, 0.0, 1.0, 5.0, -0.3) / sd)[-3000:].mean()
    assert np.mean([score.log_score for score in scores]) > ideal - 0.01
    last = scores[-1].forecast.diagnostics
    assert last["dof"] == pytest.approx(5.0, abs=1.0)
    assert last["skew"] == pytest.approx(-0.3, abs=0.06)


def test_a_step_matches_the_naive_one():
    def log_density(level, slope, drift, tail, skew):
        dof = 1 / (0.01 + 0.35 / (1 + np.exp(-tail)))
        return np.log(part_pdf(-1.7, drift, np.exp(level + 0.4 * slope), dof, 0.8 * np.tanh(skew)))

    start, information, prior = np.array([0.1, 0.9, 0.05, -0.5, -0.2]), 3.0 * np.eye(5), np.arange(1.0, 6.0)
    score = np.array([log_density(*start + step) - log_density(*start - step) for step in 1e-6 * np.eye(5)]) / 2e-6
    expected = start + np.linalg.solve(0.9 * information + np.outer(score, score) + np.diag(prior), score)
    return_shape.learn(start, information, prior, 0.9, 0.4, -1.7)
    np.testing.assert_allclose(start, expected, atol=1e-7)
