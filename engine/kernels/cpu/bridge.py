"""Dynamic model averaging over a whole sample at once, for regressions whose past rows change with each release.

The filter is that of `dma` with constant forgetting. Models run side by side along the last axis. A model's prior
variance is zero for the regressors that it leaves out, so their coefficients stay at zero.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.elementary import log
from tickcast.engine.kernels.cpu.runtime.jit import kernel

MEAN, VARIANCE, LOG_WEIGHT = range(3)
_MAX_SQUARE = 16.0  # an error counts for at most four standard deviations in the running variance
_MIN_NOISE = 1e-6


@kernel
def average(
    design: Floats, y: Floats, prior: Floats, forgetting: float, kappa: float, alpha: float, dof: float
) -> Floats:
    """(3, models): each model's forecast for the last row of `design` (n + 1, k), and its unnormalised log probability.

    `y` is (n,), with NaN for a row that teaches nothing. `prior` (k, models) holds the coefficients' variances.
    """
    size, models = prior.shape
    theta, covariance, shared = np.zeros((size, models)), np.zeros((size, size, models)), np.empty((size, models))
    found, noise, step, inverse = np.zeros((3, models)), np.ones(models), np.empty(models), np.empty(models)
    mean, variance, log_weight = found[MEAN], found[VARIANCE], found[LOG_WEIGHT]
    for i in range(size):
        for m in range(models):
            covariance[i, i, m] = prior[i, m]
    seen = 0
    for t in range(y.size + 1):
        if t < y.size and math.isnan(y[t]):
            continue
        _forecast(design[t], theta, covariance, noise, shared, found)
        if t == y.size:
            break
        outcome, rate = y[t], max(1.0 - kappa, 1.0 / (seen + 2.0))
        for m in range(models):
            error, inverse[m] = outcome - mean[m], 1.0 / variance[m]
            step[m] = error * inverse[m]
            surprise = log(variance[m]) + (dof + 1.0) * log(1.0 + error * step[m] / (dof - 2.0))
            log_weight[m] = alpha * (log_weight[m] - 0.5 * surprise)
            square = noise[m] * min(error * step[m], _MAX_SQUARE)
            noise[m] = max(noise[m] + rate * (square - noise[m]), _MIN_NOISE)
        for i in range(size):
            row, coefficients = shared[i], theta[i]
            for m in range(models):
                coefficients[m] += row[m] * step[m]
            for j in range(i + 1):
                entries, column = covariance[i, j], shared[j]
                for m in range(models):
                    entries[m] = (entries[m] - row[m] * column[m] * inverse[m]) * (1.0 / forgetting)
        seen += 1
    return found


@kernel
def _forecast(x: Floats, theta: Floats, covariance: Floats, noise: Floats, shared: Floats, found: Floats) -> None:
    """Leaves P x in `shared` (k, models). `covariance` (k, k, models) holds the lower triangle of P."""
    (size, models), mean, variance = theta.shape, found[MEAN], found[VARIANCE]
    for m in range(models):
        mean[m], variance[m] = 0.0, noise[m]
    for i in range(size):
        own, row = x[i], shared[i]
        row[:] = 0.0
        for j in range(size):
            other, entries = x[j], covariance[max(i, j), min(i, j)]
            for m in range(models):
                row[m] += entries[m] * other
        for m in range(models):
            mean[m] += theta[i, m] * own
            variance[m] += row[m] * own
