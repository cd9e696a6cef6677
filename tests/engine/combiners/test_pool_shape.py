"""A pool's given weights, and its width."""

import numpy as np
import pytest

from tickcast import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.checks import frames, sample_data
from tickcast.engine.pipeline import Pipeline

MEMBERS = {"noise": {"kind": "white_noise"}, "ar": {"kind": "bayesian_ar"}}


def last_forecasts(**settings):
    pool = {"kind": "pool", "method": "equal", "inputs": list(MEMBERS), **settings}
    config = PipelineConfig.parse({"target": "y", "models": MEMBERS | {"combined": pool}})
    results = Pipeline(config).feed(frames(np.nan_to_num(sample_data(40)).cumsum(axis=0)))
    return {one.model: one for one in results[-1].forecasts}


def test_given_weights_are_kept_and_the_pool_is_as_wide_as_asked():
    plain, found = (
        last_forecasts(weights={"ar": 3}, **more) for more in ({}, {"width": "members", "width_factor": 0.9})
    )
    mean, sd = 0.25 * np.array(found["noise"].density.moments()) + 0.75 * np.array(found["ar"].density.moments())
    assert found["combined"].diagnostics == pytest.approx({"weight/noise": 0.25, "weight/ar": 0.75})
    assert found["combined"].density.moments() == pytest.approx((mean, 0.9 * sd))
    assert plain["combined"].density.mean == pytest.approx(mean)
    assert plain["combined"].density.sd > 1.02 * sd


def test_a_misspelt_weight_is_refused_and_a_left_over_one_is_not():
    assert last_forecasts(weights={"factors": 3})["combined"].diagnostics["weight/ar"] == 0.5
    with pytest.raises(TickcastError, match="Did you mean 'noise'"):
        last_forecasts(weights={"noize": 3})
