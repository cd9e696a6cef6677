"""What moves on with every tick: an expert, or work that several models share."""

from tickcast.engine.base.stateful import Stateful
from tickcast.engine.clocks.protocol import Tick


class Learner(Stateful):
    """Something that moves on with every tick."""

    def update(self, tick: Tick) -> None:
        """Learns from what has just become known."""

    def settle(self) -> None:
        """Does work, such as a refit, that can wait until the tick's forecasts are out. Runs once after each tick."""
