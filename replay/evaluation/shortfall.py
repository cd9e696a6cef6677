"""Tests of expected shortfall. Inputs are in time order, and `overlap` is the number of forecasts open at once."""

from numpy.typing import ArrayLike

from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, across_strands, as_series, check_level, check_overlap, for_each
from tickcast.replay.evaluation.tallies import TailTally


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
    return across_strands([one.mcneil_frey() for one in _tallies(actual, var, es, overlap)])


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
    return across_strands([one.acerbi_szekely(level) for one in _tallies(actual, var, es, overlap)])


def _tallies(actual: ArrayLike, var: ArrayLike, es: ArrayLike, overlap: int) -> list[TailTally]:
    outcomes = as_series(actual, "The outcomes")
    var, es = for_each(outcomes, var, "The VaRs"), for_each(outcomes, es, "The ESs")
    if (es < var).any() and not (es > var).any():
        raise TickcastError("es is below var. Both are positive for a loss, and var comes first.")
    check_overlap(overlap)
    return TailTally.by_strand(outcomes, var, es, overlap)
