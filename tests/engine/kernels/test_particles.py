"""The filters' kernels, against the same sums in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from tests.reference import clusters as reference
from tests.reference.multivariate import Mixture, outer, refreshed
from tickcast.engine.kernels.cpu import cluster_link, multivariate, particles
from tickcast.engine.kernels.layouts.filters import DOFS, LOWEST_NODE, NODE_STEP, NODES, draw_count, work_rows

ROWS, CLUSTERS, COUNT = 7, 3, draw_count(600)
GRID = LOWEST_NODE + NODE_STEP * np.arange(NODES)
LINK = np.array([CLUSTERS - 1, np.sqrt(0.5), np.sqrt(2.0), 0.8])


@pytest.fixture
def random():
    return np.random.default_rng(0)


def mixture_of(random, dofs):
    roots = random.normal(size=(len(dofs), ROWS, ROWS)) / 3.0
    means, scales = random.normal(size=(len(dofs), ROWS)), roots @ roots.swapaxes(1, 2) + np.eye(ROWS)
    return Mixture(softmax(random.normal(size=len(dofs))), means, scales, np.array(dofs))


def scratch(count=COUNT):
    return np.full((work_rows(ROWS, CLUSTERS), count), np.nan)


@pytest.mark.parametrize("dofs", [[np.inf, np.inf], [3.0, 4.0, 30.0]])
def test_draws_have_their_components_law(random, dofs):
    mixture, count = mixture_of(random, dofs), draw_count(40_000)
    ends, factors = mixture.allot(count).cumsum(), np.linalg.cholesky(mixture.scales)
    source, decay, draws = random.normal(size=(ROWS, count)), random.random(ROWS), np.empty((ROWS, count))
    particles.draw(5, mixture.means, factors, mixture.dofs, ends, decay, source, draws, scratch(count))
    blocks = np.split(draws - decay[:, None] * source, ends[:-1], axis=1)
    assert [block.shape[1] / count for block in blocks] == pytest.approx(mixture.weights, abs=0.003)
    for block, mean, factor, dof in zip(blocks, mixture.means, factors, dofs, strict=True):
        noise = np.linalg.solve(factor, block - mean[:, None]).reshape(ROWS, -1, 2, 16)
        assert abs(noise.sum(axis=2)).max() < 1e-9
        independent = noise[:, :, 0].reshape(ROWS, -1)
        lengths = stats.chi2(ROWS, scale=1 / ROWS) if np.isinf(dof) else stats.f(ROWS, dof)
        assert stats.kstest((independent**2).mean(axis=0), lengths.cdf).pvalue > 0.001
        assert stats.kstest(independent[-1], stats.t(dof).cdf).pvalue > 0.001


@pytest.mark.parametrize("dofs", [[np.inf] * 4, [3.0, 10.0]])
def test_mixture_density(random, dofs):
    mixture, draws, logs = mixture_of(random, dofs), random.normal(0.0, 2.0, (ROWS, COUNT)), np.ones(COUNT)
    particles.add_log_density(draws, *multivariate.whitened(tuple(mixture)), mixture.dofs, -1.0, logs, scratch())
    assert logs == pytest.approx(1.0 - np.log(reference.component_densities(draws, *mixture).sum(axis=0)), rel=1e-10)


def test_moments_give_the_em_step(random):
    mixture, draws, work = mixture_of(random, [3.0, 6.0, 16.0]), random.normal(size=(ROWS, COUNT)), scratch()
    weights = softmax(random.normal(size=COUNT))
    particles.add_log_density(draws, *mixture.whitened(), 0.0, np.zeros(COUNT), work)
    totals, first, second = (one[:3] for one in particles.moments(draws, weights, weights, False, mixture.dofs, work))
    masses, means, scales = reference.em_step(draws, weights, *mixture)
    assert totals[:, 0] == pytest.approx(masses)
    assert first / totals[:, 2:3] == pytest.approx(means)
    assert (second - totals[:, 2, None, None] * outer(means)) / masses[:, None, None] == pytest.approx(scales)
    fitted = multivariate.refitted(tuple(mixture), (totals, first, second), False, 0.0)
    for ours, theirs in zip(fitted, (masses, means, scales), strict=False):
        assert ours == pytest.approx(theirs)

    densities, gaps = reference.component_densities(draws, *mixture), draws.T - mixture.means[0]
    distances = (gaps @ np.linalg.inv(mixture.scales[0]) * gaps).sum(axis=1)
    shares = weights * densities[0] / densities.sum(axis=0)
    assert totals[0, 3:] == pytest.approx(np.log1p(distances / DOFS[:, None]) @ shares)


def test_controlled_moments_vanish_when_the_outcome_says_nothing(random):
    mixture, draws, work = mixture_of(random, [np.inf] * 2), random.normal(size=(ROWS, COUNT)), scratch()
    weights = softmax(random.normal(size=COUNT))
    particles.add_log_density(draws, *mixture.whitened(), 0.0, np.zeros(COUNT), work)
    totals, first, second = particles.moments(draws, weights, 0.5 * weights, True, mixture.dofs, work)
    assert totals[:2, 1] == pytest.approx(2.0)
    assert max(abs(first).max(), abs(second).max()) < 1e-12


def test_refreshing_the_carry_keeps_its_mean_and_covariance(random):
    carry = mixture_of(random, [np.inf] * 4)
    carry.means[3], carry.scales[3] = carry.means[1] + 0.1, 1.05 * carry.scales[1]
    direction, after = random.normal(size=ROWS), Mixture(*map(np.zeros_like, carry))
    multivariate.refresh(tuple(array.copy() for array in carry), direction, tuple(after))
    for ours, theirs in zip(after[:3], refreshed(carry, direction), strict=False):
        assert ours == pytest.approx(theirs)
    assert not np.allclose(np.sort(after.weights), np.sort(carry.weights))
    for ours, theirs in zip(after.moments(), carry.moments(), strict=True):
        assert ours == pytest.approx(theirs)


def test_normalising_and_resampling(random):
    logs, weights = random.normal(-5000.0, 2.0, COUNT), np.empty(COUNT)
    assert particles.normalise(logs, weights) == pytest.approx(1.0 / (softmax(logs) ** 2).sum())
    assert weights == pytest.approx(softmax(logs))
    draws, chosen = np.tile(np.arange(float(COUNT)), (ROWS, 1)), np.empty((ROWS, COUNT))
    particles.resample(3, weights, draws, chosen)
    assert (chosen == chosen[0]).all()
    assert abs(np.bincount(chosen[0].astype(int), minlength=COUNT) - COUNT * weights).max() < 1.0


@pytest.mark.parametrize("offsets", [[0.3, -0.2, 1.0], [0.0, -np.inf, 0.0]])
def test_likelihood_and_expected_weights(random, offsets):
    draws, table = random.normal(0.0, 2.0, (ROWS, COUNT)), random.normal(size=(CLUSTERS, NODES))
    offsets, slopes, weights = np.array(offsets), random.random(CLUSTERS), softmax(random.normal(size=COUNT))
    v, levels = reference.linked(draws, CLUSTERS, 0.5, 2.0, 0.8)
    shares = softmax(offsets[:, None] + slopes[:, None] * v, axis=0)

    logs = np.zeros(COUNT)
    cluster_link.add_log_likelihood(draws, LINK, offsets, slopes, table, logs, scratch())
    heights = np.exp([np.interp(level, GRID, row) for level, row in zip(levels, table, strict=True)])
    assert logs == pytest.approx(np.log((shares * heights).sum(axis=0)))

    masses, means = cluster_link.expect(draws, LINK, offsets, slopes, weights, scratch())
    nearness = np.array([np.interp(levels, GRID, node) for node in np.eye(NODES)])
    assert masses == pytest.approx(((nearness * shares) @ weights).T)
    assert means == pytest.approx(shares * v @ weights)
