"""One tick of a bank of Kalman filters with model probabilities. `dma_layout` describes the arrays."""

import math

import numpy as np

from tickcast.engine.arrays import Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.kalman import fill_diagonals, update_blocks
from tickcast.engine.kernels.cpu.lanes import load, spread, store, where_less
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
    Blocks,
    Filters,
    News,
    Rules,
)
from tickcast.engine.parts import MEAN, SD, WEIGHT


def start(blocks: Blocks, covariance: Floats, prior_variance: float) -> None:
    """Sets every P, which is all zeros, to the prior variance times the identity."""
    fill_diagonals(blocks.row_start, blocks.triangle_start, covariance, prior_variance)


def step(blocks: Blocks, filters: Filters, rules: Rules, regressors: Floats, news: News) -> Floats:
    """Learns the news, then forecasts. Returns the summary as a host array, and leaves the forecasts in `parts`.

    The new forecasts also take the place of those in `issued[slot]`. `regressors` (2, k) is a host array: those of the
    next pair to be learnt, then this tick's.
    """
    models, issued, parts = filters.models, filters.issued[news.slot], filters.parts
    one_step = len(filters.issued) == 1
    if math.isnan(news.y):
        _skip(models, news.since_last_step)
    else:
        _weigh(models[LOG_WEIGHT], issued, news.y, rules.tail, rules.evidence)
        if not one_step:
            _track_issued_errors(
                models, issued[0], news.y, news.seen, rules.memory, news.since_issue, news.since_last_step
            )
        _prepare_updates(models, news.y, news.seen)
    _predict_probabilities(models[LOG_WEIGHT, : rules.count], parts[WEIGHT, : rules.count], rules.alpha, rules.floor)
    summary = update_blocks(
        *blocks, models, filters.theta, filters.gain, filters.covariance, parts, regressors, rules.bound, rules.forgets
    )
    _issue(models, issued, parts, one_step, summary)
    return summary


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
    nearly_top, best = _largest(weight) * NEAR_TIE, 0
    while weight[best] < nearly_top:
        best += 1
    summary[BEST_MODEL], summary[BEST_WEIGHT] = best, weight[best]
    summary[BEST_MEAN], summary[BEST_SD] = mean[best], sd[best]
