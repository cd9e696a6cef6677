"""What a macro forecaster reads off a density: how far the last tick moved it, and the chance of a fall."""

import math
from collections.abc import Sequence

from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.release.clock import ReleaseClock
from tickcast.engine.clocks.release.news import REFIT, effects_in
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, CombinerSettings, Prediction


class Outlook(Combiner):
    """Passes on the first of its inputs that has a forecast, with two more diagnostics.

    `news` is the mean less that of the previous forecast of the same period, and is absent for the first.
    On the release clock the input's effects of each series add up to it, once `refit` has taken the rest.
    `probability_negative` is the mass below zero.
    """

    state_fields = ("means", "ticks")

    def __init__(self, settings: CombinerSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.means: dict[int, float] = {}  # by the period forecast
        self.ticks = 0

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | None:
        now = self._now(horizon)
        self.means = {period: mean for period, mean in self.means.items() if period >= now - 1}
        chosen = next((prediction for prediction in inputs if prediction is not None), None)
        if chosen is None:
            return None
        mean, effects, clock = chosen.density.mean, effects_in(chosen.diagnostics), self.context.clock
        diagnostics = {name: value for name, value in chosen.diagnostics.items() if name not in effects}
        diagnostics["probability_negative"] = chosen.density.cdf(0.0)
        if now + horizon in self.means and not self.context.config.cumulative:
            diagnostics["news"] = change = mean - self.means[now + horizon]
            if isinstance(clock, ReleaseClock) and clock.explains(horizon):
                diagnostics |= effects | {REFIT: change - math.fsum(effects.values())}
        self.means[now + horizon] = mean
        return Prediction(chosen.density, diagnostics)

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        """It learns nothing."""

    def _now(self, horizon: int) -> int:
        """The number from which horizons count: the origin's period on the release clock, and otherwise the tick."""
        clock = self.context.clock
        if isinstance(clock, ReleaseClock):
            return clock.period.number(clock.last_closed)
        self.ticks += horizon == self.context.config.horizons[0]
        return self.ticks
