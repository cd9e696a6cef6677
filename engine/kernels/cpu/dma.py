"""One tick of a bank of Kalman filters with model probabilities. `dma_layout` describes the arrays."""

import math
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.arrays import Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.kalman import fill_diagonals, update_blocks
from tickcast.engine.kernels.cpu.lanes import load, spread, store, where_less
from tickcast.engine.kernels.cpu.threads import for_each
from tickcast.engine.kernels.dma_layout import (
    BEST_MEAN,
    BEST_MODEL,
    BEST_SD,
    BEST_WEIGHT,
    BUMP,
    FIT,
    INFLATION,
    ISSUED_NOISE,
    KAPPA,
    LEAST_FORGETTING,
    LEAST_VARIANCE,
    LOG_WEIGHT,
    MOST_FORGETTING,
    NEAR_TIE,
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

Numbers: TypeAlias = NDArray[np.int32]
_NO_MODEL = 1 << 62
_SHARED_FROM = 16 << 20  # bytes of P; on less, waking a second thread took longer than it saved
_PIECES = 8  # few, since each waits for the interpreter's lock


def start(blocks: Blocks, covariance: Floats, prior_variance: float) -> None:
    """Sets every P, which is all zeros, to the prior variance times the identity."""
    fill_diagonals(blocks.row_start, blocks.triangle_start, covariance, prior_variance)


def step(blocks: Blocks, filters: Filters, rules: Rules, regressors: Floats, news: News) -> Floats:
    """Learns the news, then forecasts. Returns the summary as a host array, and leaves the forecasts in `parts`.

    The new forecasts also take the place of those in `issued[slot]`. `regressors` (2, k) is a host array: those of the
    next pair to be learnt, then this tick's.
    """
    models, theta, gain, covariance, ring, parts = filters
    issued, one_step, count = ring[news.slot], len(ring) == 1, regressors.shape[1]
    best = _learn(models, issued, parts, blocks.number, one_step, tuple(rules), tuple(news))
    sums = np.zeros((_PIECES if covariance.nbytes >= _SHARED_FROM else 1, SUMMARY_HEAD + 2 * count))
    arrays = (*blocks[:-1], models, theta, gain, covariance, issued, parts, regressors, sums)
    inflation = models[INFLATION] if rules.forgets else None
    for_each(partial(update_blocks, *arrays, one_step, inflation, rules.bound), len(sums))
    return _summarise(sums, parts, blocks.number, best)


@kernel
def _learn(
    models: Floats, issued: Floats, parts: Floats, number: Numbers, one_step: bool, rules: Any, news: Any
) -> int:
    """All that comes before the matrix work. Returns the best model's place. Plain tuples are quicker to pass."""
    count, alpha, floor, tail, _, _, evidence, memory = rules
    y, _, seen, since_issue, since_last_step = news
    if math.isnan(y):
        _skip(models, since_last_step)
    else:
        _weigh(models[LOG_WEIGHT], issued, y, tail, evidence)
        if not one_step:
            _track_issued_errors(models, issued[0], y, seen, memory, since_issue, since_last_step)
        _prepare_updates(models, y, seen)
    return _predict_probabilities(models[LOG_WEIGHT, :count], parts[WEIGHT, :count], number, alpha, floor)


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
def _predict_probabilities(log_weight: Floats, weight: Floats, number: Numbers, alpha: float, floor: float) -> int:
    """From unnormalised log posteriors to w = (p^alpha + floor) / sum, as it is and in logs.

    Returns the place of the best model: of those that share the top weight, the one with the lowest number.
    """
    top = _largest(log_weight)
    total = 0.0
    for m in range(weight.size):
        total += exp(log_weight[m] - top)
    log_total = top + math.log(total)
    total = 0.0
    for m in range(weight.size):
        tempered = alpha * (log_weight[m] - log_total)
        unscaled = exp(tempered) + floor
        weight[m], log_weight[m] = unscaled, log(unscaled) if floor > 0.0 else tempered
        total += unscaled
    share, nearly_top, best = 1.0 / total, _largest(weight) * NEAR_TIE, _NO_MODEL
    for m in range(weight.size):
        best = min(best, _NO_MODEL if weight[m] < nearly_top else int(number[m]) << 32 | m)
        weight[m] *= share
    return best & 0xFFFFFFFF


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
def _summarise(sums: Floats, parts: Floats, number: Numbers, best: int) -> Floats:
    summary = np.zeros(sums.shape[1])
    for piece in range(len(sums)):
        for column in range(SUMMARY_HEAD, summary.size):
            summary[column] += sums[piece, column]
    summary[BEST_MODEL], summary[BEST_WEIGHT] = number[best], parts[WEIGHT, best]
    summary[BEST_MEAN], summary[BEST_SD] = parts[MEAN, best], parts[SD, best]
    return summary
