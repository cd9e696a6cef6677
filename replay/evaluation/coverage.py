"""Tests of calibration: of VaR and of the whole density. Inputs are in time order.

A hit is an outcome beyond the VaR. `overlap` is the number of forecasts that are open at once. NaN is an outcome that
is not known: it is left out, and keeps its place in time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import Finding, across_strands, as_series, check_level, check_overlap
from tickcast.replay.evaluation.tallies import HitTally

BASEL_WINDOW = 250
BASEL_LEVEL = 0.01
BASEL_YELLOW, BASEL_RED = 5, 10  # the hits in a window at which each zone starts
_MIN_PITS = 5
_ROUNDING = 1e-9

Hits = NDArray[np.bool_]


class Light(NamedTuple):
    """`zone` is `green`, `yellow` or `red`. Where it is not defined it is None, and `reason` says why."""

    zone: str | None
    hits: int
    reason: str = ""


def kupiec(hits: ArrayLike, level: float, overlap: int = 1) -> Finding:
    """Kupiec's likelihood ratio test that the share of hits is `level`.

    With x hits in n outcomes and L(p) = p^x (1 - p)^(n - x), the statistic is 2 log(L(x / n) / L(level)), and is
    chi-squared(1). Strands of overlapping forecasts are short, so they use the exact binomial tails.

    Parameters
    ----------
    hits : array_like (n,)
        In time order: true where the loss was beyond the VaR, and NaN where the outcome is not known.
    level : float
        The VaR's tail probability, such as 0.01.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that there are too many hits, or too few.

    References
    ----------
    Kupiec, P. (1995). Techniques for verifying the accuracy of risk measurement models. Journal of Derivatives 3(2).

    Examples
    --------
    >>> from tickcast import evaluation
    >>> round(evaluation.kupiec([True] * 7 + [False] * 243, level=0.01).p_value, 3)
    0.019
    """
    check_level(level)
    return across_strands([one.kupiec(level, overlap > 1) for one in _tallies(hits, overlap)])


def independence(hits: ArrayLike, overlap: int = 1) -> Finding:
    """Christoffersen's test that a hit is no more or less likely after a hit.

    The statistic is the likelihood ratio of a first-order Markov chain to independent hits, and is chi-squared(1).

    Parameters
    ----------
    hits : array_like (n,)
        In time order: true where the loss was beyond the VaR, and NaN where the outcome is not known.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that a hit changes the chance of the next, as when they come in runs.

    References
    ----------
    Christoffersen, P. (1998). Evaluating interval forecasts. International Economic Review 39, 841-862.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.independence([False] * 100 + [True] * 3 + [False] * 147).p_value < 0.001
    True
    """
    return across_strands([one.independence() for one in _tallies(hits, overlap)])


def christoffersen(hits: ArrayLike, level: float, overlap: int = 1) -> Finding:
    """Christoffersen's test of conditional coverage: the right share of hits, and no runs.

    The statistic is the sum of those of `kupiec` and `independence`, and is chi-squared(2).

    Parameters
    ----------
    hits : array_like (n,)
        In time order: true where the loss was beyond the VaR, and NaN where the outcome is not known.
    level : float
        The VaR's tail probability, such as 0.01.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that the share is wrong, or that hits come in runs.

    References
    ----------
    Christoffersen, P. (1998). Evaluating interval forecasts. International Economic Review 39, 841-862.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> round(evaluation.christoffersen([False] * 250, level=0.01).p_value, 3)
    0.081
    """
    check_level(level)
    return across_strands([one.christoffersen(level) for one in _tallies(hits, overlap)])


def traffic_light(hits: ArrayLike, overlap: int = 1) -> Light:
    """The Basel zone of the last 250 known outcomes of a 1% VaR: green to 4 hits, yellow to 9, and then red.

    Parameters
    ----------
    hits : array_like (n,)
        In time order: true where the loss was beyond the VaR, and NaN where the outcome is not known.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Light
        `zone`, the number of `hits`, and the `reason` if the zone is None: too few outcomes, or an overlap.

    References
    ----------
    Basel Committee on Banking Supervision (1996). Supervisory framework for the use of "backtesting" in conjunction
    with the internal models approach to market risk capital requirements.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.traffic_light([False] * 245 + [True] * 5 + [float("nan")] * 10)
    Light(zone='yellow', hits=5, reason='')
    """
    flags = _known(_checked_hits(hits))
    check_overlap(overlap)
    count = int(np.count_nonzero(flags[-BASEL_WINDOW:]))
    if overlap > 1:
        return Light(None, count, "the Basel zones are for forecasts that do not overlap")
    if len(flags) < BASEL_WINDOW:
        return Light(None, count, f"fewer than {BASEL_WINDOW} outcomes")
    return Light("green" if count < BASEL_YELLOW else "yellow" if count < BASEL_RED else "red", count)


def pit_uniformity(pits: ArrayLike, overlap: int = 1) -> Finding:
    """The Kolmogorov-Smirnov test that the PITs are uniform, as those of the true densities are.

    The statistic is the largest distance between their empirical CDF and the uniform one.

    Parameters
    ----------
    pits : array_like (n,)
        In time order, each forecast's CDF at its outcome: the column `pit`. NaN is left out.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.

    Returns
    -------
    Finding
        A small p-value says that the densities have the wrong centre, width or shape.

    References
    ----------
    Stephens, M. A. (1970). Use of the Kolmogorov-Smirnov, Cramer-von Mises and related statistics without extensive
    tables. Journal of the Royal Statistical Society B 32, 115-122.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> round(evaluation.pit_uniformity([0.1, 0.3, 0.5, 0.7, 0.9]).statistic, 3)
    0.1
    """
    values = as_series(pits, "The PITs")
    if (abs(values - 0.5) > 0.5 + _ROUNDING).any():
        raise TickcastError("A PIT is a probability, from 0 to 1: the forecast's CDF at the outcome.")
    check_overlap(overlap)
    return across_strands([_uniformity(_known(values[first::overlap])) for first in range(overlap)])


def _uniformity(pits: Floats) -> Finding:
    if (n := len(pits)) < _MIN_PITS:
        return Finding.not_defined(f"fewer than {_MIN_PITS} outcomes")
    pits.sort()
    distance = float(abs(n * pits - np.arange(0.5, n)).max() + 0.5) / n
    return Finding(distance, float(special.kolmogorov((math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)) * distance)))


def _tallies(hits: ArrayLike, overlap: int) -> list[HitTally]:
    flags = _checked_hits(hits)
    check_overlap(overlap)
    return HitTally.by_strand(flags, overlap)


def _checked_hits(hits: ArrayLike) -> NDArray[Any]:
    """1 for a hit, 0 for none, and NaN where the outcome is not known. An array of booleans stays as it is."""
    if isinstance(hits, np.ndarray) and hits.dtype == bool and hits.ndim == 1:
        return hits
    flags = as_series(hits, "The hits")
    if (wrong := np.flatnonzero(~np.isin(flags, (0.0, 1.0)) & ~np.isnan(flags))).size:
        raise TickcastError(f"A hit is true, false or missing, as from `actual < -var`, not {flags[wrong[0]]:g}.")
    return flags


def _known(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.dtype == bool else values[~np.isnan(values)]
