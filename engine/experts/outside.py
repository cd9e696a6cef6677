"""Someone else's model, whose densities or point forecasts arrive as events."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.features.expressions import EVERY_OTHER
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics

_COUNT, _WEIGHT, _SQUARES = range(3)


class OutsideSettings(Settings):
    expert: str | None = None
    """The name under which the forecasts are sent. By default, this model's name. In a replay, `"*"` is every one."""
    minimum: int = Field(10, ge=5)
    """For point forecasts: how many of their errors come before the first density."""
    decay: float = Field(0.98, ge=0.9, le=1.0)
    """For point forecasts: the weight of a squared error against the next one's. 1 weighs them all alike."""


class Outside(BatchModel):
    """Passes on what `expert` sent for this tick, if it came in time. Its memo is the point forecasts, (targets,).

    A point forecast m becomes a Student-t with centre m, scale s and n degrees of freedom, where s^2 is the discounted
    mean of its squared errors at that horizon and n the sum of their weights. That is the predictive density of Normal
    errors whose variance is unknown and drifts (West and Harrison, 1997, section 10.8).
    """

    Settings = OutsideSettings
    errors: Floats  # (targets, horizons, 3)

    def __init__(self, settings: OutsideSettings, context: BatchContext) -> None:
        self.horizons = context.config.horizons
        super().__init__(settings, context, CPU, errors=np.zeros((len(self.horizons), 3)))
        self.settings, self.expert = settings, settings.expert or context.name
        if self.expert == EVERY_OTHER:
            raise TickcastError("only a replay's data can say which experts '*' means. Give each a model of its own.")
        self._sent: Mapping[tuple[str, str, int], Density | float] = {}
        context.clock.outside_experts.add(self.expert)

    def update(self, tick: Tick) -> None:
        self._sent = tick.outside

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        sent = [self._sent.get((self.expert, target, horizon)) for target in self.context.targets[: self.size]]
        densities = [one if isinstance(one, Density) else None for one in sent]
        points = np.array([one if isinstance(one, float) else math.nan for one in sent])
        if np.isnan(points).all():
            return Predictions(Densities.of(densities), NO_DIAGNOSTICS)
        scales = np.full((self.size, 1), math.nan)
        for row, (count, weight, squares) in enumerate(self.errors[:, self.horizons.index(horizon)].tolist()):
            if points[row] == points[row] and count >= self.settings.minimum and squares > 1e-200:
                scales[row] = math.sqrt(squares / weight)
                densities[row] = Density.student_t(points[row], math.sqrt(squares / (weight - 2.0)), weight)
        return Predictions(Densities.of(densities), Diagnostics(("rmse",), scales), points)

    def learn(self, horizon: int, memo: Floats, outcomes: Floats) -> None:
        rows, own = np.flatnonzero(~np.isnan(memo + outcomes)), self.errors[:, self.horizons.index(horizon)]
        own[rows, _COUNT] += 1.0
        own[rows, _WEIGHT] = self.settings.decay * own[rows, _WEIGHT] + 1.0
        own[rows, _SQUARES] = self.settings.decay * own[rows, _SQUARES] + (outcomes[rows] - memo[rows]) ** 2

    def memo_states(self, memo: Floats) -> list[State | None]:
        return [None if math.isnan(point) else {"point": point} for point in memo.tolist()]

    def restore_memo(self, states: Sequence[State | None]) -> Floats:
        return np.array([state["point"] if state else math.nan for state in states])
