"""The weights of a linear or generalised pool that maximise its past log score.

For each past outcome t, `heights` (experts, window) holds each expert's density there, up to a factor common to all;
`cells` (window,) the cell of the threshold grid that it fell in; and `below` (experts, cells + 1, window) each expert's
mass below each cell. An absent expert has zeros in both. `cuts` (regions + 1,) splits the cells into regions, and
`weights` is (experts, regions). The pool's density at an outcome in region s is

    sum_i weights[i, s] heights[i] / sum_i,r weights[i, r] mass[i, r].

One region gives the linear pool.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.elementary import log
from tickcast.engine.kernels.cpu.runtime.jit import kernel, summing_kernel

MAX_STEP = 2.0  # in log weight
ENOUGH = 1e-3  # a step that promises less total log score than this is the last


@summing_kernel
def _log_score(heights: Floats, cells: Ints, below: Floats, cuts: Ints, weights: Floats, totals: Floats) -> float:
    """The sum over the first `totals.shape[1]` outcomes. Leaves each one's numerator and denominator in `totals`."""
    top, bottom = totals[0], totals[1]
    top[:] = 0.0
    bottom[:] = 0.0
    for i in range(weights.shape[0]):
        for s in range(weights.shape[1]):
            weight, first, end = weights[i, s], cuts[s], cuts[s + 1]
            for t in range(top.size):
                top[t] += weight * heights[i, t] * ((cells[t] >= first) & (cells[t] < end))
            for t in range(top.size):
                bottom[t] += weight * (below[i, end, t] - below[i, first, t])
    total = 0.0
    for t in range(top.size):
        total += log(top[t] / bottom[t])
    return total


@summing_kernel
def _slopes(
    heights: Floats, cells: Ints, below: Floats, cuts: Ints, weights: Floats, totals: Floats
) -> tuple[Floats, Floats]:
    """The log score's gradient in the log weights, and the outer product of its terms (a lower triangle)."""
    count, regions = totals.shape[1], weights.shape[1]
    for t in range(count):
        totals[0, t], totals[1, t] = 1.0 / totals[0, t], 1.0 / totals[1, t]
    terms = np.empty((weights.size, count))
    gradient, information = np.zeros(weights.size), np.zeros((weights.size, weights.size))
    for p in range(weights.size):
        i, s = p // regions, p % regions
        weight, first, end, total = weights[i, s], cuts[s], cuts[s + 1], 0.0
        for t in range(count):
            inside = heights[i, t] * ((cells[t] >= first) & (cells[t] < end))
            terms[p, t] = weight * (inside * totals[0, t] - (below[i, end, t] - below[i, first, t]) * totals[1, t])
            total += terms[p, t]
        gradient[p] = total
        for other in range(p + 1):
            total = 0.0
            for t in range(count):
                total += terms[p, t] * terms[other, t]
            information[p, other] = total
    return gradient, information


@kernel
def _log_prior(weights: Floats, anchor: Floats, strength: float) -> float:
    """Gamma priors with their mode, in log weight, at each expert's `anchor`. It is 0 there."""
    total = 0.0
    for i in range(weights.shape[0]):
        for s in range(weights.shape[1]):
            total += anchor[i] * (1.0 + math.log(weights[i, s] / anchor[i])) - weights[i, s]
    return strength * total


@kernel
def fit(
    heights: Floats,
    cells: Ints,
    below: Floats,
    count: int,
    cuts: Ints,
    weights: Floats,
    anchor: Floats,
    strength: float,
    most_steps: int,
) -> tuple[float, float]:
    """Improves `weights` in place by scoring steps. Returns the total log score of `count` outcomes, and the log prior.

    The prior pulls toward `anchor` (experts,), which adds up to one, as `strength` outcomes in each region would.
    """
    regions = weights.shape[1]
    totals, trial = np.empty((2, count)), np.empty_like(weights)
    score, prior = _log_score(heights, cells, below, cuts, weights, totals), _log_prior(weights, anchor, strength)
    for _ in range(most_steps):
        gradient, information = _slopes(heights, cells, below, cuts, weights, totals)
        for p in range(weights.size):
            wanted, weight = anchor[p // regions], weights[p // regions, p % regions]
            gradient[p] += strength * (wanted - weight)
            information[p, p] += strength * max(wanted, weight)
        direction = gradient.copy()
        solve_in_place(information, direction)
        length, promise = 1.0, 0.0
        for p in range(weights.size):
            length = min(length, MAX_STEP / abs(direction[p]))
            promise += direction[p] * gradient[p]
        while True:
            for p in range(weights.size):
                trial[p // regions, p % regions] = weights[p // regions, p % regions] * math.exp(length * direction[p])
            new_score = _log_score(heights, cells, below, cuts, trial, totals)
            new_prior = _log_prior(trial, anchor, strength)
            if new_score + new_prior >= score + prior - 1e-9:
                break
            length *= 0.5
            if not length > 1e-3:
                return score, prior
        for p in range(weights.size):
            weights[p // regions, p % regions] = trial[p // regions, p % regions]
        score, prior = new_score, new_prior
        if promise < ENOUGH:
            break
    return score, prior
