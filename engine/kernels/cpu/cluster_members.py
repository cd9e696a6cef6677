"""A bank's members: their features, their clusters, their weights within those, and the clusters' densities.

`components` (5, n), `features` (n, d), `labels` (n,) and `records` (2, n) are on the device. A label is -1 until a
member is first placed, and stays while it is absent. A record is a discounted sum of the member's density at past
outcomes, and the discounted count of those. Everything else is a small host array.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.pdf import LEFT, LOG_HEIGHT, MODE, POWER, RIGHT, shapes_of
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.filters import MIN_LOG_WEIGHT, NO_DENSITY

MAX_DOF = 100.0  # beyond it, members are as good as Normal and count as alike
MIN_LIKELIHOOD = 1e-200
FARTHEST = 1e150  # from a part's mode, in its own units, so that the square is finite


@kernel
def describe(components: Floats, features: Floats) -> None:
    """Fills `features` (n, 1): degrees of freedom if any member present is a Student-t, and else log variance."""
    heavy = False
    for i in range(components.shape[1]):
        heavy |= components[WEIGHT, i] * components[TAIL, i] > 0.0
    for i in range(components.shape[1]):
        features[i, 0] = min(1.0 / components[TAIL, i], MAX_DOF) if heavy else 2.0 * log(components[SD, i])


@kernel
def assign(components: Floats, features: Floats, centroids: Floats, frozen: bool, labels: Ints) -> Floats:
    """Gives each member present the nearest of `centroids` (k, d), the first on a tie; if `frozen`, only new members.

    Returns (k, 1 + d): each cluster's size and the sum of its features.
    """
    count, width = centroids.shape
    sums = np.zeros((count, 1 + width))
    for i in range(components.shape[1]):
        if not components[WEIGHT, i] > 0.0:
            continue
        if labels[i] < 0 or not frozen:
            nearest, least = 0, math.inf
            for j in range(count):
                distance = 0.0
                for f in range(width):
                    distance += (features[i, f] - centroids[j, f]) ** 2
                if distance < least:
                    nearest, least = j, distance
            labels[i] = nearest
        sums[labels[i], 0] += 1.0
        for f in range(width):
            sums[labels[i], 1 + f] += features[i, f]
    return sums


@kernel
def weigh(components: Floats, labels: Ints, records: Floats, tilts: Floats, tilted: bool, weighted: Floats) -> Floats:
    """Copies `components` to `weighted`, with weight b, or exp(b tilts[j] - max(tilts[j], 0)) if `tilted`; 0 if absent.

    b is a member's mean past likelihood as a share of its cluster's. One with no record counts as the average.
    Returns (k, 3): each cluster's size, its sum of weights, and its sum of weight times b.
    """
    n = components.shape[1]
    sums, known = np.zeros((tilts.size, 3)), np.zeros((tilts.size, 2))
    for row in range(COMPONENT_ROWS):
        for i in range(n):
            weighted[row, i] = components[row, i] if labels[i] >= 0 or row != WEIGHT else 0.0
    for i in range(n):
        if weighted[WEIGHT, i] > 0.0:
            sums[labels[i], 0] += 1.0
            if records[1, i] > 0.0:
                known[labels[i], 0] += 1.0
                known[labels[i], 1] += records[0, i] / records[1, i]
    for i in range(n):
        if weighted[WEIGHT, i] > 0.0:
            j = labels[i]
            merit = records[0, i] / records[1, i] * known[j, 0] / known[j, 1] if records[1, i] > 0.0 else 1.0
            b = merit / sums[j, 0]
            weight = exp(max(b * tilts[j] - max(tilts[j], 0.0), MIN_LOG_WEIGHT)) if tilted else b
            weighted[WEIGHT, i] = weight
            sums[j, 1] += weight
            sums[j, 2] += weight * b
    return sums


@inlined
def _log_density(shapes: Floats, i: int, x: float) -> float:
    u = min(abs(x - shapes[MODE, i]) * (shapes[LEFT, i] if x < shapes[MODE, i] else shapes[RIGHT, i]), FARTHEST)
    fall: float = u * u if shapes[POWER, i] == 0.0 else shapes[POWER, i] * log(1.0 + u * u)
    return float(shapes[LOG_HEIGHT, i] - fall)


@kernel
def record(components: Floats, outcome: float, discount: float, records: Floats) -> None:
    """Adds the density at `outcome` to the record of each member present in `components`, the forecasts as issued."""
    shapes = shapes_of(components)
    for i in range(components.shape[1]):
        if components[WEIGHT, i] > 0.0:
            records[0, i] = discount * records[0, i] + max(exp(_log_density(shapes, i, outcome)), MIN_LIKELIHOOD)
            records[1, i] = discount * records[1, i] + 1.0


@kernel
def tabulate(pooled: Floats, ends: Ints, variances: Floats, outcome: float) -> Floats:
    """(clusters, nodes): each cluster's log density at `outcome`, with its components widened by each of `variances`.

    Cluster j has the columns of the host array `pooled` (5, k) up to `ends[j]`. One with none gets NO_DENSITY.
    """
    shapes, logs, table = shapes_of(pooled), np.empty(pooled.shape[1]), np.empty((ends.size, variances.size))
    for node in range(variances.size):
        for i in range(logs.size):
            # Widening a part is the same as moving the outcome toward its mean.
            mean, narrowing = pooled[MEAN, i], 1.0 / math.sqrt(1.0 + variances[node] / pooled[SD, i] ** 2)
            logs[i] = _log_density(shapes, i, mean + (outcome - mean) * narrowing) + log(narrowing)
        for j in range(ends.size):
            first, top, total = ends[j - 1] if j else 0, NO_DENSITY, 0.0
            for i in range(first, ends[j]):
                top = max(top, logs[i])
            for i in range(first, ends[j]):
                total += exp(logs[i] - top)
            table[j, node] = top + log(total) if total else NO_DENSITY
    return table
