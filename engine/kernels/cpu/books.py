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
    history: Floats, sds: Floats, legs: Floats, starts: Floats, days: Floats, newest: int, series: Floats, gross: Floats
) -> None:
    """Fills `series` (books, 2, window) with each book's P&L under past changes, and under past shocks times `sds`.

    `gross` gets their gross moves. Only the `days` (books,) up to the slot `newest` are kept, and the others are zero.
    """
    cost = 5e-4 * history.shape[2] * legs.shape[1] / max(days.size, 1)
    over_rows(_scenarios, 2 * days.size, cost, history, sds, legs, starts, days, newest, series, gross)


@kernel
def _scenarios(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _one_view, rows, arguments)


@inlined
def _one_view(row: int, arguments: Any) -> None:
    history, sds, legs, starts, days, newest, series, gross = arguments
    book, view = divmod(row, 2)
    window, total, moved = history.shape[2], series[book, view], gross[book, view]
    for t in range(window):
        total[t] = moved[t] = 0.0
    for leg in range(int(starts[book]), int(starts[book + 1])):
        asset, rate, exposure = int(legs[at.ASSET, leg]), int(legs[at.RATE, leg]), legs[at.EXPOSURE, leg]
        sd, moves, size = sds[asset] if view else 1.0, history[asset, view], abs(exposure)
        if rate == 0:
            for t in range(window):
                total[t] += (exposure * sd) * moves[t]
                moved[t] += (size * sd) * (abs(moves[t]) - at.FALLS * moves[t])
        else:
            rate_sd, rates, funded = sds[rate] if view else 1.0, history[rate, view], legs[at.FUNDED, leg]
            for t in range(window):
                move = sd * moves[t] + (sd * moves[t] + funded) * (rate_sd * rates[t])
                total[t] += exposure * move
                moved[t] += size * (abs(move) - at.FALLS * move)
    for age in range(int(days[book]), window):
        total[(newest - age) % window] = moved[(newest - age) % window] = 0.0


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
def _targets(x: Floats, y: Floats, days: int, targets: Floats) -> float:
    """Turns the gross moves in `y` into y, fills in g after each day, and returns the variance before the first."""
    mean, opening, gross, gross_squares, first = 0.0, 0.0, 1e-300, 1e-300, min(days, at.OPENING_DAYS)
    for t in range(days):
        square = min(x[t] * x[t], at.LARGEST_MOVE**2)
        mean, gross = mean + square, gross + y[t]
        opening += square if t < first else 0.0
    for t in range(days):
        y[t] = min(y[t] * (days / gross), at.LARGEST_MOVE) ** 2
        gross_squares += y[t]
    slow, scale = mean / days, mean / gross_squares
    for t in range(days):
        square = min(x[t] * x[t], at.LARGEST_MOVE**2, at.SLOW_LARGEST * slow)
        slow = at.SLOW_DECAY * slow + (1.0 - at.SLOW_DECAY) * square
        targets[t], y[t] = at.SLOW_SHARE * slow + (1.0 - at.SLOW_SHARE) * (mean / days), scale * y[t]
    return 0.5 * (mean / days + opening / first)


@inlined
def _next_variance(h: float, x: float, y: float, target: float, params: tuple[float, float, float, float]) -> float:
    """The `params` are alpha, alpha gamma, alpha lambda and the persistence."""
    alpha, tilt, gross, persistence = params
    x = min(max(x, -at.LARGEST_MOVE), at.LARGEST_MOVE)
    news = alpha * (x * x) + gross * (y - x * x) - tilt * (x * abs(x))
    return max((1.0 - persistence) * target + news + (persistence - alpha) * h, at.MAX_FALL * h)


@inlined
def _point(k: int) -> tuple[float, float, float, float]:
    alpha = at.FILTERS[at.FILTER_ALPHA, k]
    tilt, gross = alpha * at.FILTERS[at.FILTER_GAMMA, k], alpha * at.FILTERS[at.FILTER_LAMBDA, k]
    return alpha, tilt, gross, at.FILTERS[at.FILTER_PERSISTENCE, k]


