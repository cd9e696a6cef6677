"""Mixtures of a few multivariate Normal or Student-t components: the M-Filter's candidates and its carry.

A mixture is a tuple of weights (k,), means (k, d), scales (k, d, d) and degrees of freedom (k,). A Normal's scale is
its covariance.
"""

import math
from typing import TypeAlias

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, Floats3, routine
from tickcast.engine.kernels.layouts.filters import DOFS, MAX_COMPONENTS, TILE

Mixture: TypeAlias = tuple[Floats1, Floats2, Floats3, Floats1]

SPLIT = 0.75  # how far each half of a component moves, in its standard deviations
MERGE_BELOW = 0.05  # nats
MIN_SHIFT = 1e-9
MIN_MASS = 1e-12
MIN_PIVOT = 1e-12  # of the diagonal entry; it stands in where rounding has left none


@routine
def blank(size: int, rows: int) -> Mixture:
    return np.zeros(size), np.zeros((size, rows)), np.zeros((size, rows, rows)), np.zeros(size)


@routine
def copy_component(source: Mixture, k: int, destination: Mixture, place: int) -> None:
    destination[0][place], destination[3][place] = source[0][k], source[3][k]
    for a in range(source[1].shape[1]):
        destination[1][place, a] = source[1][k, a]
        for b in range(source[1].shape[1]):
            destination[2][place, a, b] = source[2][k, a, b]


@routine
def factorised(scales: Floats3) -> tuple[Floats, bool]:
    """Cholesky's lower triangles, and whether all the scales are positive definite."""
    factors, definite = np.zeros(scales.shape), True
    for k in range(len(scales)):
        for a in range(scales.shape[1]):
            for b in range(a + 1):
                rest = scales[k, a, b]
                for c in range(b):
                    rest -= factors[k, a, c] * factors[k, b, c]
                if b < a:
                    factors[k, a, b] = rest / factors[k, b, b]
                else:
                    definite &= rest > 0.0
                    factors[k, a, a] = math.sqrt(rest if rest > 0.0 else MIN_PIVOT * abs(scales[k, a, a]))
    return factors, definite


@routine
def log_peak(dof: float, dimensions: int) -> float:
    """The log density at 0 of a multivariate Student-t with the identity for its scale."""
    if dof == math.inf:
        return -0.5 * dimensions * math.log(2.0 * math.pi)
    return math.lgamma(0.5 * (dof + dimensions)) - math.lgamma(0.5 * dof) - 0.5 * dimensions * math.log(math.pi * dof)


@routine
def whitened(mixture: Mixture) -> tuple[Floats, Floats, Floats]:
    """The whiteners, centres and heights that `add_log_density` takes."""
    weights, means, scales, dofs = mixture
    size, rows = means.shape
    factors = factorised(scales)[0]
    heights, centres, whiteners, _ = blank(size, rows)
    for k in range(size):
        heights[k] = math.log(weights[k]) + log_peak(dofs[k], rows)
        for a in range(rows):
            heights[k] -= math.log(factors[k, a, a])
            for b in range(a + 1):
                rest = 1.0 if a == b else 0.0
                for c in range(b, a):
                    rest -= factors[k, a, c] * whiteners[k, c, b]
                whiteners[k, a, b] = rest / factors[k, a, a]
                centres[k, a] += whiteners[k, a, b] * means[k, b]
    return whiteners, centres, heights


@routine
def allot(weights: Floats1, draws: int) -> tuple[Ints, Floats]:
    """The column at which each component's draws end, and how many it has: whole tiles, at least one, by weight."""
    ends, counts = np.empty(weights.size, np.int64), np.zeros(weights.size)
    spare, running, before = draws // TILE - weights.size, 0.0, 0
    for k in range(weights.size):
        running += weights[k]
        ends[k] = TILE * (int(running * spare + 0.49) + k + 1)
        counts[k], before = ends[k] - before, ends[k]
    return ends, counts


@routine
def collapsed(mixture: Mixture, dof: float) -> Mixture:
    """One component with a Normal mixture's mean, and its covariance for a scale."""
    weights, means, scales, _ = mixture
    size, rows = means.shape
    single = blank(1, rows)
    single[0][0], single[3][0] = 1.0, dof
    mean, scale = single[1][0], single[2][0]
    for k in range(size):
        for a in range(rows):
            mean[a] += weights[k] * means[k, a]
    for k in range(size):
        for a in range(rows):
            for b in range(rows):
                scale[a, b] += weights[k] * (scales[k, a, b] + (means[k, a] - mean[a]) * (means[k, b] - mean[b]))
    return single


@routine
def joined(mixture: Mixture, single: Mixture, share: float) -> Mixture:
    """With one more component, which has `share` of the weight."""
    size, rows = mixture[1].shape
    both = blank(size + 1, rows)
    for k in range(size + 1):
        copy_component(mixture if k < size else single, k if k < size else 0, both, k)
        both[0][k] *= 1.0 - share if k < size else share
    return both


