import json

import numpy as np
import pytest
import scoringrules
from scipy import special, stats

from tests.reference import densities as reference
from tickcast import Density, TickcastError

LEVELS = np.array([1e-4, 0.01, 0.05, 0.3, 0.5, 0.95, 0.999])
MIXTURES = {
    "normal": ([1.0], [2.0], [10.0], [np.inf], [0.0]),
    "barely finite variance": ([1.0], [0.0], [1.0], [2.1], [0.0]),
    "skewed": ([0.7, 0.3], [0.1, -0.4], [1.0, 2.5], [5.0, 30.0], [-0.3, 0.5]),
    "a far spike": ([0.9, 0.1], [0.0, 40.0], [1.0, 1e-3], [np.inf, 4.0], [0.0, 0.0]),
    "far from zero": ([0.5, 0.5], [1e6, 1e6 + 1], [0.1, 3.0], [8.0, np.inf], [0.0, 0.0]),
}


@pytest.mark.parametrize("parameters", MIXTURES.values(), ids=MIXTURES)
def test_pdf_cdf_and_quantiles_agree_with_scipy_and_arch(parameters):
    density = Density.mixture(*parameters)
    points = density.quantile(LEVELS)
    np.testing.assert_allclose(reference.mixture(reference.part_cdf, points, *parameters), LEVELS, rtol=1e-5)
    np.testing.assert_allclose(density.cdf(points), LEVELS, atol=1e-9)
    expected = reference.mixture(reference.part_pdf, points, *parameters)
    np.testing.assert_allclose(density.pdf(points), expected, rtol=1e-8)
    np.testing.assert_allclose(density.logpdf(points), np.log(expected), atol=1e-8)


def test_crps_agrees_with_scoringrules():
    y = np.array([-1e5, -30.0, -2.0, 0.1, 1.0, 7.0, 1e5])
    np.testing.assert_allclose(Density.normal(1, 2).crps(y), scoringrules.crps_normal(y, 1.0, 2.0), rtol=1e-9)
    for dof in (2.2, 4.0, 25.0):
        expected = scoringrules.crps_t(y, dof, 1.0, 2.0 * np.sqrt(1 - 2 / dof))
        np.testing.assert_allclose(Density.student_t(1, 2, dof).crps(y), expected, rtol=1e-7)
    means, sds, weights = np.array([-3.0, 0.0, 9.0]), np.array([0.2, 1.0, 4.0]), np.array([0.2, 0.7, 0.1])
    expected = [scoringrules.crps_mixnorm(value, means, sds, weights) for value in y]
    np.testing.assert_allclose(Density.mixture(weights, means, sds).crps(y), expected, rtol=1e-9)


@pytest.mark.parametrize("dof", [2.5, 5.0, 100.0])
def test_expected_shortfall_has_the_students_closed_form(dof):
    quantiles = stats.t.ppf(LEVELS, dof)
    expected = np.sqrt(1 - 2 / dof) * stats.t.pdf(quantiles, dof) * (dof + quantiles**2) / (dof - 1) / LEVELS
    np.testing.assert_allclose(Density.student_t(0, 1, dof).expected_shortfall(LEVELS), expected, rtol=1e-5)


def test_far_tails_stay_finite_and_ordered():
    assert Density.normal(0, 1).logpdf(1000.0) == pytest.approx(stats.norm.logpdf(1000.0))
    fat = Density.student_t(0, 1, 3)
    assert fat.quantile(1e-13) == pytest.approx(stats.t.ppf(1e-13, 3) / np.sqrt(3), rel=1e-3)
    assert fat.cdf(-1e5) == pytest.approx(stats.t.cdf(-1e5 * np.sqrt(3), 3), rel=1e-3)
    assert fat.cdf([-np.inf, np.inf]).tolist() == [0.0, 1.0]


def test_samples_follow_the_density_and_repeat_with_a_seed():
    density = Density.mixture(*MIXTURES["skewed"])
    sample = density.sample(20_000, seed=1)
    assert stats.kstest(sample, lambda x: reference.mixture(reference.part_cdf, x, *MIXTURES["skewed"])).pvalue > 0.01
    assert (density.mean, density.sd) == pytest.approx((sample.mean(), sample.std()), abs=0.04)
    assert np.array_equal(sample, density.sample(20_000, seed=1))


EXPERTS = [Density.normal(0.0, 1.0), Density.student_t(0.5, 2.0, 6.0)]
WEIGHTS, EDGES = np.array([[1.0, 0.2, 0.0], [0.1, 1.0, 3.0]]), np.array([-1.0, 0.7])


def raw_pool(x, smoothing):
    past = special.expit((x - EDGES) / smoothing) if smoothing else (x >= EDGES).astype(float)
    return [expert.pdf(x) for expert in EXPERTS] @ WEIGHTS @ -np.diff(past, prepend=1.0, append=0.0)


