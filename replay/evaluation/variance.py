"""The variance of a mean of serially correlated terms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.finding import as_series
from tickcast.replay.evaluation.kernels import prewhiten, spectral_variances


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
    return float(means_and_variances(np.array([values]))[1][0])


def means_and_variances(terms: Floats) -> tuple[Floats, Floats]:
    """For each row of the finite `terms` (series, n), its mean and its `robust_variance`."""
    count, n = terms.shape
    white = np.zeros((count, _padded(n - 1)))
    means, persistences, slopes = prewhiten(terms, white)
    return means, spectral_variances(_circular_products(white), n, persistences, slopes)


def lagged_products(terms: Floats) -> Floats:
    """(..., n): the sum over t of terms[t] terms[t - j], for each lag j."""
    return _circular_products(terms, _padded(terms.shape[-1]))[..., : terms.shape[-1]]


def _padded(n: int) -> int:
    """A length at which the FFT is quick, and at which no lag wraps around."""
    size = 1 << (2 * n - 1).bit_length()
    return min(quick for quick in (size * 5 // 8, size * 3 // 4, size) if quick >= 2 * n - 1)


def _circular_products(terms: Floats, size: int | None = None) -> Floats:
    spectrum = np.fft.rfft(terms, size)
    spectrum *= spectrum.conj()
    return np.fft.irfft(spectrum, size or terms.shape[-1])
