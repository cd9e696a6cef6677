"""Weighted draws: sampling from a mixture, its density, and the sums for an EM step. See `layouts.filters`.

These are steps of `cluster_filters`, for one filter. A mixture's `dofs` (k,) are whole numbers, or infinite for a
Normal component.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.random import normal, uniform
from tickcast.engine.kernels.cpu.runtime.jit import kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, Floats3, Ints1, routine
from tickcast.engine.kernels.cpu.runtime.simd import load, spread, store
from tickcast.engine.kernels.layouts.filters import DOFS, MAX_COMPONENTS, TILE

MIN_CONTROL = 1e-300
_SHARES, _DISTANCES, _TERMS = 0, MAX_COMPONENTS, 2 * MAX_COMPONENTS  # first rows in `work`, a row a component
_BLOCK = 256  # draws whose rows stay in the first cache together


@kernel
def _fill_noise(key: int, rows: int, dofs: Floats, ends: Ints, work: Floats) -> None:
    """For each pair of draws, `rows` standard Normals, and under them the factor that makes them Student-t."""
    pairs = work.shape[1] // 2
    for row in range(rows + (dofs[0] < math.inf)):
        for i in range(pairs):
            work[row, i] = normal(key, row * pairs + i)
    for k in range(dofs.size):
        first, stop, dof = np.uint64(ends[k - 1] // 2 if k else 0), np.uint64(ends[k] // 2), dofs[k]
        if dof == math.inf:
            for i in range(first, stop):
                work[rows, i] = 1.0
            continue
        # Chi-squared: -2 log of a uniform for each two degrees of freedom, and a squared Normal for an odd one.
        odd = dof % 2.0
        for i in range(first, stop):
            work[rows, i] = exp(-0.5 * odd * work[rows, i] * work[rows, i])
        for term in range(int(dof) // 2):
            for i in range(first, stop):
                work[rows, i] *= uniform(key, (2 * rows + 2 + term) * pairs + np.int64(i))
        for i in range(first, stop):
            work[rows, i] = math.sqrt(dof / (-2.0 * log(work[rows, i])))


@routine
def draw(
    key: int,
    centres: Floats2,
    factors: Floats3,
    dofs: Floats1,
    ends: Ints1,
    decay: Floats1,
    source: Floats2,
    draws: Floats2,
    work: Floats2,
) -> None:
    """draws = centre + decay source + factor noise, where component k fills the tiles up to column `ends[k]`.

    `centres` (k, rows), `factors` (k, rows, rows) lower triangles, `decay` (rows,), and `source` like `draws`.
    It is not read where the decay is 0. The components are all Normal or all Student-t.
    """
    rows, n = draws.shape
    _fill_noise(key, rows, dofs, ends, work)
    k = 0
    for start in range(0, n, TILE):
        while start >= ends[k]:
            k += 1
        pair = start // 2
        for a in range(rows):
            low, high = spread(0.0), spread(0.0)
            for b in range(a + 1):
                low = low + factors[k, a, b] * load(work, b * n + pair)
                high = high + factors[k, a, b] * load(work, b * n + pair + LANES)
            low, high = low * load(work, rows * n + pair), high * load(work, rows * n + pair + LANES)
            at, kept = a * n + start, decay[a]
            x0 = x1 = x2 = x3 = spread(centres[k, a])
            if kept:
                x0, x1 = x0 + kept * load(source, at), x1 + kept * load(source, at + LANES)
                x2, x3 = x2 + kept * load(source, at + 2 * LANES), x3 + kept * load(source, at + 3 * LANES)
            store(draws, at, x0 + low)
            store(draws, at + LANES, x1 + high)
            store(draws, at + 2 * LANES, x2 - low)
            store(draws, at + 3 * LANES, x3 - high)


@kernel
def _fill_distances(draws: Floats, whiteners: Floats, centres: Floats, work: Floats) -> None:
    rows, n = draws.shape
    for start in range(0, n, TILE):
        for k in range(centres.shape[0]):
            sum0 = sum1 = sum2 = sum3 = spread(0.0)
            for a in range(rows):
                z0 = z1 = z2 = z3 = spread(-centres[k, a])
                for b in range(a + 1):
                    entry, at = whiteners[k, a, b], b * n + start
                    z0, z1 = z0 + entry * load(draws, at), z1 + entry * load(draws, at + LANES)
                    z2, z3 = z2 + entry * load(draws, at + 2 * LANES), z3 + entry * load(draws, at + 3 * LANES)
                sum0, sum1, sum2, sum3 = sum0 + z0 * z0, sum1 + z1 * z1, sum2 + z2 * z2, sum3 + z3 * z3
            at = (_DISTANCES + k) * n + start
            store(work, at, sum0)
            store(work, at + LANES, sum1)
            store(work, at + 2 * LANES, sum2)
            store(work, at + 3 * LANES, sum3)


@routine
def add_log_density(
    draws: Floats2,
    whiteners: Floats3,
    centres: Floats2,
    heights: Floats1,
    dofs: Floats1,
    times: float,
    log_weights: Floats1,
    work: Floats2,
) -> None:
    """Adds `times` the mixture's log density to `log_weights`, and leaves in `work` what `moments` reads.

    With q = |whitener x - centre|^2, a component is exp(height - q / 2) or exp(height) (1 + q / dof)^-(dof + rows) / 2.
    `whiteners` (k, rows, rows) are lower triangles, `centres` (k, rows) and `heights` (k,).
    """
    rows, n = draws.shape
    _fill_distances(draws, whiteners, centres, work)
    top, total = work[_TERMS], work[_TERMS + 1]
    for i in range(n):
        top[i], total[i] = -math.inf, 0.0
    for k in range(dofs.size):
        share, distance, height, dof = work[_SHARES + k], work[_DISTANCES + k], heights[k], dofs[k]
        if dof == math.inf:
            for i in range(n):
                share[i] = height - 0.5 * distance[i]
                top[i] = max(top[i], share[i])
        else:
            for i in range(n):
                share[i] = height - 0.5 * (dof + rows) * log(1.0 + distance[i] * (1.0 / dof))
                top[i] = max(top[i], share[i])
    for k in range(dofs.size):
        share = work[_SHARES + k]
        for i in range(n):
            share[i] = exp(share[i] - top[i])
            total[i] += share[i]
    for i in range(n):
        log_weights[i] += times * (top[i] + log(total[i]))
        total[i] = 1.0 / total[i]
    for k in range(dofs.size):
        share = work[_SHARES + k]
        for i in range(n):
            share[i] *= total[i]


@summing_kernel
def _add_products(draws: Floats, work: Floats, first: Floats, second: Floats) -> None:
    """The sums of each component's term times x, and times x x'. Four at once, so that a product is formed once."""
    rows, n = draws.shape
    term0, term1, term2, term3 = work[_TERMS], work[_TERMS + 1], work[_TERMS + 2], work[_TERMS + 3]
    for start in range(0, n, _BLOCK):
        for a in range(rows):
            for b in range(-1, a + 1):
                sum0 = sum1 = sum2 = sum3 = 0.0
                other = max(b, 0)
                for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, n))):
                    x = draws[other, i]
                    product = draws[a, i] * (x if b >= 0 else 1.0)
                    sum0, sum1 = sum0 + term0[i] * product, sum1 + term1[i] * product
                    sum2, sum3 = sum2 + term2[i] * product, sum3 + term3[i] * product
                for k, value in enumerate((sum0, sum1, sum2, sum3)):
                    if b < 0:
                        first[k, a] += value
                    else:
                        second[k, a, b] += value
                        second[k, b, a] = second[k, a, b]


@routine
@summing_kernel
def moments(
    draws: Floats2, weights: Floats1, control: Floats1, controlled: bool, dofs: Floats1, work: Floats2
) -> tuple[Floats, Floats, Floats]:
    """The sums for an EM step, straight after `add_log_density` for the same mixture.

    With r a component's share of a draw, a draw's term is r (weight - c control) (dof + rows) / (dof + q). If
    `controlled`, c is the sum of r weight over that of r control, and else 0. Gives, with a row for each of
    MAX_COMPONENTS: the sums of r weight, c, the sum of terms, and for a Student-t the sum of r weight log(1 + q / dof)
    at each of DOFS; the sums of term x (rows,); and the sums of term x x' (rows, rows).
    """
    rows, n = draws.shape
    totals = np.zeros((MAX_COMPONENTS, 3 + DOFS.size))
    for k in range(MAX_COMPONENTS):
        share, distance, term = work[_SHARES + k], work[_DISTANCES + k], work[_TERMS + k]
        if k >= dofs.size:
            for i in range(n):
                term[i] = 0.0
            continue
        mass, expected, total, tail = 0.0, MIN_CONTROL, 0.0, 1.0 / dofs[k]
        for i in range(n):
            mass += share[i] * weights[i]
            expected += share[i] * control[i]
        ratio = mass / expected if controlled else 0.0
        for i in range(n):
            term[i] = share[i] * (weights[i] - ratio * control[i]) * (1.0 + rows * tail) / (1.0 + distance[i] * tail)
            total += term[i]
        totals[k, 0], totals[k, 1], totals[k, 2] = mass, ratio, total
        for rung in range(DOFS.size if tail else 0):
            total, per_dof = 0.0, 1.0 / DOFS[rung]
            for i in range(n):
                total += share[i] * weights[i] * log(1.0 + distance[i] * per_dof)
            totals[k, 3 + rung] = total
    first, second = np.zeros((MAX_COMPONENTS, rows)), np.zeros((MAX_COMPONENTS, rows, rows))
    _add_products(draws, work, first, second)
    return totals, first, second


@routine
def fill(values: Floats1, ends: Ints1, log_weights: Floats1) -> None:
    """Gives the draws of component k, up to column `ends[k]`, the log weight `values[k]`."""
    for k in range(ends.size):
        for i in range(np.uint64(ends[k - 1] if k else 0), np.uint64(ends[k])):
            log_weights[i] = values[k]


@kernel
def _exponentiate(log_weights: Floats, weights: Floats) -> None:
    top = -math.inf
    for i in range(weights.size):
        top = max(top, log_weights[i])
    for i in range(weights.size):
        weights[i] = exp(log_weights[i] - top)


@routine
@summing_kernel
def normalise(log_weights: Floats1, weights: Floats1) -> float:
    """Fills `weights`, which add up to one. Returns the effective sample size, one over the sum of their squares."""
    _exponentiate(log_weights, weights)
    total, squares = 0.0, 0.0
    for i in range(weights.size):
        total += weights[i]
        squares += weights[i] * weights[i]
    for i in range(weights.size):
        weights[i] *= 1.0 / total
    return total * total / squares


@routine
def resample(key: int, weights: Floats1, draws: Floats2, chosen: Floats2) -> None:
    """Systematic resampling: `chosen` column i is the draw at which the running weight passes (i + u) / n."""
    rows, n = draws.shape
    u, parent, running = uniform(key, -1), 0, weights[0]
    for i in range(n):
        while running * n < i + u and parent < n - 1:
            parent += 1
            running += weights[parent]
        for row in range(rows):
            chosen[row, i] = draws[row, parent]
