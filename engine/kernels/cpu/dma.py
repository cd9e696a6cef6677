"""One tick of every bank of Kalman filters with model probabilities. `layouts.dma` describes the arrays."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.kalman import cut_evenly, fill_diagonals, update_blocks
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted, summing_kernel
from tickcast.engine.kernels.cpu.runtime.pace import Pace
from tickcast.engine.kernels.cpu.runtime.simd import load, local_vectors, spread, store, where_less
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT
from tickcast.engine.kernels.layouts.dma import (
    BETA,
    FIT,
    HORIZON,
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
    SCALE,
    SEEN,
    SENSITIVITY,
    SHIFT,
    SINCE_ISSUE,
    SINCE_LAST_STEP,
    SLOPE_UNITS,
    SLOT,
    SPREAD,
    STEP,
    Blocks,
    Filters,
    Params,
    Summaries,
    Y,
    summary_shapes,
)

Numbers: TypeAlias = NDArray[np.int32]
_NO_MODEL = 1 << 62
_PIECE_BYTES, _MAX_PIECES = 750_000, 64  # of state; on less, a second thread saves too little
# What a piece finds: its top log posterior, and its sums of p and of p^alpha, with p in units of that top one.
_TOP, _TOTAL, _TEMPERED = range(3)
_LEARN, _FORECAST = 1, 2  # the stages, as bits


def start(blocks: Blocks, covariance: Floats, prior_variance: float) -> None:
    """Sets every P of these banks, which is all zeros, to the prior variance times the identity."""
    fill_diagonals(blocks.row_start, blocks.triangle_start, covariance, prior_variance)


def step(blocks: Blocks, filters: Filters, params: Params, regressors: Floats, outcomes: Floats) -> Summaries:
    """Each bank learns its outcome, and then forecasts. `regressors` and `outcomes` are host arrays.

    The forecasts are left in `components`, and take the place of those in the bank's slot of `issued`.
    """
    banks, size = len(outcomes), filters.models.nbytes + 2 * filters.theta.nbytes + filters.covariance.nbytes
    best, counts, leaders, averages = summary_shapes(banks, regressors.shape[2], params)
    summaries = np.empty(best), np.empty(counts, np.int64), np.empty(leaders), np.empty(averages)
    # A bank's own pieces depend on its size alone, so its sums do not depend on the other banks.
    pieces, forgetting = _count_pieces(size // banks), filters.models if params.forgets else None
    arguments = pieces, tuple(blocks), tuple(filters), forgetting, tuple(params), regressors, outcomes, summaries
    _pace(size).run(_step, min(_count_pieces(size), banks * pieces), *arguments)
    return Summaries(*summaries)


@lru_cache
def _pace(_state_bytes: int) -> Pace:
    """Banks of one size take about as long as each other."""
    return Pace()


def _count_pieces(state_bytes: int) -> int:
    """A power of two, which the usual numbers of cores divide."""
    return min(1 << max((state_bytes // _PIECE_BYTES).bit_length() - 1, 0), _MAX_PIECES)


@kernel
def _step(
    board: Ints,
    runs: int,
    pieces: int,
    blocks: Any,
    filters: Any,
    forgetting: Any,
    params: Any,
    regressors: Floats,
    outcomes: Floats,
    summaries: Any,
) -> None:
    """Two stages, with the sums over a bank's models between them. Plain tuples are quicker to pass than named ones.

    A thread takes a run of pieces. A bank of one piece goes through both stages while it is in the cache.
    """
    banks, cuts = len(outcomes), cut_evenly(blocks[0], blocks[1], pieces)
    found, sums = np.empty((banks, pieces, 3)), np.zeros((banks, pieces, 2 * regressors.shape[2]))
    best = np.empty((banks, pieces), np.int64)
    work = runs, cuts, found, sums, best, blocks, filters, forgetting, params, regressors, outcomes
    for stages in range(_LEARN, _FORECAST + 1) if pieces > 1 else range(_LEARN | _FORECAST, (_LEARN | _FORECAST) + 1):
        share(board, _run, runs, (stages, work))
    for bank in range(banks):
        own = sums[bank], best[bank], filters[-1][bank], regressors[bank, SLOPE_UNITS]
        _summarise(bank, outcomes[bank, SLOT] >= 0.0, own, params, summaries)


@inlined
def _run(run: int, arguments: Any) -> None:
    stages, (runs, cuts, found, sums, best, blocks, filters, forgetting, params, regressors, outcomes) = arguments
    count, alpha, floor, tail, _, bound, _ = params
    for job in range(run * best.size // runs, (run + 1) * best.size // runs):
        bank, piece = divmod(job, best.shape[1])
        outcome = outcomes[bank]
        if outcome[SLOT] < 0.0:
            continue
        models, issued, components = filters[0][bank], filters[4][int(outcome[SLOT])], filters[5][bank]
        first, stop = cuts[piece] * LANES, cuts[piece + 1] * LANES
        real = slice(first, min(stop, count))
        log_weight, weight = models[LOG_WEIGHT, real], components[WEIGHT, real]
        if stages & _LEARN:
            _learn(first, stop, models, issued, tail, outcome)
            _temper(log_weight, weight, alpha, found[bank, piece])
        if stages & _FORECAST:
            top, totals = found[bank, piece, _TOP], _add_up(found[bank], count, alpha, floor)
            best[bank, piece] = _normalise(log_weight, weight, blocks[-1][real], top, alpha, floor, totals) + first
            arrays = models, filters[1][bank], filters[2][bank], filters[3][bank], issued, components
            inflation = forgetting, bank * models.size + INFLATION * models.shape[1]
            filtering = regressors[bank], outcome[HORIZON] == 1.0, inflation, bound, outcome[SHIFT], outcome[SCALE]
            update_blocks(cuts[piece], cuts[piece + 1], blocks[:-1], arrays, filtering, sums[bank, piece])


@pasted
def _learn(first: int, stop: int, models: Floats, issued: Floats, tail: float, outcome: Floats) -> None:
    """Forecasts that overlap repeat much the same news about h times over.

    So a density counts to the power 1 / h, and the issued errors' variance remembers h times longer than H does.
    """
    y, seen, horizon, since_last_step = outcome[Y], outcome[SEEN], outcome[HORIZON], outcome[SINCE_LAST_STEP]
    own = range(np.uint64(first), np.uint64(stop))  # unsigned, so that indexing by it vectorises
    if math.isnan(y):
        _skip(own, models, since_last_step)
    else:
        _weigh(own, models[LOG_WEIGHT], issued, y, tail, 1.0 / horizon)
        if horizon > 1.0:
            _track_issued_errors(own, models, issued[0], y, seen, horizon, outcome[SINCE_ISSUE], since_last_step)
        _prepare_updates(own, models, y, seen)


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
    seen: float,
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
def _prepare_updates(own: range, models: Floats, y: float, seen: float) -> None:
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
def _summarise(bank: int, begun: bool, own: Any, params: Any, summaries: Any) -> None:
    (sums, candidates, components, units), (best, counts, leaders, averages) = own, summaries
    counts[bank], k, optional, lowest = begun, units.size, params[-1], _NO_MODEL
    for piece in range(len(sums) * begun):
        lowest = min(lowest, candidates[piece])
        for column in range(2 * k if piece else 0):
            sums[0, column] += sums[piece, column]
    place, head, size = lowest & 0xFFFFFFFF, 2 * (params[0] > 1), 0.0
    for row in range(COMPONENT_ROWS):
        best[bank, row, 0] = 1.0 if row == WEIGHT else components[row, place]
    leaders[bank, 0] = lowest >> 32 if begun else math.nan
    leaders[bank, 1] = components[WEIGHT, place] if begun else math.nan
    for r in range(1, k):
        size += sums[0, r]
    for column in range(averages.shape[1]):
        r = column - head + 1
        if column < head:
            value = leaders[bank, column]
        else:
            value = sums[0, k + r] * units[r] if r < k else sums[0, r - optional] if r < k + optional else size
        averages[bank, column] = value if begun else math.nan
