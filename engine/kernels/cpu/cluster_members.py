"""A bank's members: their features, their clusters, and their weights within those.

All arrays are on the device: `components` (5, n), `features` (n, d), `labels` (n,) and `records` (2, n). A label is -1
until a member is first placed, and stays while it is absent. A record is a discounted sum of the member's density at
past outcomes, and the discounted count of those.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.hansen_density import log_density
from tickcast.engine.kernels.cpu.pdf import shapes_of
from tickcast.engine.kernels.cpu.runtime.jit import kernel, pasted
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, SD, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.filters import CONVERGED, FROZEN, MIN_LOG_WEIGHT, SEEDING

MAX_DOF = 100.0  # beyond it, members are as good as Normal and count as alike
MIN_LIKELIHOOD = 1e-200
MAX_ROUNDS = 100
EMPTY_RATE = 0.05  # an empty cluster drifts toward the members' mean, or one outlier could strand it for ever


@kernel
def describe(components: Floats, features: Floats) -> None:
    """Fills `features` (n, 1): degrees of freedom if any member present is a Student-t, and else log variance."""
    heavy = False
    for i in range(components.shape[1]):
        heavy |= components[WEIGHT, i] * components[TAIL, i] > 0.0
    for i in range(components.shape[1]):
        features[i, 0] = min(1.0 / components[TAIL, i], MAX_DOF) if heavy else 2.0 * log(components[SD, i])


@pasted
def _assign(components: Floats, features: Floats, centroids: Floats, frozen: bool, labels: Ints) -> Floats:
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
def k_means(
    components: Floats, features: Floats, rule: int, rate: float, centroids: Floats, seen: Floats, labels: Ints
) -> None:
    """Assigns the members, and moves each of `centroids` (k, d) by `rate` of the way to its members' mean.

    `seen` (k,) counts a cluster's members over all ticks, and a rate of 0 makes its centroid the mean of them all.
    Under CONVERGED and SEEDING the rate is 1, and Lloyd's rounds go on until no member moves.
    """
    count, width = centroids.shape
    converging, before = rule >= CONVERGED, np.zeros((count, 1 + width))
    for _ in range(MAX_ROUNDS if converging else 1):
        sums, totals, moved = _assign(components, features, centroids, rule == FROZEN, labels), np.zeros(1 + width), 0
        for j in range(count):
            if rule != CONVERGED:
                seen[j] = sums[j, 0] + (0.0 if rule == SEEDING else seen[j])
            for column in range(1 + width):
                totals[column] += sums[j, column]
                moved += sums[j, column] != before[j, column]
        if not moved:
            break
        for j in range(count):
            own, step = sums[j], 1.0 if converging else rate or sums[j, 0] / seen[j]
            if not own[0]:
                own, step = totals, EMPTY_RATE
            for f in range(width):
                centroids[j, f] += step * (own[1 + f] / own[0] - centroids[j, f])
        before = sums


@kernel
def weigh(
    components: Floats, labels: Ints, records: Floats, tilts: Floats, tilted: bool, weighted: Floats, sums: Floats
) -> None:
    """Copies `components` to `weighted`, with weight b, or exp(b tilts[j] - max(tilts[j], 0)) if `tilted`; 0 if absent.

    b is a member's mean past likelihood as a share of its cluster's. One with no record counts as the average.
    Adds to `sums` (k, 3), which is all zeros: each cluster's size, its sum of weights, and its sum of weight times b.
    """
    n = components.shape[1]
    known = np.zeros((tilts.size, 2))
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


@kernel
def record(components: Floats, outcome: float, discount: float, records: Floats) -> None:
    """Adds the density at `outcome` to the record of each member present in `components`, the forecasts as issued."""
    shapes = shapes_of(components)
    for i in range(components.shape[1]):
        if components[WEIGHT, i] > 0.0:
            records[0, i] = discount * records[0, i] + max(exp(log_density(shapes, i, outcome)), MIN_LIKELIHOOD)
            records[1, i] = discount * records[1, i] + 1.0
