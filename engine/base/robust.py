"""Moments and correlations that a disaster such as 2020 does not set."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats

_WINSORISED = 2.5  # interquartile ranges from the median: 3.4 sds of a Normal


def usual_range(values: Floats, ranges: float) -> tuple[float, float]:
    """The median, and `ranges` interquartile ranges. The latter is infinite if half of the values are the same."""
    ordered = np.sort(values[~np.isnan(values)])
    low, middle, high = ordered[np.arange(1, 4) * ordered.size // 4].tolist() if ordered.size else (0.0, 0.0, 0.0)
    return middle, ranges * (high - low) if high - low > 1e-12 * abs(middle) else math.inf


def is_outlier(values: Floats, reference: Floats, ranges: float) -> "np.typing.NDArray[np.bool_]":
    """Whether each value lies more than `ranges` interquartile ranges from the median of `reference`."""
    middle, reach = usual_range(reference, ranges)
    return abs(values - middle) > reach


def weighted_moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the sd, which is 0 where values differ by rounding alone. The weights add up to one."""
    mean = float((weights * values).sum())
    sd = math.sqrt((weights * (values - mean) ** 2).sum())
    return mean, sd if sd > 1e-12 * abs(mean) else 0.0


def z_scores(values: Floats) -> Floats:
    """The values, winsorised and then standardised. All are 0 if they never move. None may be missing."""
    middle, reach = usual_range(values, _WINSORISED)
    held = np.clip(values, middle - reach, middle + reach)
    mean, sd = weighted_moments(held, np.full(held.size, 1.0 / held.size))
    return (held - mean) / (sd or math.inf)


def correlation(first: Floats, second: Floats, min_pairs: int) -> float:
    """Winsorised, over the places where both have a value. NaN with fewer than `min_pairs` of them."""
    both = ~np.isnan(first + second)
    if both.sum() < min_pairs:
        return math.nan
    # Rounded, so that a tie between two copies of a series falls the same way whatever their units.
    return round(float((z_scores(first[both]) * z_scores(second[both])).mean()), 9)
