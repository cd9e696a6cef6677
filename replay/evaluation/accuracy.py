"""Tests of whether forecasts differ in accuracy. Losses are in time order, and lower is better.

`overlap` is the number of forecasts that are open at once: the horizon, for a forecast made at every tick.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tickcast.engine.base.arrays import Floats, as_floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, as_series, check_overlap
from tickcast.replay.evaluation.variance import lagged_products, robust_variance

_MIN_OUTCOMES = 12
_MIN_HORIZONS = 4
_ROUNDING = 1e-10  # losses that agree to this share of their size are tied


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
    gaps, reason = _gaps(losses, other, overlap)
    if reason:
        return Finding.not_defined(reason)
    n = len(gaps)
    # Prewhitening drops the first term, so one wild first forecast would move the mean and leave the variance alone.
    variance = max(robust_variance(gaps), ((gaps[0] - gaps.mean()) / n) ** 2)
    if overlap > 1:
        products = lagged_products(gaps - gaps.mean())
        variance = max(variance, (2.0 * products[:overlap].sum() - products[0]) / ((n - overlap) * (n - overlap + 1)))
    statistic = float(gaps.mean() / math.sqrt(variance))
    return Finding(statistic, float(2.0 * special.stdtr(n / overlap - 1.0, -abs(statistic))))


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
    gaps, reason = _gaps(losses, other, overlap)
    if reason:
        return Finding.not_defined(reason)
    gaps = gaps / abs(gaps).max()
    moments = np.array([gaps[overlap:], gaps[overlap:] * gaps[:-overlap]])
    # Sums over a moving window give the Bartlett estimate, which is never negative.
    window = np.ones(2 * overlap - 1)
    sums = np.array([np.convolve(moment, window) for moment in moments])
    covariance, totals = sums @ sums.T / len(window), moments.sum(axis=1)
    if np.linalg.det(covariance) <= _ROUNDING * covariance[0, 0] * covariance[1, 1]:
        return Finding.not_defined("the losses differ too seldom")
    statistic = float(totals @ np.linalg.solve(covariance, totals))
    return Finding(statistic, float(special.chdtrc(2, statistic)))


def model_confidence_set(losses: ArrayLike, overlap: int = 1, draws: int = 1000, seed: int = 0) -> list[Finding]:
    """Finds the models that cannot be told from the best.

    The worst model is dropped in turn, by the largest t-ratio of a difference in mean loss, which is judged against a
    circular block bootstrap. Tied models stand or fall together.

    Parameters
    ----------
    losses : array_like (n, models)
        A row for each outcome, in time order. Lower is better.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.
    draws : int, default 1000
        Of the bootstrap.
    seed : int, default 0
        Seeds the bootstrap.

    Returns
    -------
    list of Finding
        One for each column. The set at 90% holds the models with a p-value above 0.1.

    References
    ----------
    Hansen, P., Lunde, A. and Nason, J. (2011). The model confidence set. Econometrica 79, 453-497.

    Examples
    --------
    >>> import numpy as np
    >>> from tickcast import evaluation
    >>> outcomes = np.random.default_rng(0).normal(size=500)
    >>> good, biased = outcomes**2, (outcomes - 1.0) ** 2
    >>> [one.p_value > 0.1 for one in evaluation.model_confidence_set(np.column_stack([good, biased]))]
    [True, False]
    """
    table = as_floats(losses, "The losses")
    if not isinstance(draws, numbers.Integral) or draws < 1:
        raise TickcastError(f"draws must be a whole number of at least 1, not {draws!r}.")
    if table.ndim != 2:
        raise TickcastError("The losses must be a table, with a row for each outcome and a column for each model.")
    n, models = table.shape
    if reason := "there is only one model" if models < 2 else _unusable(table, overlap):
        return [Finding.not_defined(reason)] * models
    means = table.mean(axis=0)
    block = min(max(math.isqrt(n), 3 * overlap), n // _MIN_HORIZONS)
    generator = np.random.default_rng(seed)
    errors = _resampled_means(table - means, block, draws, generator)
    spreads = np.array([np.sqrt(((errors - own) ** 2).mean(axis=1)) for own in errors])
    spreads = np.maximum(spreads, _ROUNDING * abs(table).mean() or 1.0)
    # The spreads are themselves estimated from few blocks. Ignoring that rejects a quarter of true nulls at h = 60.
    freedom = n / block - 1.0
    errors /= np.sqrt(generator.chisquare(freedom, draws) / freedom)
    order, statistics = _elimination((means[:, None] - means) / spreads)
    # The sets are nested, so going from the last survivor back, each adds only its own pairs to the range.
    ranges, p_values = np.zeros(draws), np.ones(models)
    for place in range(models - 2, -1, -1):
        own, rest = order[place], order[place + 1 :]
        ranges = np.maximum(ranges, (abs(errors[rest] - errors[own]) / spreads[own, rest, None]).max(axis=0))
        p_values[place] = (ranges >= statistics[place]).mean() if statistics[place] > 1e-3 else 1.0
    by_model = sorted(zip(order, statistics, np.maximum.accumulate(p_values).tolist(), strict=True))
    return [Finding(statistic, p_value) for _, statistic, p_value in by_model]


def _elimination(ratios: Floats) -> tuple[list[int], list[float]]:
    """The models from worst to best, each with the largest t-ratio by which one of those left beats it."""
    left, order, statistics = list(range(len(ratios))), [], []
    while left:
        beaten_by = ratios[np.ix_(left, left)].max(axis=1)
        statistics.append(float(beaten_by.max()))
        order.append(left.pop(int(beaten_by.argmax())))
    return order, statistics


def _resampled_means(centred: Floats, block: int, draws: int, generator: np.random.Generator) -> Floats:
    """(models, draws). Running sums make a draw cost one term for each block."""
    n = len(centred)
    blocks = n // block
    running = np.cumsum(np.concatenate([centred, centred[:block]]).T, axis=1)
    starts = generator.integers(n, size=(draws, blocks))
    totals: Floats = np.array([(own[block:] - own[:-block])[starts].sum(axis=1) for own in running])
    # Centring takes block / n of the variance out of a block's sum, which matters when the blocks are few.
    return totals / math.sqrt(blocks * block * (n - block))


def _gaps(losses: ArrayLike, other: ArrayLike, overlap: int) -> tuple[Floats, str]:
    """The differences in loss, and the reason if they cannot be tested."""
    first, second = as_series(losses, "The losses"), as_series(other, "The losses")
    if first.shape != second.shape:
        raise TickcastError("The two losses must be flat lists of one length.")
    if reason := _unusable(first, overlap) or _unusable(second, overlap):
        return first, reason
    gaps, rounding = first - second, _ROUNDING * abs(first).mean()
    if np.ptp(gaps) <= rounding:
        return gaps, "the losses are tied" if abs(gaps[0]) <= rounding else "the losses differ by a constant"
    return gaps, ""


def _unusable(losses: Floats, overlap: int) -> str:
    check_overlap(overlap)
    if len(losses) < (fewest := max(_MIN_OUTCOMES, _MIN_HORIZONS * overlap)):
        return f"fewer than {fewest} outcomes in common"
    return "" if np.isfinite(losses).all() else "a loss is not finite"
