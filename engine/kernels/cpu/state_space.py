"""The Kalman filter and smoother of a dynamic factor model, without BLAS.

Observations are taken one at a time (Koopman and Durbin, 2000), after the hundreds of a month have been collapsed into
as many as there are factors and lagged factors (Jungbacker and Koopman, 2015). There are T months, m states, and k
observations a month, of which the last is the target's and has no noise. A row of zeros is an absent observation.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import summing_kernel

_SINGULAR = 1e-11  # a pivot's share of its diagonal entry, below which it is rounding


@summing_kernel
def collapse(
    x: Floats, loadings: Floats, persistence: Floats, variances: Floats, rows: Floats, values: Floats
) -> float:
    """Fills the first 2r of `rows` (T, k, m) and `values` (T, k) with observations of unit noise that say all that `x`
    (T, n) says of the r factors and their first lags. Returns minus twice the log likelihood that is left over, but for
    its constant.

    Series i is `loadings[i]` times the factors, plus an AR(1). Subtracting `persistence[i]` times its last value leaves
    white noise. A value that has none before it gets the AR(1)'s stationary variance.
    """
    count, size = loadings.shape[0], 2 * loadings.shape[1]
    half, rest = size // 2, 0.0
    design, scaled, gram, sums = np.zeros((size, count)), np.zeros(count), np.zeros((size, size)), np.zeros(size)
    case, logs = np.zeros(count, np.int64), np.zeros(count)  # 0: missing; 1: first of a run; 2: follows another
    inverse_sd = np.zeros(count)
    for t in range(x.shape[0]):
        changed = False
        for i in range(count):
            now = 0 if math.isnan(x[t, i]) else 1 if t == 0 or math.isnan(x[t - 1, i]) else 2
            if now != case[i]:
                case[i], changed = now, True
                variance = variances[i] if now == 2 else variances[i] / (1.0 - persistence[i] ** 2)
                inverse_sd[i], logs[i] = (1.0 / math.sqrt(variance), math.log(variance)) if now else (0.0, 0.0)
                for j in range(half):
                    design[j, i] = inverse_sd[i] * loadings[i, j]
                    design[half + j, i] = -persistence[i] * design[j, i] if now == 2 else 0.0
            value = 0.0 if now == 0 else x[t, i] if now == 1 else x[t, i] - persistence[i] * x[t - 1, i]
            scaled[i] = inverse_sd[i] * value
            rest += scaled[i] ** 2 + logs[i]
        if changed:  # most months have the same series as the one before
            _factorise(design, gram)
        for a in range(size):
            total = 0.0
            for i in range(count):
                total += design[a, i] * scaled[i]
            for b in range(a):
                total -= gram[a, b] * sums[b]
            sums[a] = values[t, a] = total / gram[a, a] if gram[a, a] else 0.0
            rest -= sums[a] ** 2
            for b in range(a + 1):
                rows[t, b, a] = gram[a, b]
    return rest


@summing_kernel
def _factorise(design: Floats, factor: Floats) -> None:
    """The lower Cholesky factor of design design', with a column of zeros for each dimension that it lacks."""
    for a in range(design.shape[0]):
        for b in range(a + 1):
            whole = 0.0
            for i in range(design.shape[1]):
                whole += design[a, i] * design[b, i]
            left = whole
            for c in range(b):
                left -= factor[a, c] * factor[b, c]
            if a == b:
                factor[a, a] = math.sqrt(left) if left > _SINGULAR * whole else 0.0
            else:
                factor[a, b] = left / factor[b, b] if factor[b, b] else 0.0


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@summing_kernel
def _combine(weights: Floats, matrix: Floats, result: Floats) -> None:
    """`result` becomes weights' matrix. A weight of zero costs nothing."""
    for j in range(result.size):
        result[j] = 0.0
    for i in range(weights.size):
        if weights[i]:
            for j in range(result.size):
                result[j] += weights[i] * matrix[i, j]


