"""Every target's filter of cluster weights at one horizon, in one call. `layouts.filters` describes the arrays.

The state moves as x' = decay x + Normal noise. It is in units of its step, and the link scales it, so the law stays
linear where the steps are learnt. A later forecast's state is as many steps on as it was issued later, whatever the
horizon or the missing outcomes.

Draws are a function of the posterior and a key, so they are made again when they are needed, in a workspace that stays
in the cache. `origins` and `keys` (targets,) are host arrays: the tick of each forecast, and the key of its draws.
"""

import math
from typing import Any, TypeAlias

import numba
import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.kernels.cpu.cluster_link import expect
from tickcast.engine.kernels.cpu.m_filter import Evidence, Sample, correct, variation, weigh
from tickcast.engine.kernels.cpu.multivariate import Mixture, allot, blank, factorised
from tickcast.engine.kernels.cpu.particles import draw, fill, normalise, resample
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, Floats3, Floats4, Ints1, routine
from tickcast.engine.kernels.cpu.runtime.threads import board_for, share
from tickcast.engine.kernels.layouts.filters import (
    CANDIDATE_SIZE,
    CV,
    DIFFERENCES,
    ENOUGH,
    ESS,
    HAS_LEARNT,
    LEVEL_SD,
    MAX_COMPONENTS,
    ORIGIN,
    REVERSION,
    STEP_SPREAD,
    WEIGHT_ROWS,
    Filters,
    Pools,
    work_rows,
)

_Filters: TypeAlias = tuple[Floats2, Floats2, Floats3, Floats4, Floats3]
_Work: TypeAlias = tuple[Floats3, Ints1]

STEP_PERSISTENCE = 0.999  # learnt step variances move a little, so that draws of them never collapse to one value
MIN_TOTAL = 1e-300
_PIECES_A_THREAD = 4
_NO_KEY = -1
_NO_TILTS = np.empty((0, 0))


