"""The variance of a mean of serially correlated terms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats


def robust_variance(terms: ArrayLike) -> float:
    """The variance of the mean of `terms` (n,), by the prewhitened quadratic-spectral estimator.

    This is Andrews and Monahan (1992) with an AR(1) bandwidth, as R's `sandwich::kernHAC(lm(x ~ 1))` computes it.
    """
    centred = np.asarray(terms, float) - np.mean(np.asarray(terms, float))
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
