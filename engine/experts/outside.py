"""Someone else's model, whose densities arrive as events."""

from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction


class OutsideSettings(Settings):
    expert: str | None = None
    """The name under which the densities are sent. By default, this model's name."""


class Outside(Expert):
    """Passes on the density that `expert` (by default, this model's name) sent for this tick, if one came in time."""

    Settings = OutsideSettings

    def __init__(self, settings: OutsideSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.expert = settings.expert or context.name
        self.densities: dict[int, Density | None] = {}
        context.clock.outside_experts.add(self.expert)

    def update(self, tick: Tick) -> None:
        target, horizons = self.context.target, self.context.config.horizons
        self.densities = {horizon: tick.outside.get((self.expert, target, horizon)) for horizon in horizons}

    def predict(self, horizon: int) -> Prediction | None:
        density = self.densities[horizon]
        return None if density is None else Prediction(density)
