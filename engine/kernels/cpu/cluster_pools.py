"""Every target's clusters for one forecast: gathered, linked, mixed, and evaluated at the outcome.

`layouts.filters` describes the pools, and the other arrays on the device are:

- `census` (targets, clusters, 3): a cluster's size, its members' sum of weights, and that of weight times b.
- `tilts` (targets, clusters): each cluster's mean v at the last forecast.
- `past` (targets, 3): the count, mean and sum of squared deviations of the outcomes so far.

A density with regions cannot be widened component by component, so it stays whole, on the host. Its cluster has a size
and no components.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.hansen_density import log_density
from tickcast.engine.kernels.cpu.pdf import shapes_of
from tickcast.engine.kernels.cpu.runtime.jit import kernel, pasted
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, WEIGHT
from tickcast.engine.kernels.layouts.filters import ESS, MIN_LOG_WEIGHT, NO_DENSITY

ENOUGH_OUTCOMES = 20  # until then, the narrowest input's variance stands in for the target's
FAR = 1000.0  # log ratios beyond it are compressed, in order, so that sums of logs keep their small terms
MIN_WEIGHT = 1e-300
STILL = 1e-12  # outcomes whose sd is below this share of their mean differ by rounding alone


@kernel
def add_input(
    components: Floats,
    counts: Ints,
    whole_sds: Floats,
    cluster: int,
    tilts: Floats,
    pooled: Floats,
    ends: Ints,
    census: Floats,
    narrowest: Floats,
) -> None:
    """Makes an input's densities (targets, 5, width) this cluster. With -1, for a bank, it only notes their variance.

    Clusters are added in order, to arrays of zeros. `narrowest` (targets,) keeps the least variance. The host array
    `whole_sds` is empty, or (targets,) with the sd of each density that stays whole, and else 0.
    """
    for t in range(counts.size):
        whole = whole_sds[t] if whole_sds.size else 0.0
        count, mean, variance = 0 if whole else counts[t], 0.0, whole * whole
        if not (count or whole):
            continue
        for i in range(count):
            mean += components[t, WEIGHT, i] * components[t, MEAN, i]
        for i in range(count):
            variance += components[t, WEIGHT, i] * (components[t, SD, i] ** 2 + (components[t, MEAN, i] - mean) ** 2)
        narrowest[t] = min(narrowest[t], variance) if narrowest[t] else variance
        if cluster < 0:
            continue
        weight = math.exp(max(min(tilts[t, cluster], 0.0), MIN_LOG_WEIGHT))  # as `weigh` gives it for one member
        census[t, cluster, 0], census[t, cluster, 1], census[t, cluster, 2] = 1.0, weight, weight
        used = _used(ends[t], cluster)
        ends[t, cluster] = used + count
        for row in range(COMPONENT_ROWS):
            for i in range(count):
                pooled[t, row, used + i] = components[t, row, i]


@kernel
def add_bank(
    components: Floats, groups: Ints, counts: Ints, first: int, pooled: Floats, ends: Ints, census: Floats
) -> None:
    """Makes a reduced bank's groups the clusters from `first` on, whose census is in. All arrays have the same rows."""
    for t in range(counts.size):
        used = _used(ends[t], first)
        for i in range(counts[t]):
            ends[t, first + groups[t, i]] = used + i + 1
            for row in range(COMPONENT_ROWS):
                pooled[t, row, used + i] = components[t, row, i]
            pooled[t, WEIGHT, used + i] /= census[t, first + groups[t, i], 1]


@pasted
def _used(ends: Ints, clusters: int) -> int:
    used = 0
    for j in range(clusters):
        used = max(used, ends[j])
    return used


@kernel
def link(
    census: Floats,
    tilts: Floats,
    tilted: bool,
    past: Floats,
    narrowest: Floats,
    shares: Floats,
    wanted: Bools,
    pools: Any,
) -> Ints:
    """Completes the pools, a plain tuple, and returns whether each target has any cluster (targets,).

    If `tilted`, w = softmax(B v), and a cluster's logit is log sum_i exp(b_i v). That is a line for equal b, and else
    is taken as its tangent. The grid of incompleteness is `shares` (nodes,) of the target's variance. A target that the
    host array `wanted` (targets,) leaves out has no cluster.
    """
    _, ends, offsets, slopes, variances = pools
    present = np.zeros(len(ends), np.int64)
    for t in range(len(ends)):
        for j in range(ends.shape[1]):
            ends[t, j] = max(ends[t, j], ends[t, j - 1] if j else 0)
            offsets[t, j], slopes[t, j] = -math.inf, 0.0 if tilted else 1.0
            if wanted[t] and census[t, j, 0]:
                present[t], offsets[t, j] = 1, 0.0
                if tilted:
                    slopes[t, j] = census[t, j, 2] / census[t, j, 1]
                    offsets[t, j] = math.log(census[t, j, 1]) + max(tilts[t, j], 0.0) - slopes[t, j] * tilts[t, j]
        known = past[t, 0] >= ENOUGH_OUTCOMES and math.sqrt(past[t, 2] / past[t, 0]) > STILL * abs(past[t, 1])
        for node in range(shares.size):
            variances[t, node] = shares[node] * (past[t, 2] / past[t, 0] if known else narrowest[t])
    return present


