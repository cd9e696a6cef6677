"""Scenarios of books' P&L, their filters, and the legs' shares in them. `layouts.books` describes the arrays.

Each book is treated apart, and nothing is carried from one call to the next. Indices come as host arrays of doubles.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import log
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts import books as at

_LEGS_AT_ONCE = 32


def record(rings: Floats, slot: int, values: Floats) -> None:
    """Writes the host `values` (n, k) into one slot of the first n of `rings` (n or more, k, window)."""
    rings[: len(values), :, slot] = values


def scenarios(
    history: Floats, sds: Floats, legs: Floats, starts: Floats, days: Floats, newest: int, series: Floats
) -> None:
    """Fills `series` (books, 2, window) with each book's P&L under past changes, and under past shocks times `sds`.

    Only the `days` (books,) up to the slot `newest` are kept, and the others are zero.
    """
    cost = 5e-4 * history.shape[2] * legs.shape[1] / max(days.size, 1)
    over_rows(_scenarios, 2 * days.size, cost, history, sds, legs, starts, days, newest, series)


@kernel
def _scenarios(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _one_view, rows, arguments)


@inlined
def _one_view(row: int, arguments: Any) -> None:
    history, sds, legs, starts, days, newest, series = arguments
    book, view = divmod(row, 2)
    window, total = history.shape[2], series[book, view]
    for t in range(window):
        total[t] = 0.0
    for leg in range(int(starts[book]), int(starts[book + 1])):
        asset, rate, exposure = int(legs[at.ASSET, leg]), int(legs[at.RATE, leg]), legs[at.EXPOSURE, leg]
        own, moves = exposure * (sds[asset] if view else 1.0), history[asset, view]
        if rate == 0:
            for t in range(window):
                total[t] += own * moves[t]
        else:
            rate_sd, rates, funded = sds[rate] if view else 1.0, history[rate, view], exposure * legs[at.FUNDED, leg]
            for t in range(window):
                total[t] += own * moves[t] + (own * moves[t] + funded) * (rate_sd * rates[t])
    for age in range(int(days[book]), window):
        total[(newest - age) % window] = 0.0


def attribute(history: Floats, sds: Floats, legs: Floats, starts: Floats, weights: Floats, shares: Floats) -> None:
    """Fills `shares` (legs, k) with each leg's scenarios, for an exposure of 1, summed under its book's `weights`.

    These are (books, k, 2, window).
    """
    owners = np.arange(len(weights)).repeat(np.diff(starts).astype(np.int64))
    cost = 1e-3 * history.shape[2] * _LEGS_AT_ONCE
    over_rows(_attribute, -(-owners.size // _LEGS_AT_ONCE), cost, history, sds, legs, owners, weights, shares)


@kernel
def _attribute(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _some_legs, rows, arguments)


@summing_kernel
def _some_legs(row: int, arguments: Any) -> None:
    history, sds, legs, owners, weights, shares = arguments
    for leg in range(row * _LEGS_AT_ONCE, min((row + 1) * _LEGS_AT_ONCE, owners.size)):
        asset, rate, funded = int(legs[at.ASSET, leg]), int(legs[at.RATE, leg]), legs[at.FUNDED, leg]
        for k in range(weights.shape[1]):
            total = 0.0
            for view in range(2):
                sd, rate_sd = (sds[asset], sds[rate]) if view else (1.0, 1.0)
                moves, rates, own = history[asset, view], history[rate, view], weights[owners[leg], k, view]
                for t in range(own.size):
                    total += own[t] * (sd * moves[t] + (sd * moves[t] + funded) * (rate_sd * rates[t]))
            shares[leg, k] = total


@inlined
def _softmax(logs: Floats) -> None:
    top, total = -math.inf, 0.0
    for k in range(logs.size):
        top = max(top, logs[k])
    for k in range(logs.size):
        logs[k] = math.exp(logs[k] - top)
        total += logs[k]
    for k in range(logs.size):
        logs[k] /= total


@inlined
def _targets(x: Floats, days: int, targets: Floats) -> float:
    """Fills in g after each day, and returns the variance before the first."""
    mean, opening, first = 0.0, 0.0, min(days, at.OPENING_DAYS)
    for t in range(days):
        square = min(x[t] * x[t], at.LARGEST_MOVE**2)
        mean += square / days
        opening += square / first if t < first else 0.0
    slow = mean
    for t in range(days):
        square = min(x[t] * x[t], at.LARGEST_MOVE**2, at.SLOW_LARGEST * slow)
        slow = at.SLOW_DECAY * slow + (1.0 - at.SLOW_DECAY) * square
        targets[t] = at.SLOW_SHARE * slow + (1.0 - at.SLOW_SHARE) * mean
    return 0.5 * (mean + opening)


@inlined
def _next_variance(h: float, x: float, target: float, alpha: float, tilt: float, persistence: float) -> float:
    """`tilt` is alpha gamma."""
    x = min(max(x, -at.LARGEST_MOVE), at.LARGEST_MOVE)
    return (1.0 - persistence) * target + alpha * (x * x) - tilt * (x * abs(x)) + (persistence - alpha) * h


@inlined
def _weigh_filters(x: Floats, days: int, targets: Floats, first: float) -> tuple[float, float, float, float]:
    """The means of alpha, alpha gamma, the persistence and the next variance."""
    points = at.FILTER_POINTS
    h, below, above, weights = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    for k in range(points):
        h[k], below[k], above[k], weights[k] = first, 1.0, 1.0, 0.0
    alphas, gammas = at.FILTERS[at.FILTER_ALPHA], at.FILTERS[at.FILTER_GAMMA]
    persistences = at.FILTERS[at.FILTER_PERSISTENCE]
    for start in range(0, days, at.RUN):
        for t in range(start, min(start + at.RUN, days)):
            move, target, spread = x[t], targets[t], x[t] * x[t] / (at.FILTER_DOF - 2.0)
            for k in range(points):
                below[k] *= h[k]
                above[k] *= h[k] + spread
                h[k] = _next_variance(h[k], move, target, alphas[k], alphas[k] * gammas[k], persistences[k])
        for k in range(points):
            found = at.FILTER_DOF * log(below[k]) - (at.FILTER_DOF + 1.0) * log(above[k])
            weights[k], below[k], above[k] = weights[k] + 0.5 * at.TEMPERING * found, 1.0, 1.0
    _softmax(weights)
    alpha = tilt = persistence = variance = 0.0
    for k in range(points):
        alpha, tilt = alpha + weights[k] * alphas[k], tilt + weights[k] * alphas[k] * gammas[k]
        persistence, variance = persistence + weights[k] * persistences[k], variance + weights[k] * h[k]
    return alpha, tilt, persistence, variance


@inlined
def _weigh_shapes(values: Floats, count: int) -> tuple[float, float, float]:
    """Takes the mean out of the first `count` of `values`, and returns the means of their sd, 1 / dof and skew."""
    mean, distance, points = 0.0, 1e-300, at.SHAPE_POINTS
    for t in range(count):
        mean += values[t]
    for t in range(count):
        values[t] -= mean / count
        distance += abs(values[t])
    products, weights = np.empty(points), np.empty(points)
    for k in range(points):
        prior = -0.5 * (at.SHAPES[at.SHAPE_SKEW, k] / at.SKEW_PRIOR) ** 2
        products[k], weights[k] = 1.0, count * at.SHAPES[at.SHAPE_LOG_PEAK, k] + prior
    modes, lefts, rights = at.SHAPES[at.SHAPE_MODE], at.SHAPES[at.SHAPE_LEFT], at.SHAPES[at.SHAPE_RIGHT]
    for start in range(0, count, at.RUN):
        for t in range(start, min(start + at.RUN, count)):
            value = values[t] * (count / distance)
            for k in range(points):
                u = max((modes[k] - value) * lefts[k], (value - modes[k]) * rights[k])
                products[k] *= 1.0 + u * u
        for k in range(points):
            weights[k], products[k] = weights[k] - 0.5 * (at.SHAPES[at.SHAPE_DOF, k] + 1.0) * log(products[k]), 1.0
    _softmax(weights)
    sd = tail = skew = 0.0
    for k in range(points):
        sd, tail = sd + weights[k] * at.SHAPES[at.SHAPE_SD, k], tail + weights[k] / at.SHAPES[at.SHAPE_DOF, k]
        skew += weights[k] * at.SHAPES[at.SHAPE_SKEW, k]
    return sd * distance / count, tail, skew


@inlined
def _trading_days(ring: Floats, slot: int, x: Floats, slots: Ints, cleared: Floats) -> tuple[int, float]:
    """Lists the values that are not zero, from the oldest `slot` on. Returns their count and their absolute sum."""
    days, size = 0, 0.0
    for _ in range(ring.size):
        x[days], slots[days], cleared[slot] = ring[slot], slot, 0.0
        size += abs(x[days])
        days += x[days] != 0.0
        slot = slot + 1 if slot + 1 < ring.size else 0
    return days, size


def fit(
    series: Floats, ticks: int, minimum: int, horizons: Floats, picks: Floats, fits: Floats, residuals: Floats
) -> None:
    """Filters each ring of `series` (n, window), to which `ticks` values have been written, and fills its `fits`.

    `residuals` (n, window) gets each value over its sd. The host `horizons` rise. Beyond one step the variance is the
    recursion's expectation, and the shape is that of sums along paths of resampled residuals. The host `picks`
    (steps, paths), in (0, 1), choose their days, and go on choosing the same days as the window moves.
    """
    over_rows(_fit, len(series), 0.1 * series.shape[1], series, ticks, minimum, horizons, picks, fits, residuals)


@kernel
def _fit(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _fit_one, rows, arguments)


@inlined
def _fit_one(i: int, arguments: Any) -> None:
    series, ticks, minimum, horizons, picks, fits, residuals = arguments
    window, paths = series.shape[1], picks.shape[1]
    x, targets, z, slots = np.empty(window), np.empty(window), np.empty(window), np.empty(window, np.int64)
    sums, levels, sample = np.empty(paths), np.empty(paths), np.empty(paths)
    found = fits[i]
    for k in range(found.size):
        found[k] = 0.0
    days, size = _trading_days(series[i], ticks % window, x, slots, residuals[i])
    if days < minimum:
        return
    size *= at.SD_PER_MEAN_ABSOLUTE / days
    for t in range(days):
        x[t] /= size
    h = _targets(x, days, targets)
    alpha, tilt, persistence, variance = _weigh_filters(x, days, targets, h)
    for t in range(days):
        residuals[i, slots[t]] = z[t] = x[t] / math.sqrt(h)
        h = _next_variance(h, x[t], targets[t], alpha, tilt, persistence)
    found[at.DAYS], found[at.SIZE], found[at.PERSISTENCE] = days, size, persistence
    found[at.ALPHA], found[at.GAMMA] = alpha, tilt / alpha
    target, turn = targets[days - 1], max(ticks - window, 0) % days
    for path in range(paths):
        sums[path], levels[path] = 0.0, variance
    sd, tail, skew = _weigh_shapes(z, days)
    step, total = 0, 0.0
    for k in range(horizons.size):
        while step < horizons[k]:
            for path in range(paths if horizons[-1] > 1.0 else 0):
                day = int(picks[step, path] * days) - turn
                move = math.sqrt(levels[path]) * z[np.uint64(day + days if day < 0 else day)]
                sums[path] += move
                levels[path] = _next_variance(levels[path], move, target, alpha, tilt, persistence)
            step, total, variance = step + 1, total + variance, target + persistence * (variance - target)
        if step > 1:
            for path in range(paths):
                sample[path] = sums[path]
            _, tail, skew = _weigh_shapes(sample, paths)
        place = at.FIT_HEAD + at.FORECAST_SIZE * k
        found[place + at.FORECAST_SD] = size * sd * math.sqrt(total)
        found[place + at.FORECAST_TAIL], found[place + at.FORECAST_SKEW] = tail, skew
