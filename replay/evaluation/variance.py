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
    return float(robust_variances(values[None] - values.mean())[0])


def robust_variances(centred: Floats) -> Floats:
    """(series,): `robust_variance` of each row of `centred` (series, n), whose terms are finite and have mean zero."""
    n = centred.shape[1]
    persistence = _slopes(centred[:, :-1], centred[:, 1:])
    white = centred[:, 1:] - persistence[:, None] * centred[:, :-1]
    rho = _slopes(white[:, :-1] - white[:, :-1].sum(axis=1, keepdims=True) / max(n - 2, 1), white[:, 1:])
    products = lagged_products(white)
    with np.errstate(all="ignore"):
        bandwidths = 1.3221 * (4.0 * rho**2 * (n - 1) / (1.0 - rho) ** 4) ** 0.2
        steps, lags = 1.2 * math.pi / bandwidths[:, None], np.arange(1.0, n - 1)
        # The weight of a lag is 3 (sin z / z - cos z) / z^2, at z = step lag. Powers of e^(i step) give every sine.
        turns = np.cumprod(np.broadcast_to(np.exp(1j * steps), (len(steps), n - 2)), axis=1)
        weighted = np.vecdot(turns.imag / (steps * lags) - turns.real, products[:, 1:] / lags**2) / steps[:, 0] ** 2
        totals = products[:, 0] + np.where(bandwidths > 0.0, 6.0 * weighted, 0.0)
        variances = totals / (1.0 - persistence) ** 2 / (n * (n - 1))
    return np.where((persistence == 1.0) | (rho == 1.0), math.inf, variances)


def lagged_products(terms: Floats) -> Floats:
    """(..., n): the sum over t of terms[t] terms[t - j], for each lag j."""
    n = terms.shape[-1]
    size = 1 << (2 * n - 1).bit_length()
    size = min(quick for quick in (size * 5 // 8, size * 3 // 4, size) if quick >= 2 * n - 1)
    spectrum = np.fft.rfft(terms, size)
    spectrum *= spectrum.conj()
    return np.fft.irfft(spectrum, size)[..., :n]


def _slopes(x: Floats, y: Floats) -> Floats:
    squares = np.vecdot(x, x)
    slopes: Floats = np.vecdot(x, y) / np.where(squares > 0.0, squares, math.inf)
    return slopes
