"""Tests of calibration: of VaR, of expected shortfall and of the whole density. Inputs are in time order.

A hit is an outcome beyond the VaR. `overlap` is the number of forecasts that are open at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, across_strands

BASEL_WINDOW = 250
BASEL_LEVEL = 0.01
BASEL_YELLOW, BASEL_RED = 5, 10  # the hits in a window at which each zone starts
_MIN_HITS = 5
_MIN_PITS = 5

Hits = NDArray[np.bool_]


class Light(NamedTuple):
    """`zone` is `green`, `yellow` or `red`. Where it is not defined it is None, and `reason` says why."""

    zone: str | None
    hits: int
    reason: str = ""


def kupiec(hits: ArrayLike, level: float, overlap: int = 1) -> Finding:
    """Kupiec's (1995) likelihood ratio test that the share of hits is `level`. Chi-squared(1).

    Strands of overlapping forecasts are short, and are judged far in the tail, so they use the exact binomial tails.
    """
    flags = _checked(hits, level)

    def test(strand: slice) -> Finding:
        n, count = len(flags[strand]), int(flags[strand].sum())
        if not n:
            return Finding.not_defined("no outcomes")
        ratio = _coverage_ratio(count, n, level)
        if overlap == 1:
            return Finding(ratio, special.chdtrc(1, ratio))
        return Finding(ratio, 2.0 * min(special.bdtr(count, n, level), special.bdtr(n - count, n, 1.0 - level)))

    return across_strands(test, overlap)


def independence(hits: ArrayLike, overlap: int = 1) -> Finding:
    """Christoffersen's (1998) test that a hit is no more or less likely after a hit. Chi-squared(1)."""
    flags = np.asarray(hits, bool)

    def test(strand: slice) -> Finding:
        before = flags[strand][:-1]
        if not before.any():
            return Finding.not_defined("no outcome follows a hit")
        if before.all():
            return Finding.not_defined("every outcome follows a hit")
        ratio = _dependence_ratio(flags[strand])
        return Finding(ratio, special.chdtrc(1, ratio))

    return across_strands(test, overlap)


def christoffersen(hits: ArrayLike, level: float, overlap: int = 1) -> Finding:
    """Christoffersen's (1998) test of conditional coverage: the right share of hits, and no runs. Chi-squared(2)."""
    flags = _checked(hits, level)

    def test(strand: slice) -> Finding:
        own = flags[strand]
        if len(own) < 2:
            return Finding.not_defined("fewer than 2 outcomes")
        ratio = _coverage_ratio(int(own.sum()), len(own), level) + _dependence_ratio(own)
        return Finding(ratio, special.chdtrc(2, ratio))

    return across_strands(test, overlap)


def traffic_light(hits: ArrayLike, overlap: int = 1) -> Light:
    """The Basel zone of the last 250 outcomes of a 1% VaR."""
    flags = np.asarray(hits, bool)
    count = int(flags[-BASEL_WINDOW:].sum())
    if overlap > 1:
        return Light(None, count, "the Basel zones are for forecasts that do not overlap")
    if len(flags) < BASEL_WINDOW:
        return Light(None, count, f"fewer than {BASEL_WINDOW} outcomes")
    return Light("green" if count < BASEL_YELLOW else "yellow" if count < BASEL_RED else "red", count)


def shortfall_test(actual: ArrayLike, var: ArrayLike, es: ArrayLike, overlap: int = 1) -> Finding:
    """One-sided test that losses beyond the VaR exceed the ES, after McNeil and Frey (2000).

    On hits, (loss - ES) / (ES - VaR) has mean zero if the ES is right. It is strongly skewed, so its t-ratio takes
    Hall's (1992) correction. `var` and `es` are positive for a loss.
    """
    loss, var, es = np.broadcast_arrays(-np.asarray(actual, float), np.asarray(var, float), np.asarray(es, float))

    def test(strand: slice) -> Finding:
        hit = (loss[strand] > var[strand]) & (es[strand] > var[strand])
        residuals = (loss[strand] - es[strand])[hit] / (es[strand] - var[strand])[hit]
        if len(residuals) < _MIN_HITS:
            return Finding.not_defined(f"fewer than {_MIN_HITS} hits")
        if not np.ptp(residuals):
            return Finding.not_defined("all hits are of one size")
        statistic = _skew_corrected_ratio(residuals)
        return Finding(statistic, special.stdtr(len(residuals) - 1, -statistic))

    return across_strands(test, overlap)


def pit_uniformity(pits: ArrayLike, overlap: int = 1) -> Finding:
    """The Kolmogorov-Smirnov test that the PITs are uniform, with Stephens's (1970) small-sample scaling."""
    values = np.asarray(pits, float)

    def test(strand: slice) -> Finding:
        n = len(values[strand])
        if n < _MIN_PITS:
            return Finding.not_defined(f"fewer than {_MIN_PITS} outcomes")
        distance = abs(np.sort(values[strand]) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
        return Finding(distance, special.kolmogorov((math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)) * distance))

    return across_strands(test, overlap)


def _checked(hits: ArrayLike, level: float) -> Hits:
    if not 0.0 < level < 1.0:
        raise TickcastError("A level must lie strictly between 0 and 1.")
    return np.asarray(hits, bool)


def _log_likelihood(count: int, n: int, share: float | None = None) -> float:
    """Of `count` hits in `n`, at a given share or else at the best one."""
    share = count / max(n, 1) if share is None else share
    return float(special.xlogy(count, share) + special.xlog1py(n - count, -share))


def _coverage_ratio(count: int, n: int, level: float) -> float:
    return max(2.0 * (_log_likelihood(count, n) - _log_likelihood(count, n, level)), 0.0)


def _dependence_ratio(hits: Hits) -> float:
    before, after = hits[:-1], hits[1:]
    apart = sum(_log_likelihood(int(group.sum()), len(group)) for group in (after[before], after[~before]))
    return max(2.0 * (apart - _log_likelihood(int(after.sum()), len(after))), 0.0)


def _skew_corrected_ratio(values: Floats) -> float:
    n, sd = len(values), values.std(ddof=1)
    ratio, skew = values.mean() / sd, (((values - values.mean()) / sd) ** 3).mean()
    return float(math.sqrt(n) * (ratio + skew * ratio**2 / 3.0 + skew**2 * ratio**3 / 27.0 + skew / (6.0 * n)))
