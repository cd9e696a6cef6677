"""A mixture's density at given points.

`shapes` (6, components) holds each component ready for evaluation. With u = (x - MODE) times LEFT or RIGHT, by its
side, a component is exp(LOG_HEIGHT - POWER log(1 + u^2)), or exp(LOG_HEIGHT - u^2) where POWER is 0. CORE is the width
of its peak.

`region_weights` (2 + components, 1 + edges) makes the weights depend on x, and is empty for a plain mixture. Row 0
holds the edges and row 1 their widths, from column 1. Component k is multiplied by region_weights[2 + k, 0] plus, for
each edge j, region_weights[2 + k, j] times a step at that edge: sharp for width 0, else logistic.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT

LOG_HEIGHT, MODE, LEFT, RIGHT, POWER, CORE = range(6)
EDGE, EDGE_WIDTH, FIRST_STEP = range(3)
NORMAL_BELOW = 1e-6  # a tail this thin is taken as Normal


@inlined
def log_peak(tail: float) -> float:
    """The log density at 0 of a Student-t with unit variance and 1 / tail degrees of freedom."""
    if tail < NORMAL_BELOW:
        return -0.5 * math.log(2.0 * math.pi)
    dof = 1.0 / tail
    return math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof) - 0.5 * math.log(math.pi * (dof - 2.0))


@kernel
def shapes_of(components: Floats) -> Floats:
    shapes = np.empty((6, components.shape[1]))
    last_tail, peak = -1.0, 0.0
    for k in range(components.shape[1]):
        tail, skew = components[TAIL, k], components[SKEW, k]
        if tail != last_tail:
            last_tail, peak = tail, log_peak(tail)
        # Hansen's a and b shift and scale the two-piece shape to mean 0 and variance 1.
        a = 4.0 * skew * exp(peak) * (1.0 - 2.0 * tail) / (1.0 - tail)
        scale = components[SD, k] / math.sqrt(1.0 + 3.0 * skew * skew - a * a)
        is_normal = tail < NORMAL_BELOW
        stretch = math.sqrt(0.5 if is_normal else tail / (1.0 - 2.0 * tail)) / scale
        shapes[LOG_HEIGHT, k] = math.log(components[WEIGHT, k] / scale) + peak
        shapes[MODE, k] = components[MEAN, k] - a * scale
        shapes[LEFT, k] = stretch / (1.0 - skew)
        shapes[RIGHT, k] = stretch / (1.0 + skew)
        shapes[POWER, k] = 0.0 if is_normal else 0.5 * (1.0 / tail + 1.0)
        shapes[CORE, k] = scale * (1.0 - abs(skew)) * math.sqrt(1.0 - 2.0 * tail)
    return shapes


@inlined
def _region_weight(region_weights: Floats, k: int, x: float) -> float:
    factor: float = region_weights[FIRST_STEP + k, 0]
    for j in range(1, region_weights.shape[1]):
        past, width = x - region_weights[EDGE, j], region_weights[EDGE_WIDTH, j]
        step = 1.0 / (1.0 + exp(-past / width)) if width > 0.0 else (1.0 if past >= 0.0 else 0.0)
        factor += region_weights[FIRST_STEP + k, j] * step
    return max(factor, 0.0)


@kernel
def pdf_at(shapes: Floats, region_weights: Floats, points: Floats) -> Floats:
    """The density at `points` (n,), before any division by the mass that region weights leave."""
    total = np.zeros(points.size)
    has_regions = region_weights.size > 0
    component = np.zeros(points.size) if has_regions else total
    for k in range(shapes.shape[1]):
        height, mode, power = shapes[LOG_HEIGHT, k], shapes[MODE, k], shapes[POWER, k]
        left, right = shapes[LEFT, k], shapes[RIGHT, k]
        if power == 0.0:
            for i in range(points.size):
                u = (points[i] - mode) * (left if points[i] < mode else right)
                component[i] += exp(height - u * u)
        elif abs(power - 4.5) < 1e-13:  # 8 degrees of freedom, as smoothed draws have: a root beats a log and an exp
            peak = exp(height)
            for i in range(points.size):
                u = (points[i] - mode) * (left if points[i] < mode else right)
                square = (1.0 + u * u) * (1.0 + u * u)
                component[i] += peak / (square * square * math.sqrt(1.0 + u * u))
        else:
            for i in range(points.size):
                u = (points[i] - mode) * (left if points[i] < mode else right)
                component[i] += exp(height - power * log(1.0 + u * u))
        if has_regions:
            for i in range(points.size):
                total[i] += component[i] * _region_weight(region_weights, k, points[i])
                component[i] = 0.0
    return total


@kernel
def log_pdf_at(shapes: Floats, region_weights: Floats, x: float) -> float:
    """The log of `pdf_at` at one point, summed in logs so that it stays finite far out in the tails."""
    largest, total = -math.inf, 0.0
    for k in range(shapes.shape[1]):
        u = (x - shapes[MODE, k]) * (shapes[LEFT, k] if x < shapes[MODE, k] else shapes[RIGHT, k])
        power = shapes[POWER, k]
        term = shapes[LOG_HEIGHT, k] - (u * u if power == 0.0 else power * math.log1p(u * u))
        if region_weights.size > 0:
            term += math.log(_region_weight(region_weights, k, x))
        if term > largest:
            largest, total = term, 1.0 + total * exp(largest - term)
        elif term != -math.inf:
            total += exp(term - largest) if term <= largest else term  # a NaN passes through
    return largest + math.log(total)


@kernel
def moments(components: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of a plain mixture."""
    mean, variance = 0.0, 0.0
    for k in range(components.shape[1]):
        mean += components[WEIGHT, k] * components[MEAN, k]
    for k in range(components.shape[1]):
        variance += components[WEIGHT, k] * (components[SD, k] ** 2 + (components[MEAN, k] - mean) ** 2)
    return mean, math.sqrt(variance)
