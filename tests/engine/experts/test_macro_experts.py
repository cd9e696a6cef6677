"""The local level, the Bayesian AR's moving variance, and the step that makes a predictor stationary."""

import math

import numpy as np
import pytest

from tests.reference import local_level as reference
from tickcast import check_model
from tickcast.engine.config import PipelineConfig
from tickcast.engine.features.transforms import make_step
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline


def scores_of(model, values):
    columns = np.column_stack([values, np.random.default_rng(1).normal(size=(len(values), 3))])
    config = PipelineConfig.parse({"target": "y", "calibration": {"enabled": False}, "models": {"combined": model}})
    return [score for result in Pipeline(config).feed(frames(columns, list("yabc"))) for score in result.scores]


def test_the_local_levels_grid_agrees_with_a_particle_filter():
    random, calming = np.random.default_rng(0), np.exp(-np.linspace(0.0, 2.0, 160))  # far enough to move the grid
    y = (0.6 * calming * random.normal(size=160)).cumsum() + calming * random.normal(size=160)
    ours = np.array([score.log_score for score in scores_of({"kind": "local_level"}, y)])
    theirs = reference.log_scores(y[9:], y[8], np.sqrt((np.diff(y[:9]) ** 2).mean()), 0.2, 0.02)
    assert abs(ours - theirs[: ours.size]).mean() < 0.03
    assert ours.mean() == pytest.approx(theirs[: ours.size].mean(), abs=0.01)


MOVING = {"kind": "bayesian_ar", "variance_memory": 0.9}


@pytest.mark.parametrize("model", [{"kind": "local_level"}, MOVING, MOVING | {"factors": 1}], ids=["level", "ar", "pc"])
def test_the_width_follows_the_times_and_recovers_from_a_disaster(model):
    y = np.random.default_rng(0).normal(size=300) * np.where(np.arange(300) < 100, 3.0, 1.0)
    y[250] = -80.0
    densities = [score.forecast.density for score in scores_of(model, y)][::-1]
    widths = np.array([np.ptp(density.quantile([0.05, 0.95])) for density in densities[:230]]) / (2 * 1.645)
    assert 2.5 < widths[205:].mean() < 4.2  # a local level is still learning that its level stands still
    assert widths[55:130].mean() == pytest.approx(1.0, rel=0.2)
    assert widths[:25].mean() == pytest.approx(1.0, rel=0.3)
    assert abs(densities[45].mean) < 1.0


@pytest.mark.parametrize("settings", [{}, {"factors": 2}, {"series": "panel", "mapping": "regression"}])
def test_a_moving_variance_passes_the_checks(settings):
    check_model({"combined": MOVING | settings}, 70, horizons=[1, 3])


def test_a_local_level_that_stops_moving_keeps_a_density():
    y = np.append(np.random.default_rng(0).normal(size=20), [*[1.0] * 400, 2.0, 2.0])
    assert all(math.isfinite(score.log_score) for score in scores_of({"kind": "local_level"}, y))


def test_stationary_takes_the_change_of_a_trend_and_leaves_a_rate_alone():
    noise = np.random.default_rng(0).normal(size=40)
    trend = (1.0 + noise).cumsum()
    for values, expected in ((noise, noise), (trend - 9.0, 1.0 + noise), (np.exp(trend / 100.0), 1.0 + noise)):
        found = list(map(make_step("stationary"), values.tolist()))
        assert np.isnan(found[:23]).all()
        np.testing.assert_allclose(found[23:], expected[23:])