@summing_kernel
def _sandwich(matrix: Floats, middle: Floats, work: Floats) -> None:
    """`middle`, which is symmetric, becomes matrix middle matrix'. Most of `matrix` is zeros."""
    size = matrix.shape[0]
    for _ in range(2):
        for i in range(size):
            _combine(matrix[i], middle, work[i])
        for i in range(size):
            for j in range(size):
                middle[j, i] = work[i, j]


@summing_kernel
def filter_gains(transition: Floats, shocks: Floats, start: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """All of the filter that does not depend on the values: the state's covariance before each month (T, m, m), and
    each observation's gain (T, k, m) and the inverse of its innovation's variance (T, k).
    """
    months, count, size = rows.shape
    predicted, gains, precisions = np.empty((months, size, size)), np.zeros(rows.shape), np.zeros((months, count))
    covariance, work, shared = start.copy(), np.empty((size, size)), np.empty(size)
    for t in range(months):
        for i in range(size):
            for j in range(size):
                predicted[t, i, j] = covariance[i, j]
        for row in range(count):
            _combine(rows[t, row], covariance, shared)
            explained = _dot(rows[t, row], shared)
            if explained > 0.0:
                precisions[t, row] = 1.0 / (explained + (row < count - 1))
                for i in range(size):
                    gains[t, row, i] = gain = shared[i] * precisions[t, row]
                    for j in range(size):
                        covariance[i, j] -= gain * shared[j]
        _sandwich(transition, covariance, work)
        for i in range(size):
            for j in range(i + 1):
                covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i]) + shocks[i, j]
    return predicted, gains, precisions


@summing_kernel
def smooth(
    transition: Floats, rows: Floats, predicted: Floats, gains: Floats, precisions: Floats, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """The states' means given all `values` (T, m); the innovations (T, k); and the inverse of the observations'
    covariance times the values (T, k).
    """
    months, count, size = rows.shape
    states, innovations, solved = np.zeros((months + 1, size)), np.zeros((months, count)), np.zeros((months, count))
    vector = np.empty(size)
    for t in range(months):
        for i in range(size):
            vector[i] = states[t, i]
        for row in range(count):
            innovations[t, row] = error = values[t, row] - _dot(rows[t, row], vector)
            for i in range(size):
                vector[i] += gains[t, row, i] * error
        for i in range(size):
            states[t + 1, i] = _dot(transition[i], vector)
    later = np.zeros(size)
    for t in range(months - 1, -1, -1):
        _combine(later, transition, vector)
        for row in range(count - 1, -1, -1):
            solved[t, row] = error = innovations[t, row] * precisions[t, row] - _dot(gains[t, row], vector)
            for i in range(size):
                vector[i] += rows[t, row, i] * error
        for i in range(size):
            later[i] = vector[i]
            states[t, i] += _dot(predicted[t, i], vector)
    return states[:months], innovations, solved


@summing_kernel
def smoothed_covariances(
    transposed: Floats, rows: Floats, predicted: Floats, gains: Floats, precisions: Floats, kept: int
) -> Floats:
    """(T, kept, kept): of the first states, given all values. `transposed` is the transition's transpose."""
    months, count, size = rows.shape
    smoothed, information = np.empty((months, kept, kept)), np.zeros((size, size))
    work, shared = np.empty((size, size)), np.empty(size)
    for t in range(months - 1, -1, -1):
        _sandwich(transposed, information, work)
        for row in range(count - 1, -1, -1):
            if precisions[t, row]:
                _combine(gains[t, row], information, shared)
                weight = precisions[t, row] + _dot(shared, gains[t, row])
                for i in range(size):
                    own, mixed = rows[t, row, i], weight * rows[t, row, i] - shared[i]
                    for j in range(size):
                        information[i, j] += mixed * rows[t, row, j] - own * shared[j]
        for i in range(kept):
            _combine(predicted[t, i], information, shared)
            for k in range(i + 1):
                smoothed[t, i, k] = smoothed[t, k, i] = predicted[t, i, k] - _dot(shared, predicted[t, k])
    return smoothed
