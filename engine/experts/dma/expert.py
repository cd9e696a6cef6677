"""Dynamic model averaging and selection over time-varying regressions."""

from collections.abc import Sequence

from tickcast.engine.base.arrays import Bools
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.experts.dma.regressions import Regressions
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.features.expressions import TARGET
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics
from tickcast.engine.models.row_learner import RowLearner


class Dma(BatchModel):
    """Models that differ only in `select` share their filters, which the first of them steps."""

    Settings = DmaSettings

    def __init__(self, settings: DmaSettings, context: BatchContext) -> None:
        super().__init__(settings, context)
        if context.config.horizons[0] < 1:
            raise TickcastError("dma forecasts horizons of 1 or more.")
        if settings.series != TARGET and context.is_reported:
            raise TickcastError("it forecasts a series other than the target, so it needs report = false.")
        self._changed = settings.model_dump_json(include=settings.changed().keys() - {"select"})
        sharer = context.learners.get(self._key(context.targets[0]))
        owner = sharer.owner if isinstance(sharer, RowLearner) else None
        self.regressions = owner if isinstance(owner, Regressions) else Regressions(settings, context)
        self._steps = owner is None
        self._selects, self._mixes = settings.select, settings.model_count > 1 and not settings.select
        self._names = _diagnostic_names(settings)

    def _key(self, target: str) -> str:
        return f"dma {target} {self._changed}"

    def add_targets(self, count: int) -> None:
        if self._steps:
            self.regressions.add_targets(count)
            for row in range(self.size, self.size + count):
                self.context.learners[self._key(self.context.targets[row])] = RowLearner(self.regressions, row)
        super().add_targets(count)

    def update(self, tick: Tick) -> None:
        if self._steps:
            self.regressions.update()

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        summaries, first = self.regressions.summaries, self.context.config.horizons.index(horizon) * self.size
        own, figures = slice(first, first + self.size), summaries.leaders if self._selects else summaries.averages
        components, counts = self.regressions.averaged() if self._mixes else summaries[:2]
        diagnostics = Diagnostics(self._names, figures[own], self.device) if self._names else NO_DIAGNOSTICS
        return Predictions(Densities(components[own], counts[own], self.device), diagnostics)


def _diagnostic_names(settings: DmaSettings) -> tuple[str, ...]:
    """Those of the columns that `layouts.dma.Summaries` describes."""
    names = ["best_model", "best_probability"] if settings.model_count > 1 else []
    if not settings.select:
        labels = ["".join(name.split()).replace("?", "") for name in (*settings.fixed, *settings.optional)]
        names += [f"coefficient/{label}" for label in labels]
        names += [f"inclusion/{label}" for label in labels[len(settings.fixed) :]]
        names += ["expected_size"] if settings.optional else []
    return tuple(names)
