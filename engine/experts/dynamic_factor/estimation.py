"""Fits a factor model by the EM algorithm, starting from principal components."""

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.dynamic_factor.model import DEPTH, FactorModel, Posterior
from tickcast.engine.kernels.cpu.regression import orthonormalise

_POWER_STEPS = 25
_TOLERANCE = 1e-4  # the gain in log likelihood for each value, below which the fit stops
# Of a series' variance. Panels hold totals beside their parts, and a factor would otherwise turn into one such series.
MIN_VARIANCE = 0.05
_MAX_PERSISTENCE = 0.95
_MAX_ROOT = 0.98
_RIDGE = 1e-6
# Quarterly values say little of a monthly AR(1). This one leaves their errors all but uncorrelated.
_QUARTERLY_PERSISTENCE = -0.7
_MIN_RELEVANCE = 0.01  # so that the components exist whatever the target


def fit(table: Floats, factors: int, lags: int, aggregation: Floats, iterations: int) -> Posterior:
    """The fitted model's posterior. `table` (months, n + 1) is standardised, and its last column is the target."""
    step = _Maximiser(table, factors, lags, aggregation)
    # The likelihood is that of the whole panel, and plain components start nearer to its peak.
    scales = 1.0 if iterations else _relevance(table, aggregation)
    start = _principal_components(np.nan_to_num(table[:, :-1]) * scales, factors)
    padded = np.vstack([np.zeros((DEPTH - 1, factors)), start])
    states = np.hstack([padded[DEPTH - 1 - lag :][: len(table)] for lag in range(DEPTH)])
    exact = np.zeros((len(table), DEPTH * factors, DEPTH * factors))
    posterior = Posterior(step(states, exact, np.zeros(table.shape[1])), table)
    for _ in range(iterations):
        states, earlier = posterior.states[:, : DEPTH * factors], posterior.log_likelihood()
        posterior = Posterior(step(states, posterior.factor_covariances(), posterior.model.persistence), table)
        if posterior.log_likelihood() - earlier < _TOLERANCE * posterior.seen.sum():
            break
    return posterior


def _relevance(table: Floats, aggregation: Floats) -> Floats:
    """(n,): the size of each series' correlation with the target.

    Scaled by it, a panel's first components are those that bear on the target, and not its largest blocks.
    """
    months = DEPTH - 1 + np.flatnonzero(~np.isnan(table[DEPTH - 1 :, -1]))
    x, y = np.nan_to_num(table[:, :-1]), table[months, -1]
    summed = np.einsum("j,jtn->tn", aggregation, x[months - np.arange(DEPTH)[:, None]])
    sizes = np.sqrt((summed**2).sum(axis=0) * (y**2).sum() + _RIDGE)
    relevance: Floats = np.maximum(abs(np.einsum("tn,t->n", summed, y)) / sizes, _MIN_RELEVANCE)
    return relevance


def _principal_components(x: Floats, count: int) -> Floats:
    """(months, count), of unit variance, by subspace iteration. LAPACK's last bits depend on its thread count."""
    loadings = np.cos(np.outer(1.0 + np.arange(count), 1.0 + np.arange(x.shape[1])))
    for _ in range(_POWER_STEPS):
        components: Floats = np.einsum("kn,tn->kt", loadings, x, order="C")
        orthonormalise(components, np.full(len(x), 1.0 / len(x)))
        loadings = np.einsum("kt,tn->kn", components, x)
    return components.T


def _solve(matrices: Floats, right: Floats) -> Floats:
    """Systems of a few unknowns, which LAPACK solves on one thread."""
    return np.asarray(np.linalg.solve(matrices + _RIDGE * np.eye(matrices.shape[-1]), right), np.float64)


