"""Dynamic model averaging and selection over time-varying regressions."""

import numpy as np

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.dma.regressions import Regressions
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.features.expressions import TARGET
from tickcast.engine.kernels.layouts.dma import SUMMARY_HEAD
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction


class Dma(Expert):
    """Two models that differ only in `select` share one bank of filters."""

    Settings = DmaSettings

    def __init__(self, settings: DmaSettings, context: Context) -> None:
        super().__init__(settings, context)
        if context.config.horizons[0] < 1:
            raise TickcastError("dma forecasts horizons of 1 or more.")
        if settings.series != TARGET and context.is_reported:
            raise TickcastError("it forecasts a series other than the target, so it needs report = false.")
        self.settings = settings
        key = f"dma {context.target} {settings.model_dump_json(include=settings.changed().keys() - {'select'})}"
        self.regressions = context.shared(key, lambda: Regressions(settings, context))
        self.mixture = self.device.kernels("mixture")
        self.workspace = None if settings.select else self.mixture.workspace(self.regressions.space.padded)
        labels = ["".join(name.split()).replace("?", "") for name in self.regressions.names]
        self._inclusion_names = [f"inclusion/{label}" for label in labels[len(settings.fixed) :]]
        self._coefficient_names = [f"coefficient/{label}" for label in labels]

    def predict(self, horizon: int) -> Prediction | None:
        regressions = self.regressions
        if horizon not in regressions.summaries:
            return None
        summary, bank = regressions.summaries[horizon].tolist(), regressions.banks[horizon]
        best, best_weight, best_mean, best_sd = summary[:SUMMARY_HEAD]
        diagnostics = {"best_model": best, "best_probability": best_weight} if bank.params.count > 1 else {}
        if self.settings.select:
            components = np.array([[1.0], [best_mean], [best_sd], [bank.params.tail], [0.0]])
        else:
            components = self.mixture.reduce(bank.components, None, self.workspace)[0]
            diagnostics |= self._averages(summary[SUMMARY_HEAD:])
        terms = horizon if self.context.config.cumulative else 1
        return Prediction(
            Density(components).rescaled(terms * regressions.centre, terms * regressions.scale), diagnostics
        )

    def _averages(self, sums: list[float]) -> dict[str, float]:
        count = len(sums) // 2
        averages = dict(zip(self._coefficient_names, self.regressions.slopes(sums[count + 1 :]), strict=True))
        if self._inclusion_names:
            inclusion = sums[count - len(self._inclusion_names) : count]
            averages |= zip(self._inclusion_names, inclusion, strict=True)
            averages["expected_size"] = sum(sums[1:count])
        return averages
