"""From a draw of the state to cluster weights and incompleteness. See `layouts.filters`.

`link` is the filter's `law`. Cluster j's logit is offsets[j] + slopes[j] v_j, and an offset of minus infinity leaves it
out. These are steps of `cluster_filters`, for one filter.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.runtime.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, routine
from tickcast.engine.kernels.layouts.filters import (
    LEVEL_SD,
    LOWEST_NODE,
    NODE_STEP,
    NODES,
    STEP_SPREAD,
    WEIGHT_ROWS,
    WEIGHT_SD,
)

# Rows of `work`. From _CLUSTERS on come each cluster's logit, and then each one's position on the grid.
_WEIGHT_STEP, _LEVEL_STEP, _TOP, _TOTAL, _TOP_TERM, _TOTAL_TERM, _CLUSTERS = range(7)


@kernel
def _fill_link(draws: Floats, link: Floats, offsets: Floats, slopes: Floats, work: Floats) -> None:
    """Fills the steps, the logits, their largest, and the positions, in nodes."""
    clusters, (rows, n) = offsets.size, draws.shape
    weight_rows, stochastic, spread = int(link[WEIGHT_ROWS]), link[LEVEL_SD] > 0.0, link[STEP_SPREAD]
    for group in range(1 + stochastic):
        step, learnt, sd = work[_WEIGHT_STEP + group], draws[rows - 1 - stochastic + group], link[WEIGHT_SD + group]
        if spread:
            for i in range(n):
                step[i] = sd * exp(0.5 * spread * learnt[i])
        else:
            for i in range(n):
                step[i] = sd
    top, weight_step, level_step = work[_TOP], work[_WEIGHT_STEP], work[_LEVEL_STEP]
    for i in range(n):
        top[i] = -math.inf
    for j in range(clusters):
        logit, state = work[_CLUSTERS + j], draws[min(j, weight_rows - 1)]
        offset, slope = offsets[j], slopes[j] if j < weight_rows else 0.0
        for i in range(n):
            logit[i] = offset + slope * weight_step[i] * state[i]
            top[i] = max(top[i], logit[i])
        if stochastic:
            position, state = work[_CLUSTERS + clusters + j], draws[weight_rows + j]
            for i in range(n):
                position[i] = min(max((level_step[i] * state[i] - LOWEST_NODE) * (1.0 / NODE_STEP), 0.0), NODES - 1.0)


@routine
def add_log_likelihood(
    draws: Floats2,
    link: Floats1,
    offsets: Floats1,
    slopes: Floats1,
    table: Floats2,
    log_weights: Floats1,
    work: Floats2,
) -> None:
    """Adds log sum_j z_j g_j to `log_weights`. `table` (clusters, NODES or 1) holds log g_j, linear between nodes."""
    clusters, n = offsets.size, draws.shape[1]
    _fill_link(draws, link, offsets, slopes, work)
    top, total, top_term, total_term = work[_TOP], work[_TOTAL], work[_TOP_TERM], work[_TOTAL_TERM]
    for i in range(n):
        top_term[i], total[i], total_term[i] = -math.inf, 0.0, 0.0
    for j in range(clusters):
        logit, term, logs = work[_CLUSTERS + j], work[_CLUSTERS + clusters + j], table[j]
        if logs.size > 1:
            for i in range(n):
                node = np.uint32(min(term[i], NODES - 2.0))
                term[i] = logs[node] + (term[i] - node) * (logs[node + np.uint32(1)] - logs[node])
        else:
            for i in range(n):
                term[i] = logs[0]
        for i in range(n):
            term[i] += logit[i]
            top_term[i] = max(top_term[i], term[i])
    for j in range(clusters):
        logit, term = work[_CLUSTERS + j], work[_CLUSTERS + clusters + j]
        for i in range(n):
            total[i] += exp(logit[i] - top[i])
        for i in range(n):
            total_term[i] += exp(term[i] - top_term[i])
    for i in range(n):
        log_weights[i] += top_term[i] - top[i] + log(total_term[i] / total[i])


@kernel
def _fill_shares(clusters: int, weights: Floats, work: Floats) -> None:
    """Turns the logits into cluster weights times the draw's weight."""
    top, total = work[_TOP], work[_TOTAL]
    for i in range(weights.size):
        total[i] = 0.0
    for j in range(clusters):
        share = work[_CLUSTERS + j]
        for i in range(weights.size):
            share[i] = exp(share[i] - top[i])
            total[i] += share[i]
    for i in range(weights.size):
        total[i] = weights[i] / total[i]
    for j in range(clusters):
        share = work[_CLUSTERS + j]
        for i in range(weights.size):
            share[i] *= total[i]


@routine
@summing_kernel
def expect(
    draws: Floats2, link: Floats1, offsets: Floats1, slopes: Floats1, weights: Floats1, work: Floats2
) -> tuple[Floats, Floats]:
    """Means over the draws: of z_j by node (clusters, NODES or 1), and of z_j v_j (clusters,).

    A draw between two nodes gives each a share by its nearness.
    """
    clusters, n = offsets.size, draws.shape[1]
    _fill_link(draws, link, offsets, slopes, work)
    _fill_shares(clusters, weights, work)
    masses, means = np.zeros((clusters, NODES if link[LEVEL_SD] > 0.0 else 1)), np.zeros(clusters)
    for j in range(clusters):
        share, position, mass, mean = work[_CLUSTERS + j], work[_CLUSTERS + clusters + j], 0.0, 0.0
        if link[LEVEL_SD] > 0.0:
            for i in range(n):
                node = np.uint32(min(position[i], NODES - 2.0))
                upper = share[i] * (position[i] - node)
                masses[j, node] += share[i] - upper
                masses[j, node + np.uint32(1)] += upper
        else:
            for i in range(n):
                mass += share[i]
            masses[j, 0] = mass
        for i in range(n if j < link[WEIGHT_ROWS] else 0):
            mean += share[i] * work[_WEIGHT_STEP, i] * draws[j, i]
        means[j] = mean
    return masses, means
