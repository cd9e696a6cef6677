"""Mixtures of a few multivariate Normal or Student-t components, in NumPy: the M-Filter's candidates and carry."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.layouts.filters import MAX_COMPONENTS, TILE

_SPLIT = 0.75  # how far each half of a component moves, in its standard deviations
_MERGE_BELOW = 0.05  # nats


class Mixture(NamedTuple):
    """`weights` (k,), `means` (k, d), `scales` (k, d, d) and `dofs` (k,). A Normal's scale is its covariance."""

    weights: Floats
    means: Floats
    scales: Floats
    dofs: Floats

    def moments(self) -> tuple[Floats, Floats]:
        """A Normal mixture's mean and covariance."""
        shares = self.weights / self.weights.sum()
        mean = shares @ self.means
        return mean, np.einsum("k,kab->ab", shares, self.scales + outer(self.means - mean))

    def allot(self, draws: int) -> Ints:
        """How many draws each component gives: whole tiles, at least one each, and otherwise by weight."""
        spare = draws // TILE - self.weights.size
        counts: Ints = (self.weights.cumsum() * spare + 0.49).astype(np.int64)
        counts[1:] -= counts[:-1].copy()
        return TILE * (counts + 1)

    def whitened(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The mixture as `add_log_density` takes it."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self.scales))
        peaks = [log_peak(dof, self.means.shape[1]) for dof in self.dofs.tolist()]
        heights = np.log(self.weights) + np.log(whiteners.diagonal(0, 1, 2)).sum(axis=1) + peaks
        return whiteners, (whiteners @ self.means[:, :, None])[:, :, 0], heights, self.dofs


def outer(vectors: Floats) -> Floats:
    """(k, d, d) from (k, d)."""
    return vectors[:, :, None] * vectors[:, None, :]


def log_peak(dof: float, dimensions: int) -> float:
    """The log density at 0 of a multivariate Student-t with the identity for its scale."""
    if dof == math.inf:
        return -0.5 * dimensions * math.log(2.0 * math.pi)
    return math.lgamma(0.5 * (dof + dimensions)) - math.lgamma(0.5 * dof) - 0.5 * dimensions * math.log(math.pi * dof)


def refreshed(carry: Mixture, direction: Floats) -> Mixture:
    """Keeps a Normal mixture's components apart, with its mean and covariance unchanged.

    The transition draws them together, until they could no longer hold a skewed posterior. So two that have become
    alike merge, and the heaviest splits along `direction`, in which the last outcome moved the mean.
    """
    if carry.weights.size == MAX_COMPONENTS:
        carry = _merged(carry)
    if carry.weights.size == MAX_COMPONENTS or abs(direction).max() < 1e-9:
        return carry
    k = int(carry.weights.argmax())
    shift = direction * (_SPLIT / math.sqrt(direction @ np.linalg.solve(carry.scales[k], direction)))
    weights, means, scales, dofs = (field[[*range(carry.weights.size), k]] for field in carry)
    weights[k] = weights[-1] = 0.5 * weights[k]
    means[k] += shift
    means[-1] -= shift
    scales[k] = scales[-1] = scales[k] - shift[:, None] * shift
    return Mixture(weights, means, scales, dofs)


def _merged(carry: Mixture) -> Mixture:
    """Merges the pair that loses least, by the bound of Runnalls (2007), if that is little."""
    weights, means, scales, dofs = carry
    left, right = _pairs()
    totals = weights[left] + weights[right]
    share, gaps = (weights[right] / totals)[:, None, None], means[right] - means[left]
    pooled = (1.0 - share) * (scales[left] + share * outer(gaps)) + share * scales[right]
    sizes = np.linalg.slogdet(np.concatenate((scales, pooled)))[1]
    own = weights * sizes[:MAX_COMPONENTS]
    losses = 0.5 * (totals * sizes[MAX_COMPONENTS:] - own[left] - own[right])
    if losses[pair := int(losses.argmin())] > _MERGE_BELOW:
        return carry
    kept, k = [k for k in range(MAX_COMPONENTS) if k != right[pair]], left[pair]
    weights, means, scales = weights[kept], means[kept], scales[kept]
    weights[k], scales[k] = totals[pair], pooled[pair]
    means[k] += share[pair, 0] * gaps[pair]
    return Mixture(weights, means, scales, dofs[kept])


@cache
def _pairs() -> tuple[Ints, Ints]:
    left, right = np.triu_indices(MAX_COMPONENTS, 1)
    return left, right
