"""The quantile-weighted scores avQS-T and avQS-L (Gneiting and Ranjan, 2011), from a few quantiles of each forecast.

Each is the mean, over the levels a = 0.01, ..., 0.99, of weight(a) (1[y <= q_a] - a) (q_a - y). Solving for 99
quantiles would cost more than most forecasts do, so 15 are solved for, and the rest are cubic in the Normal score.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from tickcast.engine.base.arrays import Floats

KNOTS = (0.01, 0.02, 0.05, 0.1, 0.18, 0.28, 0.39, 0.5, 0.61, 0.72, 0.82, 0.9, 0.95, 0.98, 0.99)
_LEVELS = tuple(step / 100 for step in range(1, 100))


def weighted_quantile_scores(quantiles: Floats, actual: Floats) -> tuple[Floats, Floats]:
    """avQS-T, with weights (2a - 1)^2, and avQS-L, with (1 - a)^2, from `quantiles` (KNOTS, n) and `actual` (n,).

    A matrix product would round a row by its place in the table, and a resumed replay must match to the bit.
    """
    errors = np.ascontiguousarray(quantiles - actual)
    tails, left = np.zeros(len(actual)), np.zeros(len(actual))
    for level in _LEVELS:
        error = sum(weight * errors[knot] for knot, weight in _interpolation(level))
        score = np.maximum((1.0 - level) * error, -level * error)
        tails += (2.0 * level - 1.0) ** 2 * score
        left += (1.0 - level) ** 2 * score
    return tails / len(_LEVELS), left / len(_LEVELS)


@cache
def _interpolation(level: float) -> list[tuple[int, float]]:
    """Lagrange's weights on the four knots around a level."""
    z, knots = NormalDist().inv_cdf(level), [NormalDist().inv_cdf(knot) for knot in KNOTS]
    first = min(max(int(np.searchsorted(KNOTS, level)) - 2, 0), len(KNOTS) - 4)
    near = range(first, first + 4)
    return [(i, math.prod((z - knots[j]) / (knots[i] - knots[j]) for j in near if j != i)) for i in near]
