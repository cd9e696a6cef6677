"""The recent outcomes from which a generalised pool's weights are fitted."""

import math
from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu import pools
from tickcast.engine.kernels.cpu.linear_pools import FIT_STEPS, MIN_LOG_RATIO


def relative_log_densities(densities: Sequence[Density | None], outcome: float) -> list[float]:
    """Each expert's log density at the outcome, less the best one's; NaN for an absent expert."""
    logs = [math.nan if density is None else max(density.logpdf(outcome), -1e300) for density in densities]
    best = max(value for value in logs if value == value)
    return [max(value - best, MIN_LOG_RATIO) if value == value else value for value in logs]


class OutcomeWindow(Stateful):
    """A ring of the last `size` outcomes, in the layout of `kernels.cpu.pools`. `linear` holds the linear pool."""

    state_fields = ("heights", "cells", "below", "seen", "linear", "linear_score")

    def __init__(self, experts: int, thresholds: int, size: int, prior: float) -> None:
        self.heights = np.zeros((experts, size))
        self.cells = np.zeros(size, np.int64)
        self.below = np.zeros((experts, thresholds + 2, size))
        self.seen = 0
        self.linear = np.full((experts, 1), 1.0 / experts)
        self.linear_score = 0.0
        self._equal = self.linear[:, 0].copy()
        self._strength = prior * experts
        self._one_region = np.array((0, thresholds + 1))

    def add(self, densities: Sequence[Density | None], outcome: float, thresholds: Sequence[float] = ()) -> None:
        """Takes in an outcome, and refits the linear pool."""
        at = self.seen % self.cells.size
        logs = relative_log_densities(densities, outcome)
        self.heights[:, at] = [math.exp(value) if value == value else 0.0 for value in logs]
        self.below[:, -1, at] = [density is not None for density in densities]
        if thresholds:
            self.cells[at] = sum(outcome >= threshold for threshold in thresholds)
            self.below[:, 1:-1, at] = [[one.cdf(edge) if one else 0.0 for edge in thresholds] for one in densities]
        self.seen += 1
        self.linear_score = self.fit(self._one_region, self.linear, self._equal, self._strength)[0]

    def fit(self, cuts: Ints, weights: Floats, anchor: Floats, strength: float) -> tuple[float, float]:
        count = min(self.seen, self.cells.size)
        return pools.fit(self.heights, self.cells, self.below, count, cuts, weights, anchor, strength, FIT_STEPS)

    def last_log_score(self, cuts: Ints, weights: Floats) -> float:
        """A pool's log score at the newest outcome, up to a constant that all pools share."""
        at = (self.seen - 1) % self.cells.size
        region = cuts.searchsorted(self.cells[at], side="right") - 1
        masses = np.diff(self.below[:, cuts, at])
        return math.log((weights[:, region] * self.heights[:, at]).sum() / (weights * masses).sum())
