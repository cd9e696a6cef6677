import numpy as np
import pytest

from tests.reference import densities as reference
from tickcast import Density
from tickcast.engine.kernels.cpu import mixture

LEVELS = np.array([0.001, 0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.99, 0.999])


def cdf_errors(density):
    """The largest error of the reduced CDF: absolute, then relative to the tail's mass, down to 1% and to 0.1%."""
    errors = abs(density.reduced().cdf(density.quantile(LEVELS)) - LEVELS)
    relative = errors / np.minimum(LEVELS, 1 - LEVELS)
    return np.array([errors.max(), relative[1:-1].max(), relative.max()])


def test_components_at_opposite_corners_of_a_cell_keep_to_the_stated_bound():
    random, worst = np.random.default_rng(0), np.zeros(3)
    for trial in range(1500):
        mean, sd, tail, skew = random.choice([-0.48, 0.48], (4, 1)) * [-1, 1]
        log_ratio = (random.integers(30) + 0.5 + tail) * mixture.TAIL_CELL
        dofs = np.inf if trial % 3 == 0 else 2 / -np.expm1(-log_ratio)
        skews = (random.integers(-6, 7) + skew) * mixture.SKEW_CELL * (trial % 3 == 2)
        means = mean * mixture.MEAN_CELL * np.sqrt(1 - 2 / np.min(dofs))
        worst = np.maximum(worst, cdf_errors(Density.mixture(1, means, np.exp(sd * mixture.SD_CELL), dofs, skews)))
    assert (worst < [0.0025, 0.07, 0.2]).all()
    assert (worst > [0.001, 0.03, 0.1]).all()  # the corners were reached


@pytest.mark.parametrize("dof", [np.inf, 6.0])
def test_a_large_bank_shrinks_and_keeps_its_moments_and_tails(dof):
    random = np.random.default_rng(1)
    bank = Density.mixture(random.random(4096), random.normal(0, 0.2, 4096), random.lognormal(0, 0.2, 4096), dof)
    assert bank.reduced().components.shape[1] < 300
    assert bank.reduced().moments() == pytest.approx(bank.moments(), abs=1e-12)
    assert (cdf_errors(bank) < [1e-4, 0.002, 0.01]).all()


def test_a_light_wide_part_still_makes_the_far_tail():
    density = Density.mixture([1.0] * 999 + [1e-7], 0.0, [1.0] * 999 + [50.0])
    assert density.reduced().components.shape[1] == 2
    assert density.reduced().logpdf(-100.0) == pytest.approx(density.logpdf(-100.0))


def test_groups_stay_apart_and_merge_as_the_reference_does():
    random, groups = np.random.default_rng(2), np.tile([2, 0, -1], 10)
    components = Density.mixture(
        random.random(30), random.uniform(-0.01, 0.01, 30), random.uniform(1, 1.01, 30)
    ).components
    (merged,), (merged_groups,), _ = mixture.reduce_rows(components[None], None, groups)
    assert merged_groups.tolist() == [0, 2]
    np.testing.assert_allclose(merged[:3].T, [reference.merged(*components[:3, groups == group]) for group in (0, 2)])


def test_the_result_is_bounded_however_scattered_the_components():
    random = np.random.default_rng(3)
    scattered = Density.mixture(1, random.normal(0, 1000, 50_000), random.lognormal(0, 2, 50_000))
    assert scattered.reduced().components.shape[1] <= mixture.MAX_REDUCED
    assert scattered.reduced().moments() == pytest.approx(scattered.moments())


def test_each_row_of_a_batch_is_reduced_as_it_would_be_alone():
    random, counts = np.random.default_rng(4), np.array([0, 3, 4, 500, 900] * 8)
    rows = np.array([Density.mixture(1, *random.lognormal(0, 0.2, (2, 900))).components for _ in counts])
    merged, _, found = mixture.reduce_rows(rows, counts, keep=3)
    for row, count, own, size in zip(rows, counts, merged, found, strict=True):
        alone = Density(row[:, :count]).reduced().components if count > 3 else row[:, :count]
        np.testing.assert_array_equal(own[:, :size], alone)
        assert (own[:, size:].T == [0, 0, 1, 0, 0]).all()


def test_a_row_that_came_from_one_source_is_not_reduced_again():
    rows = np.array([Density.mixture(1, np.zeros(9), 1.0).components] * 2)
    assert mixture.reduce_rows(rows, sources=np.array([[0, 9], [4, 5]]))[2].tolist() == [9, 1]