@pytest.mark.parametrize("smoothing", [0.0, 0.2])
def test_a_pool_by_region_agrees_with_quadrature(smoothing):
    def integral(function, high=np.inf):
        return reference.integral(lambda x: function(x) * raw_pool(x, smoothing), -np.inf, high, EDGES)

    pool, mass = Density.by_region(EXPERTS, WEIGHTS, EDGES, smoothing), integral(lambda x: 1.0)
    mean = integral(lambda x: x) / mass
    assert pool.moments() == pytest.approx((mean, np.sqrt(integral(lambda x: (x - mean) ** 2) / mass)), rel=1e-7)
    for y in (-2.0, 0.0, 3.0):
        assert pool.logpdf(y) == pytest.approx(np.log(raw_pool(y, smoothing) / mass))
        assert pool.cdf(y) == pytest.approx(integral(lambda x: 1.0, y) / mass, abs=1e-8)
    crps = reference.integral(lambda x: (pool.cdf(x) - (x >= 0.3)) ** 2, -np.inf, np.inf, [0.3, *EDGES])
    assert pool.crps(0.3) == pytest.approx(crps, rel=1e-7)


def test_pools_by_region_can_be_pooled_again():
    inner, x = Density.by_region(EXPERTS, WEIGHTS, EDGES), np.linspace(-4, 4, 50)
    linear = Density.pool([EXPERTS[1], inner, inner], [0.5, 0.2, 0.3])
    np.testing.assert_allclose(linear.pdf(x), 0.5 * EXPERTS[1].pdf(x) + 0.5 * inner.pdf(x), rtol=1e-8)
    doubled_above_zero = Density.by_region([inner], np.array([[1.0, 2.0]]), np.array([0.0]))
    np.testing.assert_allclose(
        doubled_above_zero.pdf(x), inner.pdf(x) * (1 + (x > 0)) / (2 - inner.cdf(0.0)), rtol=1e-8
    )
    never_smoothed = Density.by_region([inner], np.array([[1.0, 2.0]]), np.array([0.0]), smoothing=0.1)
    assert np.array_equal(never_smoothed.pdf(x), doubled_above_zero.pdf(x))


@pytest.mark.parametrize(
    "density", [Density.mixture(*MIXTURES["a far spike"]), Density.by_region(EXPERTS, WEIGHTS, EDGES, 0.1)]
)
def test_a_density_survives_json_and_a_change_of_units(density):
    rebuilt = Density.from_dict(json.loads(json.dumps(density.to_dict(), allow_nan=False)))
    assert np.array_equal(rebuilt.quantile(LEVELS), density.quantile(LEVELS))
    np.testing.assert_allclose(density.rescaled(3, 100).quantile(LEVELS), 3 + 100 * density.quantile(LEVELS), rtol=1e-7)


def test_a_pool_has_mass_one_whatever_its_weights_add_up_to():
    pool, x = Density.pool([Density.normal(0, 1), Density.normal(4, 2)], [3, 1]), np.linspace(-3, 9, 7)
    np.testing.assert_allclose(pool.pdf(x), 0.75 * stats.norm.pdf(x) + 0.25 * stats.norm.pdf(x, 4, 2))
    assert (pool.mean, pool.cdf(100.0)) == pytest.approx((1.0, 1.0))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Density.normal(0, 0), "standard deviations"),
        (lambda: Density.normal(np.nan, 1), "means"),
        (lambda: Density.student_t(0, 1, 2), "degrees of freedom"),
        (lambda: Density.student_t(0, 1, 5, 1.0), "skews"),
        (lambda: Density.mixture([1, -1], 0, 1), "weights"),
        (lambda: Density.mixture([1, 1], [0, 1, 2], 1), "one length"),
        (lambda: Density.from_dict({"mean": [0]}), "lacks weight"),
        (lambda: Density.from_dict(EXPERTS[0].to_dict() | {"regions": {"edges": [0]}}), "regions"),
        (lambda: Density.normal(0, 1).quantile(1.0), "between 0 and 1"),
        (lambda: Density.normal(0, 1).cdf("low"), "must be numbers"),
        (lambda: Density.normal([0, 1], 1), "single numbers"),
        (lambda: Density.normal(0, None), "single numbers"),
        (lambda: Density(0.0, 1.0), "Density.normal"),
        (lambda: Density.from_dict(None), "to_dict"),
        (lambda: Density.pool([], []), "at least one"),
        (lambda: Density.pool([EXPERTS[0], None], [1, 1]), "given a NoneType"),
        (lambda: Density.pool(EXPERTS[:2], [1]), "2 weights"),
        (lambda: Density.pool(EXPERTS[:2], [2, -1]), "at least 0"),
        (lambda: Density.pool(EXPERTS[:2], [1, np.nan]), "finite"),
        (lambda: Density.pool(EXPERTS[:2], [0, 0]), "not all 0"),
        (lambda: Density.by_region(EXPERTS[:1], [[1, 2, 3]], [1, 0]), "rise"),
        (lambda: Density.by_region(EXPERTS[:1], [[1, 2, 3]], [0]), "each density and region"),
        (lambda: Density.by_region(EXPERTS[:1], [[2, -1]], [0]), "at least 0"),
        (lambda: Density.by_region(EXPERTS[:1], [[2, 1]], [0], -0.1), "smoothing"),
        (lambda: Density.normal(0, 1).rescaled(0, -1), "positive scale"),
        (lambda: Density.normal(0, 1).rescaled(np.nan, 1), "finite shift"),
        (lambda: Density.normal(0, 1).sample(1e3), "whole number"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(TickcastError, match=cause):
        build()
