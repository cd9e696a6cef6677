"""Tests of whether forecasts differ in accuracy. Losses are in time order, and lower is better.

`overlap` is the number of forecasts that are open at once: the horizon, for a forecast made at every tick.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, as_series, check_overlap
from tickcast.replay.evaluation.variance import lagged_products, means_and_variances

_MIN_OUTCOMES = 12
MIN_HORIZONS = 4
ROUNDING = 1e-10  # losses that agree to this share of their size are tied
TIED, NOT_FINITE = "the losses are tied", "a loss is not finite"


def diebold_mariano(losses: ArrayLike, other: ArrayLike, overlap: int = 1) -> Finding:
    """Two-sided test of equal mean loss.

    With d = losses - other, the statistic is mean(d) / sqrt(`robust_variance`(d)), against Student's t. That variance
    can miss slow dependence under much noise, so for overlapping forecasts it is at least the plain sum of
    autocovariances over the overlap.

    Parameters
    ----------
    losses, other : array_like (n,)
        Two models' losses on the same outcomes, in time order. Lower is better, so pass minus a log score. A loss
        that is not finite leaves the test undefined.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        The statistic is positive if `losses` are the larger.

    References
    ----------
    Diebold, F. and Mariano, R. (1995). Comparing predictive accuracy. Journal of Business and Economic Statistics 13.

    Examples
    --------
    >>> import numpy as np
    >>> from tickcast import evaluation
    >>> outcomes = np.random.default_rng(0).normal(size=500)
    >>> good, biased = outcomes**2, (outcomes - 1.0) ** 2
    >>> finding = evaluation.diebold_mariano(good, biased)
    >>> finding.statistic < 0 and finding.p_value < 0.01
    True
    """
    return diebold_mariano_by_row(*_checked(losses, other, overlap), overlap)[0]


def diebold_mariano_by_row(gaps: Floats, reasons: list[str], overlap: int) -> list[Finding]:
    """`diebold_mariano` for each row of what `differences` gave, all at once."""
    if all(reasons):
        return list(map(Finding.not_defined, reasons))
    if any(reasons):
        gaps = gaps[[not reason for reason in reasons]]
    n, (means, variances) = gaps.shape[1], means_and_variances(gaps)
    # Prewhitening drops the first term, so one wild first forecast would move the mean and leave the variance alone.
    variances = np.maximum(variances, ((gaps[:, 0] - means) / n) ** 2)
    if overlap > 1:
        products = lagged_products(gaps - means[:, None])
        plain = (2.0 * products[:, :overlap].sum(axis=1) - products[:, 0]) / ((n - overlap) * (n - overlap + 1))
        variances = np.maximum(variances, plain)
    statistics = means / np.sqrt(variances)
    found = map(Finding, statistics.tolist(), (2.0 * special.stdtr(n / overlap - 1.0, -abs(statistics))).tolist())
    return [Finding.not_defined(reason) if reason else next(found) for reason in reasons]


def giacomini_white(losses: ArrayLike, other: ArrayLike, overlap: int = 1) -> Finding:
    """Tests whether a constant and the last known difference in loss predict the next one.

    With d = losses - other, the statistic is Wald's for E[d(t) (1, d(t - overlap))] = 0, and is chi-squared(2).

    Parameters
    ----------
    losses, other : array_like (n,)
        Two models' losses on the same outcomes, in time order. Lower is better, so pass minus a log score. A loss
        that is not finite leaves the test undefined.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that one could tell beforehand which model would do better.

    References
    ----------
    Giacomini, R. and White, H. (2006). Tests of conditional predictive ability. Econometrica 74, 1545-1578.

    Examples
    --------
    >>> import numpy as np
    >>> from tickcast import evaluation
    >>> outcomes = np.random.default_rng(0).normal(size=500)
    >>> good, biased = outcomes**2, (outcomes - 1.0) ** 2
    >>> evaluation.giacomini_white(good, biased).p_value < 0.01
    True
    """
    return giacomini_white_by_row(*_checked(losses, other, overlap), overlap)[0]


def giacomini_white_by_row(gaps: Floats, reasons: list[str], overlap: int) -> list[Finding]:
    """`giacomini_white` for each row of what `differences` gave."""
    return [
        Finding.not_defined(reason) if reason else _conditional_test(own / abs(own).max(), overlap)
        for own, reason in zip(gaps, reasons, strict=True)
    ]


def _conditional_test(gaps: Floats, overlap: int) -> Finding:
    first, second = gaps[overlap:], gaps[overlap:] * gaps[:-overlap]
    x, y, width = float(first.sum()), float(second.sum()), 2 * overlap - 1
    if overlap > 1:  # sums over a moving window give the Bartlett estimate, which is never negative
        first, second = np.convolve(first, np.ones(width)), np.convolve(second, np.ones(width))
    xx, xy, yy = float(first @ first), float(first @ second), float(second @ second)
    if (determinant := xx * yy - xy**2) <= ROUNDING * xx * yy:
        return Finding.not_defined("the losses differ too seldom")
    statistic = width * (x * x * yy - 2.0 * x * y * xy + y * y * xx) / determinant
    return Finding(statistic, math.exp(-statistic / 2.0))


def too_few(n: int, overlap: int) -> str:
    """Why `n` outcomes are not enough for a test of accuracy, or else nothing."""
    check_overlap(overlap)
    fewest = max(_MIN_OUTCOMES, MIN_HORIZONS * overlap)
    return f"fewer than {fewest} outcomes in common" if n < fewest else ""


def _checked(losses: ArrayLike, other: ArrayLike, overlap: int) -> tuple[Floats, list[str]]:
    first, second = as_series(losses, "The losses"), as_series(other, "The losses")
    if first.shape != second.shape:
        raise TickcastError("The two losses must be flat lists of one length.")
    return differences(first[None], second[None], overlap)


def differences(losses: Floats, other: Floats, overlap: int) -> tuple[Floats, list[str]]:
    """The differences in loss (series, n), and for each series the reason if it cannot be tested."""
    with np.errstate(invalid="ignore"):
        gaps = losses - other
        if reason := too_few(losses.shape[1], overlap):
            return gaps, [reason] * len(losses)
        ranges, roundings = gaps.max(axis=1) - gaps.min(axis=1), abs(losses).sum(axis=1) * (ROUNDING / gaps.shape[1])
    return gaps, list(map(_reason, ranges.tolist(), gaps[:, 0].tolist(), roundings.tolist()))


def _reason(spread: float, first: float, rounding: float) -> str:
    if not math.isfinite(spread):
        return NOT_FINITE
    if spread > rounding:
        return ""
    return TIED if abs(first) <= rounding else "the losses differ by a constant"
