"""The variance of a mean of serially correlated terms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import as_series


def robust_variance(terms: ArrayLike) -> float:
    """The variance of the mean of serially correlated terms, by the prewhitened quadratic-spectral estimator.

    The bandwidth is from an AR(1), as R's `sandwich::kernHAC(lm(x ~ 1))` computes it.

    Parameters
    ----------
    terms : array_like (n,)
        In time order.

    Returns
    -------
    float
        The squared standard error of their mean. It is NaN if a term is not finite.

    References
    ----------
    Andrews, D. and Monahan, J. (1992). An improved heteroskedasticity and autocorrelation consistent covariance matrix
    estimator. Econometrica 60, 953-966.

    Examples
    --------
    >>> import numpy as np
    >>> from tickcast import evaluation
    >>> round(evaluation.robust_variance(np.random.default_rng(0).normal(size=10_000)) ** 0.5, 3)
    0.01
    """
    values = as_series(terms, "The terms")
    if len(values) < 2:
        raise TickcastError("The variance of a mean takes at least 2 terms.")
    if not np.isfinite(values).all():
        return math.nan
    centred = values - values.mean()
    n = len(centred)
    persistence = _slope(centred[:-1], centred[1:])
    white = centred[1:] - persistence * centred[:-1]
    rho = _slope(white[:-1] - white[:-1].mean(), white[1:])
    if 1.0 in (persistence, rho):
        return math.inf
    products = lagged_products(white)
    total = products[0]
    bandwidth = 1.3221 * (4.0 * rho**2 * (n - 1) / (1.0 - rho) ** 4) ** 0.2
    if bandwidth > 0.0:
        z = 1.2 * math.pi * np.arange(1, n - 1) / bandwidth
        total += 2.0 * (3.0 * (np.sin(z) / z - np.cos(z)) / z**2 * products[1:]).sum()
    return float(total / (1.0 - persistence) ** 2 / (n * (n - 1)))


def lagged_products(terms: Floats) -> Floats:
    """(n,): the sum over t of terms[t] terms[t - j], for each lag j."""
    size = 1 << (2 * len(terms) - 1).bit_length()
    return np.fft.irfft(abs(np.fft.rfft(terms, size)) ** 2, size)[: len(terms)]


def _slope(x: Floats, y: Floats) -> float:
    squares = (x * x).sum()
    return float((x * y).sum() / squares) if squares else 0.0