@kernel
def mix(
    pools: Any, masses: Floats, census: Floats, status: Floats, head: int, diagnostics: Floats
) -> tuple[Floats, Ints]:
    """The forecasts (targets, 5, width) and their counts, given each cluster's weight by node, `masses`.

    Whole densities are left out. `diagnostics` (targets, columns) gets `head` of the filter's own, and then each
    cluster's weight, each one's size, and if there is room each one's incompleteness.
    """
    pooled, ends, _, _, variances = pools
    targets, clusters, nodes = masses.shape
    mixed, counts = np.zeros((targets, COMPONENT_ROWS, pooled.shape[2] * nodes)), np.zeros(targets, np.int64)
    for t in range(targets):
        count, total = 0, 0.0
        for column in range(head):
            diagnostics[t, column] = status[min(t, len(status) - 1), ESS + column]
        for j in range(clusters):
            first, weight, added = ends[t, j - 1] if j else 0, 0.0, 0.0
            for node in range(nodes):
                weight, added = weight + masses[t, j, node], added + masses[t, j, node] * variances[t, node]
            diagnostics[t, head + j], diagnostics[t, head + clusters + j] = weight, census[t, j, 0]
            if diagnostics.shape[1] > head + 2 * clusters:
                diagnostics[t, head + 2 * clusters + j] = added / max(weight, MIN_WEIGHT) if ends[t, j] > first else 0.0
            for cell in range(first * nodes, ends[t, j] * nodes):
                i, node = divmod(cell, nodes)
                weight = pooled[t, WEIGHT, i] * masses[t, j, node]
                if weight > 0.0:
                    for row in range(COMPONENT_ROWS):
                        mixed[t, row, count] = pooled[t, row, i]
                    mixed[t, WEIGHT, count] = weight
                    mixed[t, SD, count] = math.sqrt(pooled[t, SD, i] ** 2 + variances[t, node])
                    count, total = count + 1, total + weight
        counts[t] = count
        for i in range(count):
            mixed[t, WEIGHT, i] /= total
    return mixed, counts


@kernel
def tabulate(pools: Any, outcomes: Floats, whole_logs: Floats, past: Floats) -> tuple[Floats, Ints]:
    """Each cluster's log density at the outcome (targets, clusters, nodes), less its target's largest entry.

    Also returns whether each target was heard: it had a forecast, and has an outcome, which then joins `past`. The host
    arrays are `outcomes` (targets,), and `whole_logs`, which is empty or (targets, clusters) with NaN where not whole.
    """
    pooled, ends, offsets, _, variances = pools
    (targets, clusters), nodes = ends.shape, variances.shape[1]
    tables, heard, logs = np.zeros((targets, clusters, nodes)), np.zeros(targets, np.int64), np.zeros(pooled.shape[2])
    for t in range(targets):
        y, highest = outcomes[t], NO_DENSITY
        for j in range(clusters):
            heard[t] |= offsets[t, j] > -math.inf and not math.isnan(y)
        if not heard[t]:
            continue
        change, past[t, 0] = y - past[t, 1], past[t, 0] + 1.0
        past[t, 1] += change / past[t, 0]
        past[t, 2] += change * (y - past[t, 1])
        shapes = shapes_of(pooled[t])  # those of the unused columns are never read
        for node in range(nodes):
            for i in range(ends[t, clusters - 1]):
                # Widening a component is the same as moving the outcome toward its mean.
                mean, narrowing = pooled[t, MEAN, i], 1.0 / math.sqrt(1.0 + variances[t, node] / pooled[t, SD, i] ** 2)
                logs[i] = log_density(shapes, i, mean + (y - mean) * narrowing) + log(narrowing)
            for j in range(clusters):
                whole = whole_logs[t, j] if whole_logs.size else math.nan
                own = _log_sum(logs, ends[t, j - 1] if j else 0, ends[t, j]) if math.isnan(whole) else whole
                tables[t, j, node] = max(own, NO_DENSITY)
                highest = max(highest, own)
        for j in range(clusters):
            for node in range(nodes):
                below = highest - tables[t, j, node]
                tables[t, j, node] = -(FAR * (1.0 + math.log(below / FAR)) if below > FAR else below)
    return tables, heard


@pasted
def _log_sum(logs: Floats, first: int, stop: int) -> float:
    top, total = NO_DENSITY, 0.0
    for i in range(first, stop):
        top = max(top, logs[i])
    for i in range(first, stop):
        total += exp(logs[i] - top)
    return top + log(total) if total else NO_DENSITY
