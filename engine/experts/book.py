"""One view of each book's P&L, or one of the two usual benchmarks."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.simulation import densities_from_draws
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics
from tickcast.engine.risk.books.books import KEY, Books
from tickcast.engine.risk.books.views import VIEWS

NO_RISK = 1e-12  # the sd of a book that cannot move, since a density must have some


class BookViewSettings(Settings):
    view: Literal["own_pnl", "top_down", "bottom_up", "historical", "riskmetrics"] = "bottom_up"
    """What is modelled: the book's past outcomes, or today's book under past returns, or under past shocks at today's
    volatilities. `historical` and `riskmetrics` are the benchmarks, which are scaled by the root of the horizon.
    """
    window: int = Field(250, ge=30)
    """For the benchmarks: how many past ticks they use, within the clock's window."""
    decay: float = Field(0.94, ge=0.5, lt=1.0)
    """For `riskmetrics`: the weight of a squared P&L against the next one's."""


class BookView(BatchModel):
    """It has no state: the views learn together, in `Books`."""

    Settings = BookViewSettings

    def __init__(self, settings: BookViewSettings, context: BatchContext) -> None:
        super().__init__(settings, context, CPU)
        books = context.learners.get(KEY)
        if not isinstance(books, Books):
            raise TickcastError('a view of a book needs clock.kind = "book". Start from the preset `book`.')
        self.settings, self.books = settings, books
        if settings.view in VIEWS:
            books.view_models[context.name] = VIEWS.index(settings.view)

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        books, view, diagnostics = self.books, self.settings.view, NO_DIAGNOSTICS
        if view in VIEWS:
            place = np.s_[:, VIEWS.index(view), books.config.horizons.index(horizon)]
            own = books.forecasts[place]
            made = _single(own[:, at.FORECAST_SD], own[:, at.FORECAST_TAIL], own[:, at.FORECAST_SKEW])
            diagnostics = Diagnostics(("scale",), np.exp(books.views.log_scales[place])[:, None])
        else:
            made = self._benchmark(horizon)
        if (is_flat := books.scenarios.is_flat).any():
            made.components[is_flat, :, 0], made.counts[is_flat] = (1.0, 0.0, NO_RISK, 0.0, 0.0), 1
        return Predictions(made, diagnostics)

    def _benchmark(self, horizon: int) -> Densities:
        factors, scenarios = self.books.factors, self.books.scenarios
        days = max(min(self.settings.window, factors.window, factors.ticks - 1), 1)
        past, is_ready = scenarios.latest(days) * math.sqrt(horizon), scenarios.fits[:, at.CHANGES, at.DAYS] > 0.0
        if self.settings.view == "historical":
            return densities_from_draws(lambda rows: past[rows], is_ready)
        weights = self.settings.decay ** np.arange(days)[::-1]
        return _single(np.sqrt((past * past * weights).sum(axis=1) / weights.sum()) * is_ready, 0.0, 0.0)


def _single(sds: Floats, tails: Floats | float, skews: Floats | float) -> Densities:
    """With a mean of zero, and no forecast where the sd is zero."""
    made = Densities.empty(sds.size, 1)
    rows = made.components[:, :, 0]
    rows[:, WEIGHT], rows[:, MEAN], rows[:, SD], rows[:, TAIL], rows[:, SKEW] = 1.0, 0.0, sds, tails, skews
    made.counts[:] = sds > 0.0
    return made
