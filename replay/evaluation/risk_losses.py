"""Losses for VaR and expected shortfall. The true figures have the lowest expected loss, so a loss ranks forecasts
where a hit rate cannot: a VaR that swings wildly can still be passed exactly as often as it should.
"""

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats
from tickcast.replay.evaluation.finding import as_series, check_level, for_each


def quantile_loss(actual: ArrayLike, var: ArrayLike, level: float) -> Floats:
    """The quantile (pinball) loss of each VaR: (level - 1[y < -VaR]) (y + VaR). Lower is better.

    Parameters
    ----------
    actual : array_like (n,)
        The outcomes y, negative for a loss.
    var : float or array_like (n,)
        In the outcomes' units, and positive for a loss.
    level : float
        The VaR's tail probability, such as 0.01.

    Returns
    -------
    ndarray (n,)
        In the outcomes' units. NaN where the outcome or the VaR is not known.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.quantile_loss([1.0, -3.0], var=2.0, level=0.05).round(2).tolist()
    [0.15, 0.95]
    """
    check_level(level)
    outcomes = as_series(actual, "The outcomes")
    return quantile_losses(outcomes, for_each(outcomes, var, "The VaRs"), level)


def quantile_losses(actual: Floats, var: Floats, level: float) -> Floats:
    """`quantile_loss` of arrays that need no checks."""
    margin = actual + var
    losses: Floats = np.maximum(level * margin, (level - 1.0) * margin)
    return losses


def fz0_loss(actual: ArrayLike, var: ArrayLike, es: ArrayLike, level: float) -> Floats:
    """The FZ0 loss of each VaR with its ES: max(-y - VaR, 0) / (level ES) + VaR / ES + log(ES) - 1. Lower is better.

    It is the member of Fissler and Ziegel's family whose differences between models do not depend on the units, so
    calm and wild times count alike.

    Parameters
    ----------
    actual : array_like (n,)
        The outcomes y, negative for a loss.
    var, es : float or array_like (n,)
        In the outcomes' units, and positive for a loss.
    level : float
        The tail probability, such as 0.025.

    Returns
    -------
    ndarray (n,)
        NaN where the outcome is not known, or the ES is not above zero.

    References
    ----------
    Patton, A., Ziegel, J. and Chen, R. (2019). Dynamic semiparametric models for expected shortfall (and
    Value-at-Risk). Journal of Econometrics 211, 388-413.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.fz0_loss([1.0, -3.0], var=2.0, es=2.5, level=0.05).round(2).tolist()
    [0.72, 8.72]
    """
    check_level(level)
    outcomes = as_series(actual, "The outcomes")
    return fz0_losses(outcomes, for_each(outcomes, var, "The VaRs"), for_each(outcomes, es, "The ESs"), level)


def fz0_losses(actual: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """`fz0_loss` of arrays that need no checks."""
    positive = np.where(es > 0.0, es, np.nan)
    losses: Floats = (var - np.minimum(actual + var, 0.0) / level) / positive + np.log(positive) - 1.0
    return losses