@inlined
def _weigh_filters(
    x: Floats, y: Floats, days: int, targets: Floats, first: float
) -> tuple[tuple[float, float, float, float], float]:
    """The means of the params, and of the next variance."""
    points = at.FILTER_POINTS
    h, below, above, weights = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    for k in range(points):
        h[k], below[k], above[k], weights[k] = first, 1.0, 1.0, 0.0
    for start in range(0, days, at.RUN):
        for t in range(start, min(start + at.RUN, days)):
            move, moved, target, spread = x[t], y[t], targets[t], x[t] * x[t] / (at.FILTER_DOF - 2.0)
            for k in range(points):
                below[k] *= h[k]
                above[k] *= h[k] + spread
                h[k] = _next_variance(h[k], move, moved, target, _point(k))
        for k in range(points):
            found = at.FILTER_DOF * log(below[k]) - (at.FILTER_DOF + 1.0) * log(above[k])
            weights[k], below[k], above[k] = weights[k] + 0.5 * at.TEMPERING * found, 1.0, 1.0
    _softmax(weights)
    alpha = tilt = gross = persistence = variance = 0.0
    for k in range(points):
        own, weight = _point(k), weights[k]
        alpha, tilt, gross = alpha + weight * own[0], tilt + weight * own[1], gross + weight * own[2]
        persistence, variance = persistence + weight * own[3], variance + weight * h[k]
    return (alpha, tilt, gross, persistence), variance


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
    series: Floats,
    gross: Floats,
    ticks: int,
    minimum: int,
    horizons: Floats,
    picks: Floats,
    fits: Floats,
    residuals: Floats,
) -> None:
    """Filters each ring of `series` (n, window), to which `ticks` values have been written, and fills its `fits`.

    `gross` (n, window) holds the gross moves, and `residuals` gets each value over its sd. The host `horizons` rise.
    Beyond one step the variance returns to g at the persistence, and the shape is that of sums along paths of resampled
    days. The host `picks` (steps, paths), in (0, 1), choose those, and go on choosing the same as the window moves.
    """
    over_rows(_fit, len(series), 0.1 * series.shape[1], series, gross, ticks, minimum, horizons, picks, fits, residuals)


@kernel
def _fit(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _fit_one, rows, arguments)


@inlined
def _fit_one(i: int, arguments: Any) -> None:
    series, gross, ticks, minimum, horizons, picks, fits, residuals = arguments
    window, paths = series.shape[1], picks.shape[1]
    x, targets, z, slots = np.empty(window), np.empty(window), np.empty(window), np.empty(window, np.int64)
    y, sums, levels, sample = np.empty(window), np.empty(paths), np.empty(paths), np.empty(paths)
    found = fits[i]
    for k in range(found.size):
        found[k] = 0.0
    days, size = _trading_days(series[i], ticks % window, x, slots, residuals[i])
    if days < minimum:
        return
    size *= at.SD_PER_MEAN_ABSOLUTE / days
    for t in range(days):
        x[t], y[t] = x[t] / size, gross[i, slots[t]]
    h = _targets(x, y, days, targets)
    params, variance = _weigh_filters(x, y, days, targets, h)
    alpha, tilt, of_gross, persistence = params
    for t in range(days):
        residuals[i, slots[t]] = z[t] = x[t] / math.sqrt(h)
        h, y[t] = _next_variance(h, x[t], y[t], targets[t], params), y[t] / h
    found[at.DAYS], found[at.SIZE], found[at.PERSISTENCE] = days, size, persistence
    found[at.ALPHA], found[at.GAMMA], found[at.LAMBDA] = alpha, tilt / alpha, of_gross / alpha
    target, turn = targets[days - 1], max(ticks - window, 0) % days
    for path in range(paths):
        sums[path], levels[path] = 0.0, variance
    sd, tail, skew = _weigh_shapes(z, days)
    step, total = 0, 0.0
    for k in range(horizons.size):
        while step < horizons[k]:
            for path in range(paths if horizons[-1] > 1.0 else 0):
                day = int(picks[step, path] * days) - turn
                chosen = np.uint64(day + days if day < 0 else day)
                move, moved = math.sqrt(levels[path]) * z[chosen], min(levels[path] * y[chosen], at.LARGEST_MOVE**2)
                sums[path] += move
                levels[path] = _next_variance(levels[path], move, moved, target, params)
            step, total, variance = step + 1, total + variance, target + persistence * (variance - target)
        if step > 1:
            for path in range(paths):
                sample[path] = sums[path]
            _, tail, skew = _weigh_shapes(sample, paths)
        place = at.FIT_HEAD + at.FORECAST_SIZE * k
        found[place + at.FORECAST_SD] = size * sd * math.sqrt(total)
        found[place + at.FORECAST_TAIL], found[place + at.FORECAST_SKEW] = tail, skew