@routine
def refitted(old: Mixture, sums: tuple[Floats2, Floats2, Floats3], controlled: bool, anchor: float) -> Mixture:
    """One step of weighted EM, from the sums of `particles.moments`.

    The old scale counts as `anchor` of the weight, so that one heavy draw cannot collapse it. A controlled step starts
    from a Normal prior's own draws, and takes out their sampling error, which the prior's moments reveal. An outcome
    that says little then adds little noise to the carry, but a covariance can come out invalid.
    """
    (totals, first, second), (size, rows) = sums, old[1].shape
    weights, means, scales, dofs = blank(size, rows)
    total = 0.0
    for k in range(size):
        was, mass = old[1][k], (totals[k, 1] * old[0][k] if controlled else totals[k, 0]) + MIN_MASS
        # Either way the old mean counts as a draw, with the weight `kept`.
        kept, terms = (mass, mass) if controlled else (MIN_MASS, totals[k, 2] + MIN_MASS)
        held, divisor = (mass, mass) if controlled else (anchor, mass + anchor)
        for a in range(rows):
            means[k, a] = (first[k, a] + kept * was[a]) / terms
            for b in range(a + 1):
                spread = second[k, a, b] + kept * was[a] * was[b] - terms * means[k, a] * means[k, b]
                scales[k, a, b] = scales[k, b, a] = (spread + held * old[2][k, a, b]) / divisor
        weights[k], dofs[k], best = mass, math.inf, -math.inf
        for rung in range(DOFS.size if old[3][k] < math.inf else 0):
            score = mass * log_peak(DOFS[rung], rows) - 0.5 * (DOFS[rung] + rows) * totals[k, 3 + rung]
            if score > best:
                dofs[k], best = DOFS[rung], score
        total += mass
    for k in range(size):
        weights[k] /= total
    return weights, means, scales, dofs


@routine
def refresh(posterior: Mixture, direction: Floats1, carry: Mixture) -> None:
    """Stores a Normal mixture in `carry` with its components kept apart, and its mean and covariance unchanged.

    The transition draws them together, until they could no longer hold a skewed posterior. So two that have become
    alike merge, and the heaviest splits along `direction`, in which the last outcome moved the mean.
    """
    weights, means, scales, _ = carry
    size, heaviest, rows = 0, 0, direction.size
    gone = _merge(posterior) if posterior[0].size == MAX_COMPONENTS else -1
    for k in range(MAX_COMPONENTS):
        weights[k] = 0.0
    for k in range(posterior[0].size):
        if k != gone:
            copy_component(posterior, k, carry, size)
            heaviest = size if weights[size] > weights[heaviest] else heaviest
            size += 1
    factor, solved = factorised(scales[heaviest : heaviest + 1])[0][0], np.zeros(rows)
    length, largest = 0.0, 0.0
    for a in range(rows):
        rest = direction[a]
        for b in range(a):
            rest -= factor[a, b] * solved[b]
        solved[a] = rest / factor[a, a]
        length, largest = length + solved[a] * solved[a], max(largest, abs(direction[a]))
    if size == MAX_COMPONENTS or largest < MIN_SHIFT:
        return
    step = SPLIT / math.sqrt(length)
    weights[heaviest] = weights[size] = 0.5 * weights[heaviest]
    for a in range(rows):
        means[size, a] = means[heaviest, a] - step * direction[a]
        means[heaviest, a] += step * direction[a]
        for b in range(rows):
            narrower = scales[heaviest, a, b] - (step * direction[a]) * (step * direction[b])
            scales[heaviest, a, b] = scales[size, a, b] = narrower


@routine
def _merge(mixture: Mixture) -> int:
    """Merges the pair that loses least, by the bound of Runnalls (2007), if that is little.

    The first of the two becomes both. Returns the second, or -1.
    """
    weights, means, scales, _ = mixture
    rows, own = means.shape[1], np.zeros(MAX_COMPONENTS)
    best, kept, gone, least = blank(1, rows), -1, -1, MERGE_BELOW
    for left in range(MAX_COMPONENTS - 1, -1, -1):
        for right in range(left, MAX_COMPONENTS):  # a component with itself gives its own term
            pair, total = blank(1, rows), weights[left] + weights[right]
            pair[0][0], pair[3][0], share = total, math.inf, weights[right] / total
            for a in range(rows):
                gap = means[right, a] - means[left, a]
                pair[1][0, a] = means[left, a] + share * gap
                for b in range(rows):
                    apart = share * (gap * (means[right, b] - means[left, b]))
                    pair[2][0, a, b] = (1.0 - share) * (scales[left, a, b] + apart) + share * scales[right, a, b]
            factor, term = factorised(pair[2])[0][0], 0.0
            for a in range(rows):
                term += total * math.log(factor[a, a])
            if left == right:
                own[left] = 0.5 * term
            elif term - own[left] - own[right] <= least:
                best, kept, gone, least = pair, left, right, term - own[left] - own[right]
    if gone >= 0:
        copy_component(best, 0, mixture, kept)
    return gone
