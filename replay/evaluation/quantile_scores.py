"""The quantile-weighted scores avQS-T and avQS-L (Gneiting and Ranjan, 2011), from a few quantiles of each forecast.

Each is the mean, over the levels a = 0.01, ..., 0.99, of weight(a) (1[y <= q_a] - a) (q_a - y). Solving for 99
quantiles would cost more than most forecasts do, so 15 are solved for, and the rest are cubic in the Normal score.
"""

import math
from bisect import bisect_left
from functools import cache
from statistics import NormalDist

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import summing_kernel

KNOTS = (0.01, 0.02, 0.05, 0.1, 0.18, 0.28, 0.39, 0.5, 0.61, 0.72, 0.82, 0.9, 0.95, 0.98, 0.99)
_KNOT_COUNT = len(KNOTS)  # a constant, so that the kernel's loop over the knots is unrolled
_LEVELS = np.arange(1, 100) / 100


def weighted_quantile_scores(quantiles: Floats, actual: Floats) -> tuple[Floats, Floats]:
    """avQS-T, with weights (2a - 1)^2, and avQS-L, with (1 - a)^2, from `quantiles` (KNOTS, n) and `actual` (n,).

    A matrix product would round a row by its place in the table, and a resumed replay must match to the bit.
    """
    errors, scores = np.ascontiguousarray(quantiles.T - actual[:, None]), np.empty((2, len(actual)))
    _weigh(errors, _interpolations(), _LEVELS, scores)
    return scores[0], scores[1]


@summing_kernel
def _weigh(errors: Floats, interpolations: Floats, levels: Floats, scores: Floats) -> None:
    """Fills `scores` (2, n) from each quantile less its outcome: `errors` (n, KNOTS)."""
    between = np.empty(levels.size)
    for row in range(errors.shape[0]):
        for i in range(levels.size):
            error = 0.0
            for knot in range(_KNOT_COUNT):
                error += interpolations[knot, i] * errors[row, knot]
            between[i] = error
        tails = left = 0.0
        for i in range(levels.size):
            score = (1.0 - levels[i] if between[i] > 0.0 else -levels[i]) * between[i]
            tails += (2.0 * levels[i] - 1.0) ** 2 * score
            left += (1.0 - levels[i]) ** 2 * score
        scores[0, row], scores[1, row] = tails / levels.size, left / levels.size


@cache
def _interpolations() -> Floats:
    """(KNOTS, levels): Lagrange's weights on the four knots around each level."""
    knots, weights = [NormalDist().inv_cdf(knot) for knot in KNOTS], np.zeros((len(KNOTS), len(_LEVELS)))
    for place, level in enumerate(_LEVELS.tolist()):
        z, first = NormalDist().inv_cdf(level), min(max(bisect_left(KNOTS, level) - 2, 0), len(KNOTS) - 4)
        near = range(first, first + 4)
        for i in near:
            weights[i, place] = math.prod((z - knots[j]) / (knots[i] - knots[j]) for j in near if j != i)
    return weights
