"""One tick of a bank of Kalman filters with model probabilities. `layouts.dma` describes the arrays."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.kalman import cut_evenly, fill_diagonals, update_blocks
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.pace import Pace
from tickcast.engine.kernels.cpu.runtime.simd import load, local_vectors, spread, store, where_less
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import MEAN, SD, WEIGHT
from tickcast.engine.kernels.layouts.dma import (
    BEST_MEAN,
    BEST_MODEL,
    BEST_SD,
    BEST_WEIGHT,
    BETA,
    FIT,
    INFLATION,
    INV_F,
    ISSUED_NOISE,
    KAPPA,
    LOG_WEIGHT,
    MAX_FORGETTING,
    MIN_FORGETTING,
    MIN_VARIANCE,
    NEAR_TIE,
    NOISE,
    PERTURBATION,
    SENSITIVITY,
    SPREAD,
    STEP,
    SUMMARY_HEAD,
    Blocks,
    Filters,
    Outcome,
    Params,
)

Numbers: TypeAlias = NDArray[np.int32]
_NO_MODEL = 1 << 62
_PIECE_BYTES, _MAX_PIECES = 750_000, 64  # of state; on less, a second thread saves too little
# What a piece finds: its top log posterior, and its sums of p and of p^alpha, with p in units of that top one.
_TOP, _TOTAL, _TEMPERED = range(3)


def start(blocks: Blocks, covariance: Floats, prior_variance: float) -> None:
    """Sets every P, which is all zeros, to the prior variance times the identity."""
    fill_diagonals(blocks.row_start, blocks.triangle_start, covariance, prior_variance)


def step(blocks: Blocks, filters: Filters, params: Params, regressors: Floats, outcome: Outcome) -> Floats:
    """Learns the outcome, then forecasts.

    Returns the summary as a host array, and leaves the forecasts in `components`.

    The new forecasts also take the place of those in `issued[slot]`. `regressors` (2, k) is a host array: those of the
    next pair to be learnt, then this tick's.
    """
    models, theta, gain, covariance, ring, components = filters
    size = models.nbytes + 2 * theta.nbytes + covariance.nbytes
    arrays = models, theta, gain, covariance, ring[outcome.slot], components
    filtering = regressors, len(ring) == 1, models[INFLATION] if params.forgets else None, params.bound
    return _pace(size).run(_step, _count_pieces(size), tuple(blocks), arrays, filtering, tuple(params), tuple(outcome))


@lru_cache
def _pace(_state_bytes: int) -> Pace:
    """Banks of one size take about as long as each other."""
    return Pace()


def _count_pieces(state_bytes: int) -> int:
    """A power of two, which the usual numbers of cores divide."""
    return min(1 << max((state_bytes // _PIECE_BYTES).bit_length() - 1, 0), _MAX_PIECES)


@kernel
def _step(board: Ints, pieces: int, blocks: Any, arrays: Any, filtering: Any, params: Any, outcome: Any) -> Floats:
    """Two stages, with the sums over all models between them. Plain tuples are quicker to pass than named ones."""
    (models, _, _, _, issued, components), (regressors, one_step, _, _), (count, alpha, floor) = (
        arrays,
        filtering,
        params[:3],
    )
    cuts, found = cut_evenly(blocks[0], blocks[1], pieces), np.empty((pieces, 3))
    share(board, _learn_piece, pieces, (cuts, found, models, issued, components, one_step, params, outcome))
    sums, best = np.zeros((pieces, SUMMARY_HEAD + 2 * regressors.shape[1])), np.empty(pieces, np.int64)
    weighing = count, alpha, floor, _add_up(found, count, alpha, floor)
    share(board, _forecast_piece, pieces, (cuts, found, sums, best, blocks, arrays, weighing, filtering))
    return _summarise(sums, components, blocks[-1], best)


@inlined
def _learn_piece(piece: int, arguments: Any) -> None:
    cuts, found, models, issued, components, one_step, (count, alpha, _, tail, _, _, evidence, memory), outcome = (
        arguments
    )
    y, _, seen, since_issue, since_last_step = outcome
    first, stop = cuts[piece] * LANES, cuts[piece + 1] * LANES
    own = range(np.uint64(first), np.uint64(stop))  # unsigned, so that indexing by it vectorises
    if math.isnan(y):
        _skip(own, models, since_last_step)
    else:
        _weigh(own, models[LOG_WEIGHT], issued, y, tail, evidence)
        if not one_step:
            _track_issued_errors(own, models, issued[0], y, seen, memory, since_issue, since_last_step)
        _prepare_updates(own, models, y, seen)
    real = slice(first, min(stop, count))
    _temper(models[LOG_WEIGHT, real], components[WEIGHT, real], alpha, found[piece])


@inlined
def _forecast_piece(piece: int, arguments: Any) -> None:
    cuts, found, sums, best, blocks, arrays, (count, alpha, floor, totals), filtering = arguments
    real = slice(cuts[piece] * LANES, min(cuts[piece + 1] * LANES, count))
    log_weight, weight, number = arrays[0][LOG_WEIGHT, real], arrays[-1][WEIGHT, real], blocks[-1][real]
    best[piece] = _normalise(log_weight, weight, number, found[piece, _TOP], alpha, floor, totals) + real.start
    update_blocks(cuts[piece], cuts[piece + 1], blocks[:-1], arrays, filtering, sums[piece, SUMMARY_HEAD:])


@inlined
def _skip(own: range, models: Floats, since_last_step: float) -> None:
    for m in own:
        models[STEP, m] = models[INV_F, m] = models[PERTURBATION, m] = 0.0
        models[INFLATION, m] = 1.0 / math.sqrt(models[MAX_FORGETTING, m])
        models[ISSUED_NOISE, m] *= since_last_step


@inlined
def _weigh(own: range, log_weight: Floats, issued: Floats, y: float, tail: float, evidence: float) -> None:
    """Adds the log density of each forecast as it was issued, less the constant that all of them share."""
    mean, variance = issued[0], issued[1]
    if tail > 0.0:
        power, stretch = 1.0 / tail + 1.0, tail / (1.0 - 2.0 * tail)
        for m in own:
            surprise = (y - mean[m]) ** 2 / variance[m]
            log_weight[m] -= 0.5 * evidence * (log(variance[m]) + power * log(1.0 + stretch * surprise))
    else:
        for m in own:
            log_weight[m] -= 0.5 * evidence * (log(variance[m]) + (y - mean[m]) ** 2 / variance[m])


@inlined
def _track_issued_errors(
    own: range,
    models: Floats,
    mean: Floats,
    y: float,
    seen: int,
    memory: float,
    since_issue: float,
    since_last_step: float,
) -> None:
    """A running mean of the squared errors at first, which turns into an exponentially weighted one."""
    noise, kappa = models[ISSUED_NOISE], models[KAPPA]
    for m in own:
        rate, old = max((1.0 - kappa[m]) / memory, 1.0 / (seen + 2.0)), noise[m] * since_last_step
        noise[m] = max(old + rate * (since_issue * (y - mean[m]) ** 2 - old), MIN_VARIANCE)


@inlined
def _prepare_updates(own: range, models: Floats, y: float, seen: int) -> None:
    """The scalars of each filter's update. H moves after the gain is fixed, and before the perturbation."""
    fit, noise, kappa, step, inv_f = models[FIT], models[NOISE], models[KAPPA], models[STEP], models[INV_F]
    for m in own:
        inv_f[m] = 1.0 / (noise[m] + models[SPREAD, m])
        step[m] = (y - fit[m]) * inv_f[m]
    for m in own:
        square = (y - fit[m]) ** 2
        rate = 1.0 - kappa[m] if kappa[m] < 1.0 else 1.0 / (seen + 2.0)  # kappa = 1 is the running mean
        noise[m] = max(noise[m] + rate * (square - noise[m]), MIN_VARIANCE)
        models[PERTURBATION, m] = models[BETA, m] * max(np.floor(square / noise[m] - 1.0), 0.0)
    if models[MIN_FORGETTING, 0] < models[MAX_FORGETTING, 0]:
        for m in own:
            calm = exp(-math.log(2.0) * np.floor(models[SENSITIVITY, m] * (y - fit[m]) ** 2 + 0.5))
            least = models[MIN_FORGETTING, m]
            models[INFLATION, m] = 1.0 / math.sqrt(least + (models[MAX_FORGETTING, m] - least) * calm)


