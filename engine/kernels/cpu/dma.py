"""One tick of a bank of Kalman filters with model probabilities. `dma_layout` describes the arrays."""

import math

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.lanes import load, spread, store, where_bits, where_less
from tickcast.engine.kernels.dma_layout import (
    BEST_MEAN,
    BEST_MODEL,
    BEST_SD,
    BEST_WEIGHT,
    BUMP,
    FIT,
    INFLATION,
    ISSUED_NOISE,
    JITTER,
    KAPPA,
    LEAST_FORGETTING,
    LEAST_VARIANCE,
    LOG_WEIGHT,
    MOST_FORGETTING,
    NOISE,
    PERTURBATION,
    SENSITIVITY,
    SHRINK,
    SPREAD,
    STEP,
    SUMMARY_HEAD,
    Blocks,
    Filters,
    News,
    Rules,
)
from tickcast.engine.parts import MEAN, SD, WEIGHT


def start(blocks: Blocks, covariance: Floats, prior_variance: float) -> None:
    """Sets every P, which is all zeros, to the prior variance times the identity."""
    _fill_diagonals(blocks.row_start, blocks.triangle_start, covariance, prior_variance)


def step(blocks: Blocks, filters: Filters, rules: Rules, regressors: Floats, news: News) -> Floats:
    """Learns the news, then forecasts. Returns the summary as a host array, and leaves the forecasts in `parts`.

    The new forecasts also take the place of those in `issued[slot]`. `regressors` (2, k) is a host array: those of the
    next pair to be learnt, then this tick's.
    """
    models, issued, parts = filters.models, filters.issued[news.slot], filters.parts
    if math.isnan(news.y):
        _skip(models, news.since_last_step)
    else:
        _weigh(models[LOG_WEIGHT], issued, news.y, rules.tail, rules.evidence)
        _track_issued_errors(models, issued[0], news.y, news.seen, rules.memory, news.since_issue, news.since_last_step)
        _prepare_updates(models, news.y, news.seen)
    _predict_probabilities(models[LOG_WEIGHT, : rules.count], parts[WEIGHT, : rules.count], rules.alpha, rules.floor)
    summary = _update_blocks(
        *blocks, models, filters.theta, filters.gain, filters.covariance, parts, regressors, rules.bound
    )
    _issue(models, issued, parts, len(filters.issued) == 1, summary)
    return summary


