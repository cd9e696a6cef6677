"""The quantile-weighted scores avQS-T and avQS-L (Gneiting and Ranjan, 2011), from a few quantiles of each forecast.

Each is the mean, over the levels a = 0.01, ..., 0.99, of weight(a) (1[y <= q_a] - a) (q_a - y). Solving for 99
quantiles would cost more than most forecasts do, so 15 are solved for, and the rest are cubic in the Normal score.
"""

import math
from bisect import bisect_left
from functools import cache
from statistics import NormalDist

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import kernel

KNOTS = (0.01, 0.02, 0.05, 0.1, 0.18, 0.28, 0.39, 0.5, 0.61, 0.72, 0.82, 0.9, 0.95, 0.98, 0.99)
_LEVELS = 99
_BLOCK = 64  # rows that go through the vector lanes together


def weighted_quantile_scores(quantiles: Floats, actual: Floats) -> tuple[Floats, Floats]:
    """avQS-T, with weights (2a - 1)^2, and avQS-L, with (1 - a)^2, from `quantiles` (KNOTS, n) and `actual` (n,).

    A matrix product would round a row by its place in the table, and a resumed replay must match to the bit.
    """
    scores = np.empty((2, len(actual)))
    _weigh(np.ascontiguousarray(quantiles.T - actual[:, None]), *_interpolation(), scores)
    return scores[0], scores[1]


@kernel
def _weigh(errors: Floats, firsts: Ints, weights: Floats, scores: Floats) -> None:
    """Fills `scores` (2, n) from each quantile less its outcome: `errors` (n, KNOTS). Rows go in whole blocks."""
    block, sums = np.zeros((errors.shape[1], _BLOCK)), np.empty((2, _BLOCK))
    for start in range(0, len(errors), _BLOCK):
        count = min(_BLOCK, len(errors) - start)
        for row in range(count):
            for knot in range(errors.shape[1]):
                block[knot, row] = errors[start + row, knot]
        for row in range(_BLOCK):
            sums[0, row] = sums[1, row] = 0.0
        for place in range(_LEVELS):
            level, first = (place + 1) / (_LEVELS + 1), firsts[place]
            e0, e1, e2, e3 = block[first], block[first + 1], block[first + 2], block[first + 3]
            w0, w1, w2, w3 = weights[place, 0], weights[place, 1], weights[place, 2], weights[place, 3]
            for row in range(_BLOCK):
                error = w0 * e0[row] + w1 * e1[row] + w2 * e2[row] + w3 * e3[row]
                score = (1.0 - level if error > 0.0 else -level) * error
                sums[0, row] += (2.0 * level - 1.0) ** 2 * score
                sums[1, row] += (1.0 - level) ** 2 * score
        for row in range(count):
            scores[0, start + row], scores[1, start + row] = sums[0, row] / _LEVELS, sums[1, row] / _LEVELS


@cache
def _interpolation() -> tuple[Ints, Floats]:
    """For each level, the first of the four knots around it, and Lagrange's weights (levels, 4) on them."""
    knots, firsts, weights = [NormalDist().inv_cdf(knot) for knot in KNOTS], [], []
    for level in (step / (_LEVELS + 1) for step in range(1, _LEVELS + 1)):
        firsts.append(min(max(bisect_left(KNOTS, level) - 2, 0), len(KNOTS) - 4))
        z, near = NormalDist().inv_cdf(level), knots[firsts[-1] : firsts[-1] + 4]
        weights.append([math.prod((z - other) / (own - other) for other in near if other != own) for own in near])
    return np.array(firsts), np.array(weights)
