"""A linear pool for each target: mixing a batch of each expert's densities, and learning the weights.

`logs` (experts, targets) holds each expert's log density at the outcome: NaN for an absent expert, and for all where
there is no outcome. It may cover only the first targets. `weights` (targets, experts) need not add up to one.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu import pools
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT

MIN_LOG_RATIO = -100.0  # no outcome counts for more than this against an expert, so every expert can come back
MIN_LOG_PROBABILITY = -600.0
FIT_STEPS = 8  # a warm start rarely needs more than two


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


def refit(logs: Floats, heights: Floats, below: Floats, seen: Ints, weights: Floats, strength: float) -> None:
    """Adds each outcome to its target's ring, and moves the weights toward the best log score over the ring.

    `heights` (targets, experts, window) and `below` (targets, experts, 2, window) are as in `kernels.cpu.pools`, for
    one region. `seen` (targets,) counts the outcomes. The prior pulls toward equal weights, as `strength` outcomes.
    """
    _, experts, window = heights.shape
    arguments = logs, heights, below, seen, weights.reshape(-1, experts, 1), strength, *_one_region(experts, window)
    over_rows(_refit, logs.shape[1], 0.003 * experts * window, *arguments)


@cache
def _one_region(experts: int, window: int) -> tuple[Ints, Ints, Floats]:
    return np.zeros(window, np.int64), np.arange(2), np.full(experts, 1.0 / experts)


@kernel
def _refit(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _refit_row, rows, arguments)


@inlined
def _refit_row(row: int, arguments: Any) -> None:
    logs, heights, below, seen, weights, strength, cells, cuts, equal = arguments
    best, at = _best(logs, row), seen[row] % cells.size
    if best == -math.inf:
        return
    for i in range(equal.size):
        present = not math.isnan(logs[i, row])
        heights[row, i, at] = math.exp(_relative(logs[i, row], best)) if present else 0.0
        below[row, i, 1, at] = present
    seen[row] += 1
    count = min(seen[row], cells.size)
    pools.fit(heights[row], cells, below[row], count, cuts, weights[row], equal, strength, FIT_STEPS)