@summing_kernel
def _temper(log_weight: Floats, weight: Floats, alpha: float, found: Floats) -> None:
    """From a piece's unnormalised log posteriors to p^alpha in `weight`."""
    top, total, tempered = _largest(log_weight), 0.0, 0.0
    for m in range(weight.size):
        weight[m] = power = exp(alpha * (log_weight[m] - top))
        total += exp(log_weight[m] - top)
        tempered += power
    found[_TOP], found[_TOTAL], found[_TEMPERED] = top, total, tempered


@inlined
def _add_up(found: Floats, count: int, alpha: float, floor: float) -> tuple[float, float, float]:
    """The log of the sum of all unnormalised posteriors; then the largest of p^alpha + floor, and their sum."""
    top, total, tempered = -math.inf, 0.0, 0.0
    for own in found:
        top = max(top, own[_TOP])
    for own in found:
        total += own[_TOTAL] * exp(own[_TOP] - top)
        tempered += own[_TEMPERED] * exp(alpha * (own[_TOP] - top))
    log_total = top + math.log(total)
    largest = exp(alpha * (top - log_total))
    return log_total, largest + floor, largest * tempered + count * floor


@inlined
def _normalise(
    log_weight: Floats, weight: Floats, number: Numbers, top: float, alpha: float, floor: float, totals: Any
) -> int:
    """Ends with a piece's w = (p^alpha + floor) / sum, as it is and, unnormalised, in logs.

    Of the models that share the top weight of all, the best has the lowest number. Returns that, then 32 bits of place.
    """
    log_total, largest, total = totals
    unit, per_total, best = exp(alpha * (top - log_total)), 1.0 / total, _NO_MODEL
    for m in range(weight.size):
        unscaled = weight[m] * unit + floor
        log_weight[m] = log(unscaled) if floor > 0.0 else alpha * (log_weight[m] - log_total)
        weight[m] = unscaled * per_total
        best = min(best, _NO_MODEL if unscaled < largest * NEAR_TIE else int(number[m]) << 32 | m)
    return best


@inlined
def _largest(values: Floats) -> float:
    whole = values.size - values.size % LANES
    best = spread(values[0])
    for m in range(0, whole, LANES):
        best = where_less(best, load(values, m), load(values, m), best)
    lanes = local_vectors()
    store(lanes, 0, best)
    top: float = values[0]
    for lane in range(LANES):
        top = max(top, lanes[lane])
    for m in range(whole, values.size):
        top = max(top, values[m])
    return top


@inlined
def _summarise(sums: Floats, components: Floats, number: Numbers, candidates: Ints) -> Floats:
    summary, lowest = np.zeros(sums.shape[1]), _NO_MODEL
    for piece in range(len(sums)):
        lowest = min(lowest, candidates[piece])
        for column in range(SUMMARY_HEAD, summary.size):
            summary[column] += sums[piece, column]
    best = lowest & 0xFFFFFFFF
    summary[BEST_MODEL], summary[BEST_WEIGHT] = number[best], components[WEIGHT, best]
    summary[BEST_MEAN], summary[BEST_SD] = components[MEAN, best], components[SD, best]
    return summary