def workspace(targets: int, rows: int, clusters: int, draws: int) -> tuple[Floats, Ints]:
    """A sample for each piece of the work, and the key of the prior's draws that it still holds."""
    pieces = min(targets, _PIECES_A_THREAD * numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return CPU.zeros((pieces, rows + 3 + work_rows(rows, clusters), draws)), np.full(pieces, _NO_KEY)


def forecast(
    filters: Filters, law: Floats, pools: Pools, present: Ints, origins: Ints, keys: Ints, tilts: Floats, work: Any
) -> Floats:
    """The expected weight of each cluster by node of incompleteness (targets, clusters, nodes).

    `tilts` (targets, clusters) gets each cluster's v, weighted so. A target that is not `present` is passed over.
    """
    masses = np.zeros((*tilts.shape, pools.variances.shape[1]))
    evidence = pools.offsets, pools.slopes, masses, present
    _run(board_for(len(work[1])), len(work[1]), tuple(filters), law, evidence, origins, keys, tilts, work)
    return masses


def learn(
    filters: Filters, law: Floats, pools: Pools, tables: Floats, heard: Ints, origins: Ints, keys: Ints, work: Any
) -> None:
    """Takes in the outcome of each target that is `heard`, as `cluster_pools.tabulate` gives it.

    The likelihoods of targets that share a filter multiply. Targets that joined after the forecast have no rows here.
    """
    pieces, evidence = min(len(work[1]), len(filters.status)), (pools.offsets, pools.slopes, tables, heard)
    _run(board_for(pieces), pieces, tuple(filters), law, evidence, origins, keys, _NO_TILTS, work)


@routine
def _run(
    board: Ints1,
    pieces: int,
    filters: _Filters,
    law: Floats1,
    evidence: Evidence,
    origins: Ints1,
    keys: Ints1,
    tilts: Floats2,
    work: _Work,
) -> None:
    """To learn, there are no tilts."""
    share(board, _run_piece, pieces, (pieces, filters, law, evidence, origins, keys, tilts, work))


@inlined
def _run_piece(piece: int, arguments: Any) -> None:
    pieces, filters, law, (offsets, slopes, tables, active), origins, keys, tilts, (samples, held) = arguments
    learning, joint, rows, own = not tilts.size, len(filters[0]) < active.size, filters[2].shape[2], samples[piece]
    sample = own[:rows], own[rows], own[rows + 1], own[rows + 2], own[rows + 3 :]
    jobs = len(filters[0]) if learning else active.size
    for job in range(piece * jobs // pieces, min((piece + 1) * jobs // pieces, active.size)):
        first, stop, number = job, active.size if joint and learning else job + 1, 0 if joint else job
        while first < stop and not active[first]:
            first += 1
        if first == stop:
            continue
        status, particles, key = filters[0][number], filters[4][number], keys[first]
        carry = filters[1][number], filters[2][number], filters[3][number], np.zeros(MAX_COMPONENTS)
        if math.isnan(status[ORIGIN]):
            status[ORIGIN] = origins[first] - 1.0
        prior, decay = _moved(carry, law, max(origins[first] - status[ORIGIN], 1.0), status[HAS_LEARNT] > 0.0)
        if held[piece] != key:
            _draw_prior(key, prior, decay, particles, sample)
        held[piece] = _NO_KEY if learning else key
        if learning:
            evidence = offsets[first:stop], slopes[first:stop], tables[first:stop], active[first:stop]
            _learn(key, prior, sample, law, evidence, carry, particles, status)
            status[ORIGIN], status[HAS_LEARNT] = max(origins[first], status[ORIGIN]), 1.0
        else:
            _expect(sample, law, offsets[job], slopes[job], tables[job], tilts[job])


@routine
def _moved(carry: Mixture, law: Floats1, ticks: float, has_learnt: bool) -> tuple[Mixture, Floats]:
    """The carry after so many ticks, and the decay (rows,). The start is at zero, with the steps' whole prior to come.

    The bootstrap filter's carry stays at the start, so for it this is the noise.
    """
    size, rows, weight_rows = 0, carry[1].shape[1], int(law[WEIGHT_ROWS])
    for weight in carry[0]:
        size += weight > 0.0
    moving = rows - (1 + (law[LEVEL_SD] > 0.0) if law[STEP_SPREAD] else 0)
    squared, kept, learnt = law[REVERSION] * law[REVERSION], law[REVERSION] ** ticks, STEP_PERSISTENCE**ticks
    variance = ticks if squared == 1.0 else (1.0 - squared**ticks) / (1.0 - squared)
    (weights, means, scales, dofs), decay = blank(size, rows), np.zeros(rows)
    for a in range(rows):
        decay[a] = kept if a < moving else learnt
    for k in range(size):
        weights[k], dofs[k] = carry[0][k], math.inf
        for a in range(rows):
            means[k, a] = decay[a] * carry[1][k, a]
            for b in range(rows):
                shared = law[DIFFERENCES] if max(a, b) < weight_rows else 0.0  # the last cluster's step
                scales[k, a, b] = carry[2][k, a, b] * (decay[a] * decay[b]) + shared * variance
            scales[k, a, a] += variance if a < moving else 1.0 - has_learnt * learnt * learnt
    return (weights, means, scales, dofs), decay


@routine
def _draw_prior(key: int, prior: Mixture, decay: Floats1, particles: Floats2, sample: Sample) -> None:
    (draws, log_weights, prior_weights, _, work), (weights, means, scales, dofs) = sample, prior
    ends, values = allot(weights, log_weights.size)
    if particles.size:
        source = particles[: decay.size]
        for i in range(log_weights.size):
            log_weights[i] = particles[decay.size, i]
    else:
        source, decay = draws, np.zeros(decay.size)
        for k in range(values.size):
            values[k] = math.log(weights[k] / values[k])
        fill(values, ends, log_weights)
    draw(key, means, factorised(scales)[0], dofs, ends, decay, source, draws, work)
    normalise(log_weights, prior_weights)


@routine
def _expect(sample: Sample, law: Floats1, offsets: Floats1, slopes: Floats1, masses: Floats2, tilts: Floats1) -> None:
    found, sums = expect(sample[0], law, offsets, slopes, sample[2], sample[4])
    for j in range(tilts.size):
        total = 0.0
        for node in range(masses.shape[1]):
            masses[j, node] = found[j, node]
            total += found[j, node]
        tilts[j] = sums[j] / max(total, MIN_TOTAL)


@routine
def _learn(
    key: int,
    prior: Mixture,
    sample: Sample,
    law: Floats1,
    evidence: Evidence,
    carry: Mixture,
    particles: Floats2,
    status: Floats1,
) -> None:
    status[ESS] = ess = weigh(sample, law, evidence)
    if particles.size:
        _keep_particles(key, sample, ess < law[ENOUGH], particles)
    else:
        ess, status[CANDIDATE_SIZE] = correct(key, prior, sample, law, evidence, ess, carry)
    status[CV] = variation(ess, sample[1].size)


@routine
def _keep_particles(key: int, sample: Sample, resampled: bool, particles: Floats2) -> None:
    """The bootstrap filter's posterior: the draws as they are, or resampled if too few of them carry the weight."""
    draws, log_weights, _, weights, _ = sample
    rows, n = draws.shape
    if resampled:
        resample(key, weights, draws, particles[:rows])
    else:
        for row in range(rows):
            for i in range(n):
                particles[row, i] = draws[row, i]
    for i in range(n):
        particles[rows, i] = 0.0 if resampled else log_weights[i]
