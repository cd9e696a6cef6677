import numpy as np
import pytest
from scipy import stats

from tickcast import Density, TickcastError
from tickcast.engine.densities.fitting import density_from_spec

LEVELS = [0.01, 0.05, 0.5, 0.95, 0.99]


@pytest.mark.parametrize("truth", [stats.norm(3, 2), stats.t(4), stats.gamma(4)])
def test_draws_give_nearly_their_own_distribution(truth):
    draws, fresh = truth.rvs((2, 20_000), random_state=1)
    density = density_from_spec({"draws": draws})
    assert density.moments() == pytest.approx((draws.mean(), draws.std()))
    np.testing.assert_allclose([np.mean(draws < q) for q in density.quantile(LEVELS)], LEVELS, atol=0.003)
    assert np.mean(np.log(density.pdf(fresh)) - truth.logpdf(fresh)) > -0.01


def test_draws_that_mostly_tie_still_give_a_density():
    density = density_from_spec({"draws": [0.0] * 95 + [1.0, 2.0, -1.0, -3.0, 5.0]})
    assert np.isfinite(density.logpdf([0.0, 50.0])).all()


def test_quantiles_are_kept_exactly_in_any_order():
    quantiles = stats.gamma.ppf(LEVELS, 3)
    density = density_from_spec({"levels": LEVELS[::-1], "quantiles": quantiles[::-1]})
    np.testing.assert_allclose(density.quantile(LEVELS), quantiles, atol=1e-6)


def test_a_normals_quantiles_give_that_normal():
    density = density_from_spec({"levels": LEVELS, "quantiles": stats.norm.ppf(LEVELS, 1, 2)})
    assert density.logpdf(-9.0) == pytest.approx(stats.norm.logpdf(-9, 1, 2), abs=1e-5)


def test_parameters_and_published_densities_are_taken_as_they_are():
    expected = Density.student_t(1, 2, 5, -0.1)
    for spec in ({"mean": 1, "sd": 2, "dof": 5, "skew": -0.1, "draws": None}, expected.to_dict()):
        assert np.array_equal(density_from_spec(spec).components, expected.components)


def with_regions(edges, steps):
    return Density.normal(0, 1).to_dict() | {"regions": {"edges": edges, "widths": [0] * len(edges), "steps": steps}}


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"mean": 0, "variance": 1}, "not by mean, variance"),
        ({"mean": "high", "sd": 1}, "must be a number"),
        ({"mean": [0] * 2000, "sd": 1}, "at most 1,024 components"),
        (with_regions([0.0], [[-1.0, 0.5]]), "positive, finite mass"),
        (with_regions(list(range(200)), [[1.0] * 201]), "199 edges"),
        ({"draws": [1, 2, 3]}, "from 10"),
        ({"draws": [1.0] * 20}, "not all the same"),
        ({"draws": [np.nan, *range(20)]}, "finite"),
        ({"levels": [0.1, 0.9], "quantiles": [1, 0]}, "must rise"),
        ({"levels": [5, 95], "quantiles": [0, 1]}, "lie in"),
    ],
)
def test_a_bad_spec_is_named(spec, cause):
    with pytest.raises(TickcastError, match=cause):
        density_from_spec(spec)
