"""Feeds the banks: standardised regressors, and each outcome paired with the regressors of `horizon` ticks before."""

import math
from collections import deque
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.experts.dma.bank import KalmanBank
from tickcast.engine.experts.dma.model_space import ModelSpace
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.features.transforms import Standardise
from tickcast.engine.models.context import Context
from tickcast.engine.models.learner import Learner


class Regressions(Learner):
    """After `update`, `summaries` holds each horizon's forecast, in units of (y - `centre`) / `scale`.

    A missing regressor keeps its last value, and is 0, its mean, until it has one. A missing outcome teaches nothing.
    """

    state_fields = ("outcome_moments", "regressor_moments", "regressors", "origins", "banks")

    def __init__(self, settings: DmaSettings, context: Context) -> None:
        self.settings = settings
        self.series = context.feature(settings.series)
        self.names = [*settings.fixed, *settings.optional]
        self.features = [context.feature(expression) for expression in self.names]
        self.outcome_moments = Standardise()
        self.regressor_moments = [Standardise() for _ in self.features]
        self.regressors = [1.0] + [0.0] * len(self.features)
        horizons = context.config.horizons
        self.origins: deque[list[Any]] = deque(maxlen=horizons[-1])  # regressors, centre and scale; newest last
        # A sum over h ticks is modelled as their mean, which has the units of one tick.
        self.outcomes = {
            horizon: context.feature(f"{settings.series} | mean({horizon})")
            if context.config.cumulative
            else self.series
            for horizon in horizons
        }
        self.space = ModelSpace(settings, context.device)
        self.banks = {horizon: KalmanBank(settings, self.space, horizon, context.device) for horizon in horizons}
        self.summaries: dict[int, Floats] = {}
        self.centre, self.scale = 0.0, 1.0

    def update(self, tick: Tick) -> None:
        self._read_features()
        if self.outcome_moments.count < self.settings.warm_up or not self.scale:
            return
        now = np.array(self.regressors)
        since_last_step = (self.origins[-1][2] / self.scale) ** 2 if self.origins else 1.0
        for horizon, bank in self.banks.items():
            outcome, scale = math.nan, self.scale
            if len(self.origins) >= horizon:
                _, centre, scale = self.origins[-horizon]
                outcome = (self.outcomes[horizon].value - centre) / scale
            next_pair = self.origins[1 - horizon][0] if 0 < horizon - 1 <= len(self.origins) else now
            self.summaries[horizon] = bank.step(outcome, next_pair, now, (scale / self.scale) ** 2, since_last_step)
        self.origins.append([now, self.centre, self.scale])

    def _read_features(self) -> None:
        standardise = self.settings.standardise
        self.outcome_moments(self.series.value)
        if standardise:
            self.centre = self.outcome_moments.mean
            self.scale = self.outcome_moments.sd or (self.origins[-1][2] if self.origins else 0.0)
        for position, (feature, moments) in enumerate(zip(self.features, self.regressor_moments, strict=True), 1):
            if not math.isnan(feature.value):
                self.regressors[position] = moments(feature.value) if standardise else feature.value

    def slopes(self, standardised: list[float]) -> list[float]:
        """Coefficients in the data's own units, from the standardised ones without the intercept."""
        if not self.settings.standardise:
            return standardised
        pairs = zip(standardised, self.regressor_moments, strict=True)
        return [value * self.scale / moments.sd if moments.sd else 0.0 for value, moments in pairs]
