"""The passes over the outcomes that the tests need. A panel runs each test thousands of times on short series, where
NumPy's cost for each call would be most of the work.

Tallies have a row for each strand of forecasts that are `overlap` apart. NaN is an outcome that is not known.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel


@kernel
def tally_hits(flags: Floats, overlap: int) -> Ints:
    """The fields of `HitTally`, from 1 for a hit and 0 for none."""
    tallies = np.zeros((overlap, 6), np.int64)
    for strand in range(overlap):
        before, own = math.nan, tallies[strand]
        for i in range(strand, flags.size, overlap):
            flag = flags[i]
            if not math.isnan(flag):
                own[0] += 1
                own[1] += int(flag)
                if not math.isnan(before):
                    own[2] += 1
                    own[3] += int(before)
                    own[4] += int(flag)
                    own[5] += int(before * flag)
            before = flag
    return tallies


@kernel
def tally_tails(actual: Floats, var: Floats, es: Floats, overlap: int) -> Floats:
    """The fields of `TailTally`."""
    tallies, residuals = np.zeros((overlap, 10)), np.empty(actual.size)
    for strand in range(overlap):
        known = unusable = hits = 0
        ratios = squares = cubes = total = 0.0
        for i in range(strand, actual.size, overlap):
            loss, depth = -actual[i], 1.0 - var[i] / es[i]
            if math.isnan(loss) or math.isnan(var[i]) or math.isnan(es[i]):
                continue
            known += 1
            unusable += not 0.0 < es[i] < math.inf
            squares += depth * depth
            cubes += depth * depth * depth
            if loss > var[i]:
                ratios += loss / es[i]
                if es[i] > var[i]:
                    residuals[hits] = (loss - es[i]) / (es[i] - var[i])
                    total += residuals[hits]
                    hits += 1
        mean, second, third, unlike = total / max(hits, 1), 0.0, 0.0, 0
        for i in range(hits):
            off = residuals[i] - mean
            second += off * off
            third += off * off * off
            unlike += residuals[i] != residuals[0]
        own = tallies[strand]
        own[0], own[1], own[2], own[3], own[4] = known, unusable, ratios, squares, cubes
        own[5], own[6], own[7], own[8], own[9] = hits, unlike, mean, second, third
    return tallies


@summing_kernel
def prewhiten(terms: Floats, white: Floats) -> Floats:
    """Fills `white` (series, n - 1 or more) with the AR(1) residuals of `terms` (series, n) less their mean.

    Returns (3, series): the means, the slopes of that AR(1), and the slopes of an AR(1) of the residuals.
    """
    count, n = terms.shape
    found, centred = np.empty((3, count)), np.empty(n)
    for row in range(count):
        mean = _mean(terms[row], n)
        for i in range(n):
            centred[i] = terms[row, i] - mean
        persistence = _slope(centred, n - 1, 0.0)
        for i in range(n - 1):
            white[row, i] = centred[i + 1] - persistence * centred[i]
        found[0, row], found[1, row] = mean, persistence
        found[2, row] = _slope(white[row], n - 2, _mean(white[row], n - 2))
    return found


@summing_kernel
def _mean(values: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += values[i]
    return total / max(n, 1)


@summing_kernel
def _slope(values: Floats, n: int, centre: float) -> float:
    """Of each value on the one before it less `centre`, over the first n pairs."""
    squares = products = 0.0
    for i in range(n):
        squares += (values[i] - centre) ** 2
        products += (values[i] - centre) * values[i + 1]
    return products / squares if squares > 0.0 else 0.0


@kernel
def spectral_variances(products: Floats, n: int, persistences: Floats, slopes: Floats) -> Floats:
    """The variance of the mean of each series of n terms, from the lagged products of what `prewhiten` gave."""
    variances = np.empty(slopes.size)
    for row in range(slopes.size):
        rho, total = slopes[row], products[row, 0]
        if rho == 1.0 or persistences[row] == 1.0:
            variances[row] = math.inf
            continue
        bandwidth = 1.3221 * (4.0 * rho * rho * (n - 1) / (1.0 - rho) ** 4) ** 0.2
        if bandwidth > 0.0:
            total += 2.0 * _weighted_sum(products[row], n - 1, 1.2 * math.pi / bandwidth)
        variances[row] = total / (1.0 - persistences[row]) ** 2 / (n * (n - 1.0))
    return variances


@inlined
def _weighted_sum(products: Floats, lags: int, step: float) -> float:
    """Lag j has the weight 3 (sin z / z - cos z) / z^2, at z = j step. Each sine comes from the last by a rotation."""
    turn_cos, turn_sin, cos, sin, total = math.cos(step), math.sin(step), 1.0, 0.0, 0.0
    for lag in range(1, lags):
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
        inverse = 1.0 / (step * lag)
        total += (sin * inverse - cos) * inverse * inverse * products[lag]
    return 3.0 * total


@summing_kernel
def resample(centred: Floats, block: int, starts: Ints) -> tuple[Floats, Floats]:
    """A circular block bootstrap of `centred` (models, n), with the blocks' `starts` (draws, blocks).

    Returns each draw's means (models, draws), and the root mean square of their differences (models, models).
    """
    (models, n), (draws, blocks) = centred.shape, starts.shape
    # Centring takes block / n of the variance out of a block's sum, which matters when the blocks are few.
    scale = 1.0 / math.sqrt(float(blocks) * block * (n - block))
    means, sums, spreads = np.empty((models, draws)), np.empty(n), np.zeros((models, models))
    for model in range(models):
        running = _mean(centred[model], block) * block
        for i in range(n):
            sums[i] = running
            running += centred[model, i + block if i + block < n else i + block - n] - centred[model, i]
        for draw in range(draws):
            total = 0.0
            for i in range(blocks):
                total += sums[np.uint64(starts[draw, i])]
            means[model, draw] = scale * total
        for other in range(model):
            squares = 0.0
            for draw in range(draws):
                squares += (means[model, draw] - means[other, draw]) ** 2
            spreads[model, other] = spreads[other, model] = math.sqrt(squares / draws)
    return means, spreads


@kernel
def exceedances(errors: Floats, spreads: Floats, order: Ints, statistics: Floats) -> Floats:
    """For each place in the `order` of elimination, the share of draws whose range reaches that place's statistic.

    The sets are nested, so going from the last survivor back, each adds only its own pairs to the range.
    """
    models, draws = errors.shape
    ranges, shares = np.zeros(draws), np.ones(models)
    for place in range(models - 2, -1, -1):
        own = order[place]
        for later in range(place + 1, models):
            other = order[later]
            for draw in range(draws):
                ratio = abs(errors[other, draw] - errors[own, draw]) / spreads[own, other]
                ranges[draw] = ratio if ratio > ranges[draw] else ranges[draw]
        count = 0
        for draw in range(draws):
            count += ranges[draw] >= statistics[place]
        shares[place] = count / draws if statistics[place] > 1e-3 else 1.0
    return shares
