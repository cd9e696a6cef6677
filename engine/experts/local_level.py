"""A local level with stochastic volatility in both of its shocks (Stock and Watson, 2007), the benchmark for inflation.

    y_t = level_t + e_t,   level_t = level_t-1 + u_t

The log variances of e and u are random walks. The filter keeps a probability, and a Normal belief about the level, for
each pair of them on a grid, so it needs no random draws. Now and then e is an outlier (Stock and Watson, 2016).
"""

import math

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction

GRID_STEP = 0.5
GRID = GRID_STEP * np.arange(-8, 9)  # log variances, from a centre that follows their mean
OUTLIER_VARIANCE = 25.0  # times the usual one
_WARM_UP = 8  # changes, whose mean square is the unit of variance
_MAX_SHIFT = 40.0  # of a centre, so that a series that has stopped moving keeps a proper density
_MIN_PROBABILITY = 1e-12  # of a cell, so that any can come back


class LocalLevelSettings(Settings):
    volatility_step: float = Field(0.2, gt=0.0, le=GRID_STEP)
    """The sd of one period's change in each log variance."""
    outlier_probability: float = Field(0.02, ge=0.0, le=0.5)
    """The chance that a period's passing shock is five times its usual size."""


class LocalLevel(Expert):
    """`cells` (3, grid, grid) holds the probability, the level's mean and its variance, by the log variance of e and
    then of u. They are in units of `scale` from `origin`.
    """

    Settings = LocalLevelSettings
    state_fields = ("count", "origin", "scale", "centres", "cells")

    def __init__(self, settings: LocalLevelSettings, context: Context) -> None:
        super().__init__(settings, context)
        if context.config.horizons[0] < 1:
            raise TickcastError("local_level forecasts horizons of 1 or more.")
        self.settings, self.target = settings, context.feature()
        self.count, self.origin, self.scale = 0, math.nan, 0.0
        self.centres = np.array([-1.0, -2.0])
        prior = np.exp(-0.5 * np.add.outer(GRID**2, GRID**2))
        self.cells = np.array([prior / prior.sum(), np.zeros_like(prior), np.full_like(prior, 0.5)])
        move = 0.5 * (settings.volatility_step / GRID_STEP) ** 2
        self._moves = move * (np.eye(GRID.size, k=1) + np.eye(GRID.size, k=-1))
        self._moves += np.diag(1.0 - self._moves.sum(axis=0))
        self._kinds = np.array([1.0 - settings.outlier_probability, settings.outlier_probability])[:, None, None]

    def update(self, tick: Tick) -> None:
        value = self.target.value
        if self.count < _WARM_UP:
            self._warm_up(value)
            return
        if not math.isnan(value):
            self._learn(min(max((value - self.origin) / self.scale, -1e50), 1e50))
        self._step()

    def predict(self, horizon: int) -> Prediction | None:
        if self.count < _WARM_UP:
            return None
        probability, mean, variance = self.cells
        noise, drift = self._variances()
        growth = math.exp(0.25 * self.settings.volatility_step**2 * min(horizon - 1, 40))
        if self.context.config.cumulative:
            terms, steps = horizon, (horizon - 1) * horizon * (2 * horizon - 1) / 6
            noise = noise + (horizon - 1) * (self._kinds * noise).sum(axis=0)
        else:
            terms, steps = 1, horizon - 1
        sds = np.sqrt(terms**2 * variance + growth * (steps * drift + noise))
        weights, means = self._kinds * probability, np.broadcast_to(terms * mean, sds.shape)
        density = Density.mixture(weights.ravel(), means.ravel(), sds.ravel()).reduced()
        diagnostics = {
            "level": self.origin + self.scale * float((probability * mean).sum()),
            "level_shock_sd": self.scale * math.sqrt((probability * drift).sum()),
        }
        return Prediction(density.rescaled(terms * self.origin, self.scale), diagnostics)

    def parameters(self) -> dict[str, float]:
        return {"noise_sd": self.scale * math.sqrt((self.cells[0] * self._variances()[0][0]).sum())}

    def _warm_up(self, value: float) -> None:
        if abs(change := value - self.origin) > 1e-12 * abs(value):
            self.count, self.scale = self.count + 1, math.hypot(self.scale, change / math.sqrt(_WARM_UP))
        if not math.isnan(value):
            self.origin = value

    def _variances(self) -> tuple[Floats, Floats]:
        """Of e (2, grid, 1), as usual and as an outlier; and of u (grid,)."""
        noise, drift = np.exp(self.centres[:, None] + GRID)
        return np.array([noise, OUTLIER_VARIANCE * noise])[..., None], drift

    def _learn(self, y: float) -> None:
        probability, mean, variance = self.cells
        total = variance + self._variances()[0]
        logs = -0.5 * (np.log(total) + np.minimum((y - mean) ** 2 / total, 1000.0))
        joint = self._kinds * probability * np.exp(logs - logs.max()) + 1e-300
        shares, gains = joint / joint.sum(axis=0), variance / total
        gain = (shares * gains).sum(axis=0)
        spread = (shares * (variance * (1.0 - gains) + ((gains - gain) * (y - mean)) ** 2)).sum(axis=0)
        probability = np.maximum(joint.sum(axis=0) / joint.sum(), _MIN_PROBABILITY)
        self.cells = np.array([probability / probability.sum(), mean + gain * (y - mean), spread])

    def _step(self) -> None:
        """Moves the variances on a period, merging the beliefs that reach each cell, and adds the level's shock."""
        probability, mean, variance = self.cells
        level = (probability * mean).sum()
        sums = probability * np.array([np.ones_like(mean), mean - level, variance + (mean - level) ** 2])
        for axis in (1, 2):
            sums = np.einsum("ij,ajk->aki", self._moves, sums)  # the two axes change places, and so end as they began
            offset = (sums[0].sum(axis=0) * GRID).sum()
            if abs(offset) > 2.0 * GRID_STEP and abs(self.centres[axis - 1] + offset) < _MAX_SHIFT:
                shift = 1 if offset > 0.0 else -1
                self.centres[axis - 1] += shift * GRID_STEP
                sums = sums[..., np.clip(np.arange(GRID.size) + shift, 0, GRID.size - 1)]
        mean = sums[1] / sums[0]
        variance = np.maximum(sums[2] / sums[0] - mean**2, 0.0) + self._variances()[1]
        self.cells = np.array([sums[0] / sums[0].sum(), level + mean, variance])
