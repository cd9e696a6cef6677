"""Tests of expected shortfall. Inputs are in time order, and `overlap` is the number of forecasts open at once."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, across_strands, as_series, check_level, for_each

_MIN_HITS = 5
# The second and third moments of a generalised Pareto excess with mean 1 and shape 1/4: the tail of Student's t(4).
_EXCESS_MOMENTS = (3.0, 27.0)


def shortfall_test(actual: ArrayLike, var: ArrayLike, es: ArrayLike, overlap: int = 1) -> Finding:
    """One-sided test that losses beyond the VaR exceed the expected shortfall.

    On hits, (loss - ES) / (ES - VaR) has mean zero if the ES is right. It is strongly skewed, so its t-ratio takes
    Hall's (1992) correction.

    Parameters
    ----------
    actual : array_like (n,)
        The outcomes in time order, negative for a loss. NaN is left out.
    var, es : float or array_like (n,)
        In the outcomes' units, and positive for a loss.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that the ES is too low. It takes 5 hits.

    References
    ----------
    McNeil, A. and Frey, R. (2000). Estimation of tail-related risk measures for heteroscedastic financial time
    series: an extreme value approach. Journal of Empirical Finance 7, 271-300.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.shortfall_test([-4.0, 0.3, -5.0, -3.5, 1.2, -4.5, -6.0], var=2.3, es=2.7).p_value < 0.05
    True
    """
    loss, var, es = _checked(actual, var, es)

    def test(strand: slice) -> Finding:
        hit = (loss[strand] > var[strand]) & (es[strand] > var[strand])
        deep, limit, shortfall = loss[strand][hit], var[strand][hit], es[strand][hit]
        with np.errstate(invalid="ignore"):
            residuals = (deep - shortfall) / (shortfall - limit)
        if len(residuals) < _MIN_HITS:
            return Finding.not_defined(f"fewer than {_MIN_HITS} hits")
        if not np.isfinite(residuals).all():
            return Finding.not_defined("a loss or an ES is not finite")
        if not np.ptp(residuals):
            return Finding.not_defined("all hits are of one size")
        statistic = _skew_corrected_ratio(residuals)
        return Finding(statistic, special.stdtr(len(residuals) - 1, -statistic))

    return across_strands(test, overlap)


def acerbi_szekely(actual: ArrayLike, var: ArrayLike, es: ArrayLike, level: float, overlap: int = 1) -> Finding:
    """Acerbi and Székely's one-sided test of expected shortfall, which weighs both the number and the depth of hits.

    Their statistic Z2 = 1 - mean(loss 1[loss > VaR] / (level ES)) has mean zero if VaR and ES are right. They find
    its distribution by simulating from each forecast. Here it is the shifted gamma distribution with the same three
    moments, given each VaR and ES and a tail beyond the VaR as heavy as that of Student's t(4).

    Parameters
    ----------
    actual : array_like (n,)
        The outcomes in time order, negative for a loss. NaN is left out.
    var, es : float or array_like (n,)
        In the outcomes' units, and positive for a loss.
    level : float
        The tail probability, such as 0.025.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A negative statistic with a small p-value says that risk is understated. It takes 1 / level outcomes.

    References
    ----------
    Acerbi, C. and Székely, B. (2014). Backtesting expected shortfall. Risk, December 2014.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> finding = evaluation.acerbi_szekely([-3.0] * 10 + [0.0] * 240, var=2.0, es=2.4, level=0.025)
    >>> round(finding.statistic, 2), finding.p_value < 0.05
    (-1.0, True)
    """
    check_level(level)
    loss, var, es = _checked(actual, var, es)
    fewest = math.ceil(1.0 / level)

    def test(strand: slice) -> Finding:
        known = ~np.isnan(loss[strand] + var[strand] + es[strand])
        own, limit, shortfall = loss[strand][known], var[strand][known], es[strand][known]
        if (n := len(own)) < fewest:
            return Finding.not_defined(f"fewer than {fewest} outcomes")
        if not (0.0 < shortfall.min() <= shortfall.max() < math.inf):
            return Finding.not_defined("an ES is not a positive number")
        statistic = 1.0 - float((own / shortfall)[own > limit].sum()) / (level * n)
        # A hit's loss over its ES is 1 + depth (excess - 1), where the excess has mean 1.
        depth, (second, third) = 1.0 - limit / shortfall, _EXCESS_MOMENTS
        squares = 1.0 + (second - 1.0) * float(depth @ depth) / n
        cubes = 3.0 * squares - 2.0 + (third - 3.0 * second + 2.0) * float(depth**2 @ depth) / n
        variance = squares / level - 1.0
        skew = (cubes / level**2 - 3.0 * squares / level + 2.0) / (variance**1.5 * math.sqrt(n))
        shape = 4.0 / max(skew, 1e-3) ** 2
        return Finding(statistic, special.gammaincc(shape, max(shape - statistic * math.sqrt(shape * n / variance), 0)))

    return across_strands(test, overlap)


def _checked(actual: ArrayLike, var: ArrayLike, es: ArrayLike) -> tuple[Floats, Floats, Floats]:
    loss = -as_series(actual, "The outcomes")
    var, es = for_each(loss, var, "The VaRs"), for_each(loss, es, "The ESs")
    if (es < var).any() and not (es > var).any():
        raise TickcastError("es is below var. Both are positive for a loss, and var comes first.")
    return loss, var, es


def _skew_corrected_ratio(values: Floats) -> float:
    n, mean = len(values), float(values.sum()) / len(values)
    centred = values - mean
    sd = math.sqrt(centred @ centred / (n - 1))
    ratio, skew = mean / sd, float((centred / sd) ** 2 @ centred) / (n * sd)
    return math.sqrt(n) * (ratio + skew * ratio**2 / 3.0 + skew**2 * ratio**3 / 27.0 + skew / (6.0 * n))
