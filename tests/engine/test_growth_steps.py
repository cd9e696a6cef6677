import numpy as np
import pandas as pd
import pytest

from tickcast.engine.features.transforms import OutOfDomainError, make_step

LEVELS = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0.01, 0.02, 30).cumsum()))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("diff(4)", LEVELS.diff(4)),
        ("growth(12)", 100 * LEVELS.pct_change(12)),
        ("annual_rate(4)", 100 * ((1 + LEVELS.pct_change()) ** 4 - 1)),
    ],
)
def test_steps_agree_with_pandas(step, expected):
    np.testing.assert_allclose(list(map(make_step(step), LEVELS)), expected)


@pytest.mark.parametrize("step", ["growth(4)", "annual_rate(4)"])
def test_growth_needs_positive_values(step):
    with pytest.raises(OutOfDomainError):
        make_step(step)(0.0)
