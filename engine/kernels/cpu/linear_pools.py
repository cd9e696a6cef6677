"""A linear pool for each target: mixing a batch of each expert's densities, and learning the weights.

`logs` (experts, targets) holds each expert's log density at the outcome: NaN for an absent expert, and for all where
there is no outcome. It may cover only the first targets. `weights` (targets, experts) need not add up to one.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.elementary import log
from tickcast.engine.kernels.cpu.pools import ENOUGH, MAX_STEP
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT

MIN_LOG_RATIO = -100.0  # no outcome counts for more than this against an expert, so every expert can come back
MIN_LOG_PROBABILITY = -600.0
FIT_STEPS = 8  # a warm start rarely needs more than two
_STRETCH = 8


@kernel
def append(components: Floats, counts: Ints, expert: int, pooled: Floats, sizes: Ints) -> None:
    """Copies an expert's batch into `pooled`, after those of the experts before it. `sizes` is (targets, experts)."""
    for row in range(counts.size):
        start, sizes[row, expert] = 0, counts[row]
        for earlier in range(expert):
            start += sizes[row, earlier]
        for entry in range(COMPONENT_ROWS):
            for k in range(counts[row]):
                pooled[row, entry, start + k] = components[row, entry, k]


@kernel
def weigh(weights: Floats, in_logs: bool, sizes: Ints, pooled: Floats, counts: Ints, shares: Floats) -> None:
    """Weighs what was appended by `shares` (targets, experts): the weights, over their sum for the experts present."""
    for row in range(counts.size):
        total, counts[row] = 0.0, 0
        for i in range(sizes.shape[1]):
            weight = _probability(weights[row, i]) if in_logs else weights[row, i]
            shares[row, i] = weight if sizes[row, i] else 0.0
            total += shares[row, i]
        for i in range(sizes.shape[1]):
            shares[row, i] /= total
            for k in range(counts[row], counts[row] + sizes[row, i]):
                pooled[row, WEIGHT, k] *= shares[row, i]
            counts[row] += sizes[row, i]


@inlined
def _probability(log_weight: float) -> float:
    return math.exp(max(log_weight, MIN_LOG_PROBABILITY))


@inlined
def _best(logs: Floats, row: int) -> float:
    """The highest log density, or minus infinity if there is none."""
    best = -math.inf
    for i in range(logs.shape[0]):
        if not math.isnan(logs[i, row]):
            best = max(best, logs[i, row], -1e300)
    return best


@inlined
def _relative(log_density: float, best: float) -> float:
    return max(max(log_density, -1e300) - best, MIN_LOG_RATIO)


@kernel
def update_probabilities(logs: Floats, log_weights: Floats, alpha: float) -> None:
    """Bayes' rule, then p^alpha. An absent expert is scored as the pool was, so it neither gains nor loses."""
    for row in range(logs.shape[1]):
        best, top, bottom, leader = _best(logs, row), 0.0, 0.0, -math.inf
        if best == -math.inf:
            continue
        for i in range(logs.shape[0]):
            if not math.isnan(logs[i, row]):
                bottom += _probability(log_weights[row, i])
        for i in range(logs.shape[0]):
            if not math.isnan(logs[i, row]):
                top += _probability(log_weights[row, i]) / bottom * math.exp(_relative(logs[i, row], best))
        for i in range(logs.shape[0]):
            log_weights[row, i] += math.log(top) if math.isnan(logs[i, row]) else _relative(logs[i, row], best)
            leader = max(leader, log_weights[row, i])
        for i in range(logs.shape[0]):
            log_weights[row, i] = alpha * (log_weights[row, i] - leader)


def refit(logs: Floats, heights: Floats, present: Bools, seen: Ints, weights: Floats, strength: float) -> None:
    """Adds each outcome to its target's ring, and moves the weights toward the best log score over the ring.

    `heights` (targets, experts, window) holds each expert's density at the outcomes, over the best one's, and 0 where
    it was not `present`. `seen` (targets,) counts the outcomes. The prior pulls toward equal weights, as `strength`
    outcomes would. The steps are those of `kernels.cpu.pools.fit`, without the work that regions need.
    """
    over_rows(_refit, logs.shape[1], 0.001 * heights[0].size, logs, heights, present, seen, weights, strength)


@kernel
def _refit(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _refit_row, rows, arguments)