@kernel
def _fill_diagonals(row_start: Ints, triangle_start: Ints, covariance: Floats, value: float) -> None:
    for block in range(row_start.size - 1):
        for i in range(row_start[block + 1] - row_start[block]):
            store(covariance, (triangle_start[block] + i * (i + 3) // 2) * LANES, value)


@kernel
def _skip(models: Floats, since_last_step: float) -> None:
    for m in range(models.shape[1]):
        models[STEP, m] = models[SHRINK, m] = models[BUMP, m] = 0.0
        models[INFLATION, m] = 1.0 / math.sqrt(models[MOST_FORGETTING, m])
        models[ISSUED_NOISE, m] *= since_last_step


@kernel
def _weigh(log_weight: Floats, issued: Floats, y: float, tail: float, evidence: float) -> None:
    """Adds the log density of each forecast as it was issued, less the constant that all of them share."""
    mean, variance = issued[0], issued[1]
    if tail > 0.0:
        power, stretch = 1.0 / tail + 1.0, tail / (1.0 - 2.0 * tail)
        for m in range(mean.size):
            surprise = (y - mean[m]) ** 2 / variance[m]
            log_weight[m] -= 0.5 * evidence * (log(variance[m]) + power * log(1.0 + stretch * surprise))
    else:
        for m in range(mean.size):
            log_weight[m] -= 0.5 * evidence * (log(variance[m]) + (y - mean[m]) ** 2 / variance[m])


@kernel
def _track_issued_errors(
    models: Floats, mean: Floats, y: float, seen: int, memory: float, since_issue: float, since_last_step: float
) -> None:
    """A running mean of the squared errors at first, which turns into an exponentially weighted one."""
    noise, kappa = models[ISSUED_NOISE], models[KAPPA]
    for m in range(mean.size):
        rate, old = max((1.0 - kappa[m]) / memory, 1.0 / (seen + 2.0)), noise[m] * since_last_step
        noise[m] = max(old + rate * (since_issue * (y - mean[m]) ** 2 - old), LEAST_VARIANCE)


@kernel
def _prepare_updates(models: Floats, y: float, seen: int) -> None:
    """The scalars of each filter's update. H moves after the gain is fixed, and before the perturbation."""
    fit, noise, kappa, step, shrink = models[FIT], models[NOISE], models[KAPPA], models[STEP], models[SHRINK]
    for m in range(fit.size):
        shrink[m] = 1.0 / (noise[m] + models[SPREAD, m])
        step[m] = (y - fit[m]) * shrink[m]
    for m in range(fit.size):
        square = (y - fit[m]) ** 2
        rate = 1.0 - kappa[m] if kappa[m] < 1.0 else 1.0 / (seen + 2.0)  # kappa = 1 is the running mean
        noise[m] = max(noise[m] + rate * (square - noise[m]), LEAST_VARIANCE)
        models[BUMP, m] = models[PERTURBATION, m] * max(np.floor(square / noise[m] - 1.0), 0.0)
    if models[LEAST_FORGETTING, 0] < models[MOST_FORGETTING, 0]:
        for m in range(fit.size):
            calm = exp(-math.log(2.0) * np.floor(models[SENSITIVITY, m] * (y - fit[m]) ** 2 + 0.5))
            least = models[LEAST_FORGETTING, m]
            models[INFLATION, m] = 1.0 / math.sqrt(least + (models[MOST_FORGETTING, m] - least) * calm)


@summing_kernel
def _predict_probabilities(log_weight: Floats, weight: Floats, alpha: float, floor: float) -> None:
    """From unnormalised log posteriors to w = (p^alpha + floor) / sum, as it is and in logs."""
    top = _largest(log_weight)
    total = 0.0
    for m in range(weight.size):
        total += exp(log_weight[m] - top)
    log_total = top + math.log(total)
    total = 0.0
    for m in range(weight.size):
        log_weight[m] = alpha * (log_weight[m] - log_total)
        weight[m] = exp(log_weight[m]) + floor
        total += weight[m]
    if floor > 0.0:
        for m in range(weight.size):
            log_weight[m] = log(weight[m])
    share = 1.0 / total
    for m in range(weight.size):
        weight[m] *= share


@kernel
def _largest(values: Floats) -> float:
    whole = values.size - values.size % LANES
    best = spread(values[0])
    for m in range(0, whole, LANES):
        best = where_less(best, load(values, m), load(values, m), best)
    lanes = np.empty(LANES)
    store(lanes, 0, best)
    top: float = values[0]
    for lane in range(LANES):
        top = max(top, lanes[lane])
    for m in range(whole, values.size):
        top = max(top, values[m])
    return top


@kernel
def _update_blocks(
    row_start: Ints,
    triangle_start: Ints,
    regressor: NDArray[np.uint8],
    mask: NDArray[np.uint8],
    models: Floats,
    theta: Floats,
    gain: Floats,
    covariance: Floats,
    parts: Floats,
    regressors: Floats,
    bound: float,
) -> Floats:
    """theta += g e / F and P = D (P - g g' / F + bump I) D, then g = P z for the next pair: all in one pass over P.

    D is 1 / sqrt(lambda) on the diagonal, or 1 for a regressor whose variance has reached the bound.
    """
    n, count = models.shape[1], regressors.shape[1]
    stride = count * LANES
    # For each row of the block: old g, D and z. Then, for each regressor: sums for inclusion and the coefficient.
    scratch = np.zeros(5 * stride)
    old, scale, z, included, coefficient = 0, stride, 2 * stride, 3 * stride, 4 * stride
    for block in range(row_start.size - 1):
        m, first, entry = block * LANES, row_start[block], triangle_start[block] * LANES
        size, at = row_start[block + 1] - first, first * LANES
        step, shrink = load(models, STEP * n + m), load(models, SHRINK * n + m)
        bump, inflation = load(models, BUMP * n + m), load(models, INFLATION * n + m)
        weight = load(parts, WEIGHT * n + m)
        fit, mean = spread(0.0), spread(0.0)
        for i in range(size):
            row, r, bits = i * LANES, regressor[first + i], mask[first + i]
            g, z_i = load(gain, at + row), where_bits(bits, regressors[0, r])
            theta_i = load(theta, at + row) + g * step
            store(theta, at + row, theta_i)
            fit, mean = fit + theta_i * z_i, mean + theta_i * regressors[1, r]
            store(scratch, included + r * LANES, load(scratch, included + r * LANES) + where_bits(bits, weight))
            store(scratch, coefficient + r * LANES, load(scratch, coefficient + r * LANES) + weight * theta_i)

            pull = g * shrink
            diagonal = load(covariance, entry + row) * JITTER - pull * g
            d = where_less(diagonal, bound, inflation, 1.0)
            diagonal = where_less(diagonal, bound, diagonal + bump, diagonal) * (d * d)
            store(covariance, entry + row, diagonal)
            new_gain = diagonal * z_i
            for j in range(0, row, LANES):
                value = (load(covariance, entry + j) - pull * load(scratch, old + j)) * (d * load(scratch, scale + j))
                store(covariance, entry + j, value)
                new_gain = new_gain + value * load(scratch, z + j)
                store(gain, at + j, load(gain, at + j) + value * z_i)
            store(gain, at + row, new_gain)
            store(scratch, old + row, g)
            store(scratch, scale + row, d)
            store(scratch, z + row, z_i)
            entry += row + LANES
        spread_sum = spread(0.0)
        for row in range(0, size * LANES, LANES):
            spread_sum = spread_sum + load(gain, at + row) * load(scratch, z + row)
        store(models, FIT * n + m, fit)
        store(models, SPREAD * n + m, where_less(spread_sum, 0.0, 0.0, spread_sum))
        store(parts, MEAN * n + m, mean)
    summary = np.zeros(SUMMARY_HEAD + 2 * count)
    for position in range(2 * stride):
        summary[SUMMARY_HEAD + position // LANES] += scratch[included + position]
    return summary


@kernel
def _issue(models: Floats, issued: Floats, parts: Floats, one_step: bool, summary: Floats) -> None:
    """One step ahead the variance is the filter's own. Further ahead it is that of the errors as they were issued."""
    noise, spreads = models[NOISE] if one_step else models[ISSUED_NOISE], models[SPREAD]
    own = 1.0 if one_step else 0.0
    mean, sd, weight = parts[MEAN], parts[SD], parts[WEIGHT]
    for m in range(mean.size):
        issued[0, m] = mean[m]
    for m in range(mean.size):
        issued[1, m] = noise[m] + own * spreads[m]
        sd[m] = math.sqrt(issued[1, m])
    # Twins differ by rounding alone, which must not decide between them.
    nearly_top, best = _largest(weight) * (1.0 - 1e-12), 0
    while weight[best] < nearly_top:
        best += 1
    summary[BEST_MODEL], summary[BEST_WEIGHT] = best, weight[best]
    summary[BEST_MEAN], summary[BEST_SD] = mean[best], sd[best]
