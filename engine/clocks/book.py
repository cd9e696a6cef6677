"""The clock of books: prices close its periods, and its targets are the books' P&L."""

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.clocks.period import PeriodClock
from tickcast.engine.clocks.protocol import Outcomes, Slot, Tick
from tickcast.engine.features.series import Features
from tickcast.engine.models.learner import Learner
from tickcast.engine.risk.books.books import KEY, Books
from tickcast.engine.risk.books.settings import BookSettings
from tickcast.engine.spec import PipelineSpec


class BookClock(PeriodClock):
    """A tick's `values` are each book's P&L since the tick before, so any model of returns can follow them too.

    The outcome at a horizon is the P&L of the positions that were held at the origin.
    """

    Settings = BookSettings
    books: Books

    def __init__(self, settings: BookSettings, config: PipelineSpec, features: Features, counts: Counts) -> None:
        super().__init__(settings, config, features, counts)
        self.settings = settings
        if not config.targets_everything:
            raise TickcastError("A pipeline of books forecasts every book in its positions. Leave out the target.")
        if config.transform != "none":
            raise TickcastError("Books are valued from prices as they are. Leave out the transform.")
        if config.horizons[0] < 1 or (config.horizons[-1] > 1 and not config.cumulative):
            raise TickcastError(
                "A book's P&L adds up over its horizon. Use horizons of 1 or more, and cumulative = true."
            )

    def start_books(self, device: Device, learners: dict[str, Learner]) -> Books:
        self.books = learners[KEY] = Books(self.settings, self.config, device, self.counts)
        return self.books

    def outcomes(self, tick: Tick, slot: Slot, pending: Bools) -> Outcomes | None:
        if slot.due != tick.index:
            return None
        return Outcomes(tick.time, np.where(pending, self.books.views.profits[slot.horizon], np.nan), pending)

    def lessons(self, outcomes: Floats) -> Floats:
        """A P&L of exactly zero comes of an empty book or a closed market, and says nothing of the forecast."""
        return np.where(outcomes == 0.0, np.nan, outcomes)

    def output_name(self, target: str) -> str:
        return self.books.output_name(target)

    def input_series(self) -> set[str]:
        return set()

    def _close(self, number: int) -> Tick:
        tick = super()._close(number)
        tick.values = self.books.close(tick.values, number, tick.time)
        return tick
