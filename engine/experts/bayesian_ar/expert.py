"""Recursive Bayesian AR(1) models with direct Student-t forecasts: of the target, or a bank over a whole panel."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.bayesian_ar.factors import FACTOR_WINDOW, Factors
from tickcast.engine.experts.bayesian_ar.panel import RecentPanel
from tickcast.engine.experts.bayesian_ar.regressions import DirectRegressions
from tickcast.engine.kernels.layouts.components import WEIGHT
from tickcast.engine.models.context import Context
from tickcast.engine.models.diagnostics import at_horizon
from tickcast.engine.models.protocols import Expert, Members, Prediction


class BayesianArSettings(Settings):
    series: Literal["target", "panel"] = "target"
    """An autoregression of the target, or a bank with one for every series of the panel."""
    mapping: Literal["moments", "regression"] = "moments"
    """How a bank's member forecasts the target: rescaled to its past mean and sd, or by a regression on the series."""
    factors: int = Field(0, ge=0, le=20)
    """With `series = "target"`: how many principal components of the panel join the regression."""
    variance_memory: float = Field(1.0, ge=0.5, le=1.0)
    """The decay of the moving average of squared errors that gives the variance. 1 keeps the variance constant."""

    @model_validator(mode="after")
    def _fits_its_series(self) -> "BayesianArSettings":
        if self.series == "panel" and self.factors:
            raise TickcastError('factors go with series = "target"')
        if self.series == "target" and self.mapping != "moments":
            raise TickcastError('mapping goes with series = "panel"')
        return self


class BayesianAr(Expert):
    """All its state is in learners, which the pipeline's targets share."""

    Settings = BayesianArSettings

    def __init__(self, settings: BayesianArSettings, context: Context) -> None:
        super().__init__(settings, context)
        horizons, features = context.config.horizons, context.features
        if context.config.cumulative or horizons[0] < 1:
            raise TickcastError("bayesian_ar forecasts single periods, at horizons of 1 or more.")
        self.is_bank, self.memory = settings.series == "panel", settings.variance_memory
        scope = "factors" if settings.factors else settings.series
        panel = features.targets if scope == "target" else features.everything()
        depth = 1 + horizons[-1] + (FACTOR_WINDOW if settings.factors else 0)
        self.data = data = context.shared(f"bayesian_ar/{scope}", lambda: RecentPanel(panel, depth))
        self.factors: Factors | None = None
        self.members: Members | None = None
        if settings.factors:
            self.factors = context.shared(f"bayesian_ar/{settings.factors}", lambda: Factors(data, settings.factors))
            return
        memory = self.memory
        prefix = f"bayesian_ar/{scope}" + f"/{memory}" * (memory < 1.0)
        self.own = context.shared(f"{prefix}/own", lambda: DirectRegressions(data, (1, *horizons), None, memory))
        self.regressions = self.own
        if settings.mapping == "regression":
            key = f"{prefix}/for/{context.target}"
            self.regressions = context.shared(key, lambda: DirectRegressions(data, horizons, context.target, memory))

    def predict(self, horizon: int) -> Prediction | None:
        if (place := self.data.place_of(self.context.target)) is None:
            return None
        if self.factors:
            density = self.factors.forecast(place, horizon, self.memory)
            return None if density is None else Prediction(density)
        ready, mean, sd, dof, *_ = self.regressions.posterior(horizon)
        centre, scale = self.data.origin[place] + self.data.mean[place], self.data.sd[place]
        components = np.array((ready, centre + scale * mean, scale * sd, 1.0 / dof, np.zeros(dof.size)))
        if not self.is_bank:
            return Prediction(Density(components[:, [place]].copy())) if ready[place] else None
        if not ready.any():
            return None
        pool = components.compress(ready, axis=1)
        pool[WEIGHT] /= pool.shape[1]
        return Prediction(Density(pool).reduced(), {"members": pool.shape[1]}, self._members(components))

    def parameters(self) -> dict[str, float]:
        """Of y_t+h = const + phi y_t + sigma e. A bank gives the target's own; with factors, the target's loadings."""
        data, horizons, found = self.data, self.context.config.horizons, dict[str, float]()
        if (place := data.place_of(self.context.target)) is None:
            return {}
        if self.factors:
            return {f"loading/{k}": float(one[place]) for k, one in enumerate(self.factors.loadings, 1)}
        mean, sd = data.origin[place] + data.mean[place], data.sd[place]
        for horizon in horizons:
            if (fit := self.own.posterior(horizon)).ready[place]:
                const = mean * (1.0 - fit.slope[place]) + sd * fit.intercept[place]
                own = {"const": const, "phi": fit.slope[place], "sigma": sd * fit.residual_sd[place]}
                found |= {at_horizon(name, horizon, horizons): float(value) for name, value in own.items()}
        return found

    def _members(self, components: Floats) -> Members:
        """Members are described by their own AR(1), so that every target and horizon clusters them alike."""
        own, device = self.own.posterior(1), self.device
        if self.members is None or self.members.components.shape != components.shape:
            self.members = Members(device.zeros(components.shape), device.zeros((components.shape[1], 2)))
        device.write(self.members.components, components)
        device.write(self.members.features, np.column_stack((own.slope, own.residual_sd)))
        return self.members
