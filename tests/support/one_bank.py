"""One bank of DMA's filters, stepped on regressors and outcomes that are given as they are."""

import math

import numpy as np

from tickcast.engine.base.device import CPU
from tickcast.engine.experts.dma.bank import KalmanBanks
from tickcast.engine.kernels.layouts import dma as layout


class OneBank:
    def __init__(self, settings, horizon=1, device=CPU):
        self.banks = KalmanBanks(settings, [horizon], device)
        self.banks.add_targets(1)
        self.space, self.params, self.horizon, self.steps = self.banks.space, self.banks.params, horizon, 0
        self.components = self.banks.filters.components[0]
        self.regressors = np.ones((1, 3, self.space.fixed + self.space.optional))
        self.outcomes = np.ones((1, layout.OUTCOME_COLUMNS))
        self.outcomes[0, [layout.HORIZON, layout.SEEN, layout.SHIFT]] = horizon, 0.0, 0.0

    def step(self, y, next_pair, now):
        """Learns y, the outcome of the forecast made `horizon` steps ago, and forecasts from `now`."""
        y = y if self.steps >= self.horizon else math.nan
        self.regressors[0, layout.NEXT_PAIR], self.regressors[0, layout.NOW] = next_pair, now
        self.outcomes[0, layout.SLOT], self.outcomes[0, layout.Y] = self.steps % self.horizon, y
        summaries = self.banks.step(self.regressors, self.outcomes)
        self.outcomes[0, layout.SEEN] += not math.isnan(y)
        self.steps += 1
        return summaries

    def state(self):
        return self.banks.state(0, self.horizon)
