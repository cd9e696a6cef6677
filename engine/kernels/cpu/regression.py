"""Weighted least squares and its residual bootstrap, without BLAS. Replications run side by side in vector lanes."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.random import uniform
from tickcast.engine.kernels.cpu.runtime.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.simd import load, spread, store

_DEPENDENT = 1e-14  # the share of a column's sum of squares below which earlier columns explain it all
_MAX_SQUARE = 16.0  # a residual counts for at most four standard deviations in the running variance


@summing_kernel
def orthonormalise(columns: Floats, weights: Floats) -> Floats:
    """Modified Gram-Schmidt, in place, on `columns` (m, length), over the first entries, which have `weights` (n,).

    Later entries are carried along. A column that depends on earlier ones becomes zero. Returns (m, m), whose entry
    (i, j) is what the old column j held of the new column i.
    """
    count, length = columns.shape
    held = np.zeros((count, count))
    for j in range(count):
        whole = 0.0
        for i in range(j + 1):
            product = 0.0
            for t in range(weights.size):
                product += weights[t] * columns[i, t] * columns[j, t]
            if i < j:
                whole += product * product
                held[i, j] = product
                for t in range(length):
                    columns[j, t] -= product * columns[i, t]
            else:
                held[j, j] = math.sqrt(product) if product > _DEPENDENT * (whole + product) else 0.0
                factor = 1.0 / held[j, j] if held[j, j] else 0.0
                for t in range(length):
                    columns[j, t] *= factor
    return held


@kernel
def running_sds(residuals: Floats, variance: float, memory: float) -> Floats:
    """(n + 1,): the sd before each residual and after the last, from v = memory v + (1 - memory) min(e^2, 16 v)."""
    sds = np.empty(residuals.size + 1)
    floor = 1e-6 * variance
    for t in range(residuals.size):
        sds[t] = math.sqrt(variance)
        variance = max(memory * variance + (1.0 - memory) * min(residuals[t] ** 2, _MAX_SQUARE * variance), floor)
    sds[residuals.size] = math.sqrt(variance)
    return sds


@kernel
def simulate(
    key: int,
    replications: int,
    fitted: Floats,
    sds: Floats,
    shocks: Floats,
    lags: Floats,
    parents: Ints,
    slopes: Floats,
    weights: Floats,
    regressors: Floats,
) -> Floats:
    """Weighted cross products of simulated samples: y_t = fitted_t + sum_j slopes_j lag_jt + sds_t (a drawn shock).

    `fitted`, `sds` and `weights` are (n,). Lag j of row t is the simulated y of row `parents[j, t]`, or where that is
    -1 the observed `lags[j, t]`; both are (p, n). `regressors` is (m, n). Returns (1 + p, 1 + p + m, replications): y
    and its lags, against y, its lags and the regressors. `replications` is a multiple of LANES.
    """
    rows, own, width = fitted.size, 1 + slopes.size, fitted.size * LANES
    columns = own + regressors.shape[0]
    products = np.empty((own, columns, replications))
    series, weighted = np.empty(own * width), np.empty(width)
    for first in range(0, replications, LANES):
        for at in range(width):
            weighted[at] = uniform(key, first * rows + at) * shocks.size
        for at in range(width):
            series[at] = shocks[np.uint32(weighted[at])]
        for t in range(rows):
            value = fitted[t] + sds[t] * load(series, t * LANES)
            for j in range(own - 1):
                lag = load(series, parents[j, t] * LANES) if parents[j, t] >= 0 else spread(lags[j, t])
                store(series, (j + 1) * width + t * LANES, lag)
                value = value + slopes[j] * lag
            store(series, t * LANES, value)
        for j in range(own):
            for t in range(rows):
                store(weighted, t * LANES, weights[t] * load(series, j * width + t * LANES))
            for i in range(j + 1):
                total = spread(0.0)
                for t in range(rows):
                    total = total + load(weighted, t * LANES) * load(series, i * width + t * LANES)
                store(products, (j * columns + i) * replications + first, total)
                store(products, (i * columns + j) * replications + first, total)
            _against(weighted, regressors, products, (j * columns + own) * replications + first)
    return products


@kernel
def _against(weighted: Floats, regressors: Floats, products: Floats, position: int) -> None:
    """Four regressors at a time, so that no sum waits for its own last term."""
    last, stride = regressors.shape[0] - 1, products.shape[2]
    for i in range(0, last + 1, 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = spread(0.0)
        for t in range(regressors.shape[1]):
            value = load(weighted, t * LANES)
            a, b = a + value * regressors[i, t], b + value * regressors[j, t]
            c, d = c + value * regressors[k, t], d + value * regressors[m, t]
        store(products, position + i * stride, a)
        store(products, position + j * stride, b)
        store(products, position + k * stride, c)
        store(products, position + m * stride, d)
