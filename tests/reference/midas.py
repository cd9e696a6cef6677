"""MIDAS the plain way: one sample at a time, with NumPy's and SciPy's least squares."""

import numpy as np
from scipy.optimize import least_squares


def splitmix_uniform(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return (((z ^ z >> 31) >> 12) + 0.5) / 2**52


def simulated_sample(key, replication, rest, sds, shocks, lags, parents, slopes):
    """y (n,) and its lags (p, n) in one replication."""
    y, lags = np.empty(rest.size), lags.copy()
    for t in range(rest.size):
        for j, parent in enumerate(parents[:, t]):
            if parent >= 0:
                lags[j, t] = y[parent]
        draw = splitmix_uniform(key, (replication // 8 * rest.size + t) * 8 + replication % 8)
        y[t] = rest[t] + slopes @ lags[:, t] + sds[t] * shocks[int(draw * shocks.size)]
    return y, lags


def linear_forecast(y, design, weights):
    """`design` is (n + 1, m), and ends with the row to forecast."""
    root = np.sqrt(weights)
    return design[-1] @ np.linalg.lstsq(design[:-1] * root[:, None], y * root)[0]


def almon_fit(y, lagged, x, earlier, weights, start):
    """From `start`, which is (a, b, lam, beta), the forecast and the weighted sum of squares at the nearest minimum."""
    places = np.linspace(-1.0, 1.0, len(x))

    def fitted(p):
        a, b, lam, beta, constant = p
        shape = np.exp(a * places + b * places**2)
        return constant + lam * lagged + beta * shape @ (x - lam * earlier) / shape.sum()

    best = least_squares(lambda p: np.sqrt(weights) * (y - fitted(p)[:-1]), [*start, 0.0], ftol=1e-14, xtol=1e-14)
    return fitted(best.x)[-1], 2.0 * best.cost


def running_sds(residuals, variance, memory):
    variances = [variance]
    for residual in residuals:
        variances.append(memory * variances[-1] + (1 - memory) * min(residual**2, 16 * variances[-1]))
    return np.sqrt(variances)