@inlined
def _refit_row(row: int, arguments: Any) -> None:
    logs, heights, present, seen, weights, strength = arguments
    best, at = _best(logs, row), seen[row] % heights.shape[2]
    if best == -math.inf:
        return
    for i in range(logs.shape[0]):
        present[row, i, at] = not math.isnan(logs[i, row])
        heights[row, i, at] = math.exp(_relative(logs[i, row], best)) if present[row, i, at] else 0.0
    seen[row] += 1
    _fit(heights[row], present[row], min(seen[row], heights.shape[2]), weights[row], strength)


@inlined
def _fit(heights: Floats, present: Bools, count: int, weights: Floats, strength: float) -> None:
    experts, all_present = weights.size, True
    for i in range(experts):
        for t in range(count):
            all_present &= present[i, t]
    totals, terms, information = np.empty((2, count)), np.empty((experts, count)), np.empty((experts, experts))
    trial, gradient, direction = np.empty(experts), np.empty(experts), np.empty(experts)
    score = _log_posterior(heights, present, all_present, weights, strength, totals)
    for _ in range(FIT_STEPS):
        _slopes(heights, present, all_present, weights, totals, terms, gradient, information)
        for i in range(experts):
            direction[i] = gradient[i] = gradient[i] + strength * (1.0 / experts - weights[i])
            information[i, i] += strength * max(1.0 / experts, weights[i])
        solve_in_place(information, direction)
        length, promise = 1.0, 0.0
        for i in range(experts):
            length, promise = min(length, MAX_STEP / abs(direction[i])), promise + direction[i] * gradient[i]
        while True:
            for i in range(experts):
                trial[i] = weights[i] * math.exp(length * direction[i])
            new_score = _log_posterior(heights, present, all_present, trial, strength, totals)
            if new_score >= score - 1e-9:
                break
            length *= 0.5
            if not length > 1e-3:
                return
        for i in range(experts):
            weights[i] = trial[i]
        score = new_score
        if promise < ENOUGH:
            return


@summing_kernel
def _log_posterior(
    heights: Floats, present: Bools, all_present: bool, weights: Floats, strength: float, totals: Floats
) -> float:
    """Leaves in `totals` the pool's height at each outcome and, unless all were present, the weight that was."""
    count, whole, score = totals.shape[1], 0.0, 0.0
    for i in range(weights.size):
        weight = weights[i]
        whole += weight
        score += strength * ((1.0 + math.log(weight * weights.size)) / weights.size - weight)
        for t in range(count):
            totals[0, t] = (totals[0, t] if i else 0.0) + weight * heights[i, t]
        for t in range(0 if all_present else count):
            totals[1, t] = (totals[1, t] if i else 0.0) + (weight if present[i, t] else 0.0)
    return score + _sum_of_logs(totals[0]) - (count * math.log(whole) if all_present else _sum_of_logs(totals[1]))


@summing_kernel
def _sum_of_logs(values: Floats) -> float:
    """One log for each stretch. No value is below the least weight, so their product cannot underflow."""
    stretches, total = values.size // _STRETCH, 0.0
    for t in range(stretches):
        product = 1.0
        for k in range(_STRETCH):
            product *= values[np.uint64(k * stretches + t)]
        total += log(product)
    for t in range(stretches * _STRETCH, values.size):
        total += log(values[t])
    return total


@summing_kernel
def _slopes(
    heights: Floats,
    present: Bools,
    all_present: bool,
    weights: Floats,
    totals: Floats,
    terms: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """The log score's gradient in the log weights, and the outer product of its terms (a lower triangle)."""
    count, whole = totals.shape[1], 0.0
    for i in range(weights.size):
        whole += weights[i]
    for side in range(1 if all_present else 2):
        for t in range(count):
            totals[side, t] = 1.0 / totals[side, t]
    for i in range(weights.size):
        weight, usual, total = weights[i], weights[i] / whole if all_present else 0.0, 0.0
        for t in range(count):
            terms[i, t] = weight * heights[i, t] * totals[0, t] - usual
        for t in range(0 if all_present else count):
            terms[i, t] -= weight * totals[1, t] if present[i, t] else 0.0
        for t in range(count):
            total += terms[i, t]
        gradient[i] = total
        for other in range(i + 1):
            total = 0.0
            for t in range(count):
                total += terms[i, t] * terms[other, t]
            information[i, other] = total
