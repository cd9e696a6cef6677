"""A GARCH bank's entry points. Each treats every series apart; `layouts.garch` describes the arrays."""

import math
from typing import Any

import numba
import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp
from tickcast.engine.kernels.cpu.garch_fit import maximise
from tickcast.engine.kernels.cpu.garch_likelihood import VALUE, WORK_ROWS
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted, summing_kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.cpu.screening import idle_after, is_news
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.garch import Params


def workspace_shape(window: int, series: int) -> tuple[int, ...]:
    """Of the zeroed scratch array that `refit` takes. Each thread has WORK_ROWS of it, for its series in turn."""
    room = (-(-window // LANES) | 1) * LANES  # an odd number of cache lines, so rows share no cache set
    return min(series, numba.config.NUMBA_NUM_THREADS) * WORK_ROWS, room  # type: ignore[attr-defined]


@inlined
def next_square(h: float, e: float, omega: float, alpha: float, gamma: float, memory: float) -> float:
    return omega + alpha * (e - gamma * abs(e)) * e + memory * (1.0 - alpha) * h


@inlined
def next_log(x: float, z: float, omega: float, alpha: float, gamma: float, memory: float, largest: float) -> float:
    z = min(max(z, -largest), largest)
    return min(max(omega + alpha * (abs(z) - at.MEAN_ABSOLUTE) + gamma * z + memory * x, at.LOWEST_LOG), at.HIGHEST_LOG)


@kernel
def advance(table: Floats, history: Floats, values: Floats, params: Params) -> int:
    """Takes in a tick's host `values` (n or fewer,), NaN where missing.

    Returns how many series may be due a refit: here just those that are, but a GPU does not wait to count them.
    """
    due = 0
    for i in range(values.size):
        y = values[i]
        table[at.IDLE, i] = idle_after(table[at.IDLE, i], y, table[at.LAST, i], params.skip_zeros)
        if not is_news(table[at.IDLE, i], y, params.skip_zeros):
            continue
        count = int(table[at.COUNT, i]) + 1
        history[i, (count - 1) % history.shape[1]] = y
        table[at.COUNT, i], table[at.LAST, i] = count, y
        table[at.SQUARES, i] = params.decay * table[at.SQUARES, i] + y * y
        table[at.SQUARES_WEIGHT, i] = params.decay * table[at.SQUARES_WEIGHT, i] + 1.0
        if count == params.minimum or (count > params.minimum and count % params.refit_every == table[at.PHASE, i]):
            table[at.DUE, i] = 1.0
            due += 1
        if table[at.SCALE, i] > 0.0:
            e, level = (y - table[at.CENTRE, i]) / table[at.SCALE, i] - table[at.DRIFT, i], table[at.LEVEL, i]
            omega, alpha, gamma, memory = (
                table[at.OMEGA, i],
                table[at.ALPHA, i],
                table[at.GAMMA, i],
                table[at.MEMORY, i],
            )
            if params.exponential:
                level = next_log(level, e * exp(-0.5 * level), omega, alpha, gamma, memory, params.largest_shock)
            else:
                level = next_square(level, e, omega, alpha, gamma, memory)
            table[at.LEVEL, i] = level
    return due


@kernel
def forecast(
    table: Floats, params: Params, horizon: int, cumulative: bool, target: int, rescale: bool, components: Floats
) -> None:
    """Fills `components` (5, n) with each series' mean, sd and shape, with weight 0 where it has none.

    Column `target` (-1 for none) is left out; with `rescale`, the others are scaled to its EWMA variance. Beyond one
    step the variance follows the recursion's expectation, and the shape stays that of one step.
    """
    wanted = table[at.SQUARES, target] / table[at.SQUARES_WEIGHT, target] if rescale and target >= 0 else 0.0
    for i in range(table.shape[1]):
        level, total, variance = table[at.LEVEL, i], 0.0, 0.0
        persistence = table[at.MEMORY, i]
        if not params.exponential:
            persistence += table[at.ALPHA, i] * (1.0 - persistence)
        for _ in range(horizon):
            variance = exp(min(level, at.HIGHEST_LOG)) if params.exponential else level
            total += variance
            level = table[at.OMEGA, i] + persistence * level
        ratio = math.sqrt(wanted * table[at.SQUARES_WEIGHT, i] / table[at.SQUARES, i]) if rescale else 1.0
        mean = ratio * (table[at.CENTRE, i] + table[at.SCALE, i] * table[at.DRIFT, i]) * (horizon if cumulative else 1)
        sd = ratio * table[at.SCALE, i] * math.sqrt(total if cumulative else variance)
        live = i != target and table[at.IDLE, i] < at.PATIENCE and at.MIN_SD < sd < at.MAX_SD
        components[WEIGHT, i] = 1.0 if live else 0.0
        components[MEAN, i], components[SD, i] = mean if live else 0.0, sd if live else 1.0
        components[TAIL, i], components[SKEW, i] = table[at.INVERSE_DOF, i], table[at.LAMBDA, i]


@kernel
def as_batch(columns: Floats, components: Floats, counts: Ints) -> None:
    """Copies the first of the `columns` (5, n) that `forecast` filled into a batch of width 1."""
    for row in range(counts.size):
        counts[row] = columns[WEIGHT, row] > 0.0
        for entry in range(COMPONENT_ROWS):
            components[row, entry, 0] = columns[entry, row]


@summing_kernel
def _standardise(ring: Floats, count: int, values: Floats) -> tuple[float, float, float]:
    """Puts the window in `values`, oldest first. Returns its CENTRE, its SCALE and the variance at its start.

    The scale is 0 if most values repeat the one before: such a likelihood has no peak.
    """
    days = min(count, ring.size)
    oldest = (count - days) % ring.size
    older, newer = ring[oldest:days], values[days - oldest : days]
    for t in range(older.size):
        values[t] = older[t]
    for t in range(newer.size):
        newer[t] = ring[t]
    total, distance, repeats = 0.0, 0.0, 0
    for t in range(days):
        total += values[t]
    for t in range(days - 1):
        repeats += values[t] == values[t + 1]
    centre = total / days
    for t in range(days):
        distance += abs(values[t] - centre)
    scale = distance / (days * at.MEAN_ABSOLUTE)
    per_scale = 1.0 / scale
    for t in range(days):
        values[t] = (values[t] - centre) * per_scale
    first, weights, weight = 0.0, 0.0, 1.0
    for t in range(min(days, at.BACKCAST_DAYS)):
        first, weights, weight = first + weight * values[t] * values[t], weights + weight, weight * at.BACKCAST_DECAY
    usable = 2 * repeats < days and scale > at.MIN_SPREAD * abs(centre)
    return centre, scale if usable else 0.0, max(first / weights, at.MIN_VARIANCE)


@inlined
def _warm_start(table: Floats, i: int, centre: float, scale: float, params: Params, theta: Floats) -> None:
    """The last fit, in the new window's units."""
    for p in range(at.PARAMETERS):
        theta[p] = table[p, i]
    ratio = table[at.SCALE, i] / scale
    theta[at.DRIFT] = theta[at.DRIFT] * ratio + (table[at.CENTRE, i] - centre) / scale
    if params.exponential:
        theta[at.OMEGA] += 2.0 * (1.0 - theta[at.MEMORY]) * math.log(ratio)
    else:
        theta[at.OMEGA] *= ratio * ratio


@inlined
def _cold_start(number: int, params: Params, theta: Floats) -> None:
    alpha, memory, variance = at.STARTS[number]
    theta[at.DRIFT] = theta[at.GAMMA] = theta[at.LAMBDA] = 0.0
    theta[at.ALPHA], theta[at.MEMORY], theta[at.INVERSE_DOF] = alpha, memory, at.START_INVERSE_DOF
    theta[at.OMEGA] = 0.0 if params.exponential else variance * (1.0 - alpha) * (1.0 - memory)


@inlined
def _largest(values: Floats, days: int) -> float:
    largest = 0.0
    for t in range(days):
        largest = max(largest, abs(values[t]))
    return largest


@inlined
def _worth_trying(peak: Floats, start: int, refits: int, outlier: float) -> bool:
    """A warm start can stay on a peak that another has outgrown, so now and then a cold one competes with it."""
    if outlier > at.OUTLIER:
        return outlier > at.EXTREME_OUTLIER or refits % len(at.STARTS) == start
    doubtful = peak[at.ALPHA] < at.DOUBTFUL_ALPHA or peak[at.MEMORY] < at.DOUBTFUL_MEMORY
    every = 1 if doubtful else at.COLD_EVERY
    return bool(refits % (every * at.USUAL_STARTS) == every * start)


def refit(table: Floats, history: Floats, limits: Floats, params: Params, work: Floats) -> tuple[Ints, int]:
    """Fits the series that are due, within the host `limits` (2, PARAMETERS).

    Returns, on the host, the columns whose fit failed and was left as it was, and the number of passes over windows.
    """
    due = table[at.DUE].nonzero()[0]
    found, pieces = np.zeros((2, due.size), np.int64), min(due.size, len(work) // WORK_ROWS)
    cost = 0.05 * history.shape[1] * due.size / max(pieces, 1)
    over_rows(_refit, pieces, cost, table, history, limits, params, work, due, pieces, found)
    return due[found[0] > 0], int(found[1].sum())


@kernel
def _refit(board: Ints, pieces: int, arguments: Any) -> None:
    share(board, _refit_piece, pieces, arguments)


@pasted
def _refit_one(table: Floats, history: Floats, i: int, limits: Floats, params: Params, work: Floats) -> tuple[int, int]:
    """Whether it failed, and its passes."""
    theta, peak, all_passes = np.empty(at.PARAMETERS), np.empty(at.PARAMETERS), 0
    table[at.DUE, i] = 0.0
    count, best, warm = int(table[at.COUNT, i]), -math.inf, table[at.SCALE, i] > 0.0
    days = min(count, history.shape[1])
    centre, scale, first = _standardise(history[i], count, work[VALUE])
    outlier = _largest(work[VALUE], days) if params.outlier_starts else 0.0
    starts = len(at.STARTS) if outlier > at.OUTLIER else at.USUAL_STARTS
    for start in range(-1 if warm else 0, starts if scale > 0.0 else -1):
        if start < 0:
            _warm_start(table, i, centre, scale, params, theta)
        elif warm and best > -math.inf and not _worth_trying(peak, start, count // params.refit_every, outlier):
            continue
        else:
            _cold_start(start, params, theta)
        found, level, passes = maximise(theta, peak, best, first, limits, params, work, days)
        all_passes += passes
        if best + at.CLEARLY_BETTER < found < math.inf:
            best = found
            for p in range(at.PARAMETERS):
                table[p, i] = peak[p] = theta[p]
            table[at.CENTRE, i], table[at.SCALE, i], table[at.LEVEL, i] = centre, scale, level
            table[at.LOG_LIKELIHOOD, i] = found - days * math.log(scale)
    return best == -math.inf, all_passes


@inlined
def _refit_piece(piece: int, arguments: Any) -> None:
    table, history, limits, params, work, due, pieces, found = arguments
    own = work[piece * WORK_ROWS : (piece + 1) * WORK_ROWS]
    for turn in range(piece, due.size, pieces):
        found[0, turn], found[1, turn] = _refit_one(table, history, due[turn], limits, params, own)