class _Maximiser:
    """The M step. A monthly series is fitted on the months in which it has a value and the one before."""

    def __init__(self, table: Floats, factors: int, lags: int, aggregation: Floats) -> None:
        self.factors, self.lags, self.aggregation = factors, lags, aggregation
        pairs = np.stack([table[1:, :-1].T, table[:-1, :-1].T], axis=1)
        whole = ~np.isnan(pairs[:, 0] + pairs[:, 1])
        self.pairs = np.ascontiguousarray(np.where(whole[:, None], pairs, 0.0))  # (n, 2, months - 1)
        self.counts = np.maximum(whole.sum(axis=1), 1)
        self.squares = np.einsum("iat,ibt->iab", self.pairs, self.pairs)
        # Most series have the same months, and so share the sums of the factors' moments.
        patterns = {row.tobytes(): row for row in whole}
        places = {key: place for place, key in enumerate(patterns)}
        self.patterns = np.array(list(patterns.values()), float)
        self.pattern_of = [places[row.tobytes()] for row in whole]
        self.target_months = np.flatnonzero(~np.isnan(table[:, -1]))
        self.y = table[self.target_months, -1]

    def __call__(self, states: Floats, covariances: Floats, persistence: Floats) -> FactorModel:
        """From the means (months, DEPTH r) and covariances of the factors and their lags, and the last persistence."""
        monthly, target = self._monthly(states, covariances, persistence[:-1]), self._target(states, covariances)
        loadings, persistence, variances = (
            np.concatenate([own, [last]]) for own, last in zip(monthly, target, strict=True)
        )
        return FactorModel(loadings, persistence, variances, *self._dynamics(states, covariances), self.aggregation)

    def _monthly(self, states: Floats, covariances: Floats, persistence: Floats) -> tuple[Floats, Floats, Floats]:
        """The loadings given the persistence, and then the persistence given the loadings."""
        r, means = self.factors, np.ascontiguousarray(states[1:, : 2 * self.factors].T)
        moments = covariances[1:, : 2 * r, : 2 * r] + np.einsum("at,bt->tab", means, means)
        gram = np.einsum("pt,tab->pab", self.patterns, moments)[self.pattern_of].reshape(-1, 2, r, 2, r)
        cross = np.einsum("iat,bt->iab", self.pairs, means).reshape(-1, 2, 2, r)
        whiten = np.column_stack([np.ones(persistence.size), -persistence])
        both = whiten[:, :, None] * whiten[:, None]
        right = np.einsum("iab,iabr->ir", both, cross)
        loadings = _solve(np.einsum("iab,iarbs->irs", both, gram), right[..., None])[..., 0]
        shared = np.einsum("iabr,ir->iab", cross, loadings)
        own = self.squares - shared - shared.swapaxes(1, 2) + np.einsum("ir,iarbs,is->iab", loadings, gram, loadings)
        persistence = np.clip(own[:, 0, 1] / (own[:, 1, 1] + _RIDGE), -_MAX_PERSISTENCE, _MAX_PERSISTENCE)
        variances = (own[:, 0, 0] - 2.0 * persistence * own[:, 0, 1] + persistence**2 * own[:, 1, 1]) / self.counts
        return loadings, persistence, np.maximum(variances, MIN_VARIANCE)

    def _target(self, states: Floats, covariances: Floats) -> tuple[Floats, float, float]:
        """A regression on the aggregated factors. The AR(1) gets the variance at which its aggregate has the
        residuals'. The target has no noise beside that AR(1), so plain EM would never move its loadings.
        """
        w, months = self.aggregation, self.target_months
        summing = np.kron(w, np.eye(self.factors))
        summed = np.einsum("rm,tm->tr", summing, states[months])
        spread = np.einsum("rm,mn,sn->rs", summing, covariances[months].sum(axis=0), summing)
        loadings = _solve(np.einsum("tr,ts->rs", summed, summed) + spread, np.einsum("tr,t->r", summed, self.y))
        errors = self.y - np.einsum("tr,r->t", summed, loadings)
        variance = max(
            ((errors**2).sum() + np.einsum("r,rs,s", loadings, spread, loadings)) / errors.size, MIN_VARIANCE
        )
        persistence = _QUARTERLY_PERSISTENCE
        if w.sum() == 1.0:
            lagged = (errors[1:] * errors[:-1])[np.diff(months) == 1].sum() / errors.size
            persistence = float(np.clip(lagged / variance, -_MAX_PERSISTENCE, _MAX_PERSISTENCE))
        gaps = abs(np.subtract.outer(np.arange(DEPTH), np.arange(DEPTH)))
        return loadings, persistence, variance * (1.0 - persistence**2) / np.einsum("a,ab,b", w, persistence**gaps, w)

    def _dynamics(self, states: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        r, size = self.factors, self.factors * (1 + self.lags)
        means = states[self.lags :, :size]
        moments = (covariances[self.lags :, :size, :size].sum(axis=0) + np.einsum("ta,tb->ab", means, means)) / len(
            means
        )
        dynamics = _solve(moments[r:, r:], moments[r:, :r]).T
        shocks = moments[:r, :r] - np.einsum("ra,as->rs", dynamics, moments[r:, :r])
        root = abs(np.linalg.eigvals(np.vstack([dynamics, np.eye(size - 2 * r, size - r)]))).max()
        if root > _MAX_ROOT:
            dynamics = dynamics * (_MAX_ROOT / root) ** (1 + np.arange(size - r) // r)
        return dynamics, 0.5 * (shocks + shocks.T) + _RIDGE * np.eye(r)
