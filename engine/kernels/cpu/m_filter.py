"""The M-Filter: importance sampling afresh at each tick, from a mixture of Student-t that MitISEM fits.

The target is the likelihood times the predictive prior. The posterior goes to the next tick as a Normal mixture, the
carry, which the law of motion maps in closed form.

These are steps of `cluster_filters`, for one filter.
"""

import math
from typing import TypeAlias

import numpy as np

from tickcast.engine.kernels.cpu.cluster_link import add_log_likelihood
from tickcast.engine.kernels.cpu.multivariate import (
    Mixture,
    allot,
    collapsed,
    factorised,
    joined,
    refitted,
    refresh,
    whitened,
)
from tickcast.engine.kernels.cpu.particles import add_log_density, draw, moments, normalise
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, Floats3, Ints1, routine
from tickcast.engine.kernels.layouts.filters import ENOUGH, MAX_COMPONENTS

# The draws, their log weights, the prior's weights, the posterior's weights, and `work`.
Sample: TypeAlias = tuple[Floats2, Floats1, Floats1, Floats1, Floats2]
# For each target that shares the filter: its offsets, slopes and table, and whether it was heard.
Evidence: TypeAlias = tuple[Floats2, Floats2, Floats3, Ints1]

FIRST_DOF = 3.0
EM_STEPS = 2
TOP_SHARE = 0.1  # of the draws, from which a new component starts; and its first weight
SETTLED = 0.005  # relative change in the weights' coefficient of variation
MAX_HALVINGS = 100


@inlined
def variation(ess: float, draws: int) -> float:
    """The coefficient of variation of weights with this effective sample size."""
    return math.sqrt(max(draws / ess - 1.0, 0.0))


@routine
def weigh(sample: Sample, law: Floats1, evidence: Evidence) -> float:
    """Multiplies the draws' weights by the likelihood of each outcome. Returns the effective sample size."""
    (draws, log_weights, _, weights, work), (offsets, slopes, tables, heard) = sample, evidence
    for target in range(heard.size):
        if heard[target]:
            add_log_likelihood(draws, law, offsets[target], slopes[target], tables[target], log_weights, work)
    return normalise(log_weights, weights)


@routine
def correct(
    key: int, prior: Mixture, sample: Sample, law: Floats1, evidence: Evidence, first_ess: float, carry: Mixture
) -> tuple[float, int]:
    """Makes the carry from the prior's draws, now weighed. MitISEM runs only if too few of them carry the weight.

    Returns the effective sample size and the number of components of the candidate that gave the posterior.
    """
    ess, size, controlled = first_ess, prior[0].size, first_ess >= law[ENOUGH]
    if not controlled:
        ess, size = _mitisem(key, prior, sample, law, evidence)
    posterior = _em_step(prior, sample, sample[3], ess, controlled)
    if controlled and not factorised(posterior[2])[1]:
        posterior = _em_step(prior, sample, sample[3], ess, False)
    shift = np.zeros(prior[1].shape[1])
    for k in range(prior[0].size):
        for a in range(shift.size):
            shift[a] += posterior[0][k] * posterior[1][k, a] - prior[0][k] * prior[1][k, a]
    refresh(posterior, shift, carry)
    return ess, size


@routine
def _mitisem(key: int, prior: Mixture, sample: Sample, law: Floats1, evidence: Evidence) -> tuple[float, int]:
    """Hoogerheide, Opschoor and van Dijk (2012). Leaves the draws and weights of the best candidate."""
    draws, log_weights, spare, weights = sample[:4]  # the prior's draws are about to go, so their weights are spare
    ess = _try(collapsed(prior, FIRST_DOF), key ^ 1, prior, sample, law, evidence)
    best = candidate = _matched(prior, sample, weights, ess)
    best_ess = ess = _try(candidate, key ^ 2, prior, sample, law, evidence)
    is_last = True
    for size in range(1, MAX_COMPONENTS + 1):
        if best_ess >= law[ENOUGH]:
            break
        before = variation(ess, draws.shape[1])
        if size > 1:
            newcomer = _matched(prior, sample, spare, _choose_heaviest(log_weights, spare))
            candidate = joined(candidate, newcomer, TOP_SHARE)
        for _ in range(EM_STEPS):
            candidate = _em_step(candidate, sample, weights, ess, False)
        ess = _try(candidate, key ^ (2 + size), prior, sample, law, evidence)
        is_last = ess > best_ess
        if is_last:
            best, best_ess = candidate, ess
        if size > 1 and abs(variation(ess, draws.shape[1]) - before) < SETTLED * before:
            break
    return best_ess if is_last else _try(best, key, prior, sample, law, evidence), best[0].size


@routine
def _matched(prior: Mixture, sample: Sample, weights: Floats1, ess: float) -> Mixture:
    """One Student-t at the weighted draws' mean, with their covariance for its scale."""
    fitted = _em_step(collapsed(prior, math.inf), sample, weights, ess, False)
    fitted[3][0] = FIRST_DOF
    return fitted


@routine
def _try(candidate: Mixture, key: int, prior: Mixture, sample: Sample, law: Floats1, evidence: Evidence) -> float:
    """Draws from a candidate, and weighs by likelihood times prior over candidate."""
    (draws, log_weights, _, _, work), (weights, means, scales, dofs) = sample, candidate
    ends, shares = allot(weights, log_weights.size)
    draw(key, means, factorised(scales)[0], dofs, ends, np.zeros(len(draws)), draws, draws, work)
    for i in range(log_weights.size):
        log_weights[i] = 0.0
    for k in range(shares.size):
        shares[k] /= log_weights.size
    for times in range(-1, 2, 2):
        mixture = prior if times > 0 else (shares, means, scales, dofs)
        whiteners, centres, heights = whitened(mixture)
        add_log_density(draws, whiteners, centres, heights, mixture[3], float(times), log_weights, work)
    return weigh(sample, law, evidence)


@routine
def _em_step(old: Mixture, sample: Sample, weights: Floats1, ess: float, controlled: bool) -> Mixture:
    draws, log_weights, prior_weights, _, work = sample
    whiteners, centres, heights = whitened(old)
    add_log_density(draws, whiteners, centres, heights, old[3], 0.0, log_weights, work)
    return refitted(old, moments(draws, weights, prior_weights, controlled, old[3], work), controlled, len(draws) / ess)


@routine
def _choose_heaviest(log_weights: Floats1, chosen: Floats1) -> float:
    """Gives equal weights to the TOP_SHARE of the draws, found by bisection, and to any that tie. Returns how many."""
    wanted, count = int(TOP_SHARE * chosen.size + 0.5), chosen.size
    low = high = log_weights[0]
    for i in range(chosen.size):
        low, high = min(low, log_weights[i]), max(high, log_weights[i])
    for _ in range(MAX_HALVINGS):
        middle, above = 0.5 * (low + high), 0
        for i in range(chosen.size):
            above += log_weights[i] >= middle
        if above < wanted:
            high = middle
        else:
            low, count = middle, above
        if count == wanted:
            break
    for i in range(chosen.size):
        chosen[i] = 1.0 / count if log_weights[i] >= low else 0.0
    return float(count)
