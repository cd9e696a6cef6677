"""All of a pipeline's books: their positions, their risk factors, and the views' forecasts at each close."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, repeat

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.base.times import NEVER, Period
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.columns import ForecastBatch
from tickcast.engine.models.learner import Learner
from tickcast.engine.positions import PLAIN, TOTAL, Positions
from tickcast.engine.risk.books.factors import Factors
from tickcast.engine.risk.books.holdings import Holdings, is_resolved, resolve
from tickcast.engine.risk.books.ledger import Book, Ledger
from tickcast.engine.risk.books.scenarios import Scenarios
from tickcast.engine.risk.books.settings import BookSettings
from tickcast.engine.risk.books.views import VIEWS, Views
from tickcast.engine.spec import PUBLISHED, PipelineSpec

KEY = "books"  # among a pipeline's learners


def members(name: str, books: Mapping[str, Book]) -> list[str]:
    """The books that a target adds up: itself, or for the total all that are in money."""
    return [own for own in sorted(books) if not books[own].in_weights] if name == TOTAL else [name]


class Books(Learner):
    """`rows` gives each book that has met a close its place among the pipeline's targets, and so the total.

    `weights` (books, views, horizons) are those that the published model gave the views, whose models are
    `view_models`. `changed` gathers the books with new risk, for whoever publishes it, and `on_close` is called once a
    close's forecasts are made. Neither is state.
    """

    state_fields = ("ledger", "factors", "views", "rows", "weights", "origin", "names_currency")

    def __init__(self, settings: BookSettings, config: PipelineSpec, device: Device, counts: Counts) -> None:
        self.settings, self.config, self.counts = settings, config, counts
        self.period = Period.parse(settings.period)
        self.ledger = Ledger(settings.max_books, counts)
        self.factors = Factors(settings, device)
        self.views = Views(self.factors, config.horizons, config.seed)
        self.rows: dict[str, int] = {}
        self.weights = np.ones(self.views.log_scales.shape)
        self.origin = NEVER
        self.names_currency = settings.base_currency is not None
        self.view_models: dict[str, int] = {}
        self.published: dict[int, ForecastBatch] = {}  # by horizon
        self.changed: set[str] = set()
        self.on_close: Callable[[], None] = lambda: None
        self._resolved: dict[str, tuple[Book, Floats]] = {}  # of the books as they closed
        self._latest: dict[str, tuple[Book, Floats]] = {}
        self._holdings: Holdings | None = None
        self._scenarios: Scenarios | None = None
        self._forecasts: Floats | None = None

    def target(self, name: str) -> str:
        return PLAIN if name in self.ledger.latest and self.ledger.latest[name].is_plain else name

    def output_name(self, name: str) -> str:
        """For a book, or for its target."""
        return self.config.name if self.target(name) == PLAIN else f"{self.config.name}/{name}"

    def accept(self, change: Positions) -> None:
        if (name := self.ledger.accept(change, self.period.number(change.time))) is not None:
            self.names_currency = self.names_currency or any(row.currency for row in change.rows)
            self.resolved(name, self.ledger.latest[name])  # now, as this may add factors, which are state
            self.changed |= {name, TOTAL}

    def close(self, prices: Mapping[str, float], period: int, time: int) -> dict[str, float]:
        """Moves on to a period's close. Returns each target's P&L since the last, which is NaN for a new one."""
        self.settle()
        known = len(self.factors.names)
        self.factors.update(prices, time)
        self.views.learn()
        has_changed = self.ledger.close(period)
        if len(self.factors.names) > known:  # a position may have been waiting for one of these series
            for cache in (self._resolved, self._latest):
                for name in [name for name, (_, found) in cache.items() if not is_resolved(found)]:
                    del cache[name]
            for name, book in (*self.ledger.latest.items(), *self.ledger.closed.items()):
                self.resolved(name, book)
        if has_changed or len(self.factors.names) > known:
            self._admit()
        self.origin, self._scenarios, self._forecasts = time, None, None
        self.changed |= {*self.ledger.latest, TOTAL}
        profits = self.views.profits.get(1, np.empty(0)).tolist()
        return dict(zip(map(self.target, self.rows), chain(profits, repeat(np.nan)), strict=False))

    def update(self, tick: Tick) -> None:
        if self.rows:
            self._forecasts = self.views.issue(self.scenarios)

    def settle(self) -> None:
        self.factors.settle()

    def note_published(self, batches: Sequence[ForecastBatch]) -> None:
        """Takes a tick's forecasts, or all that are waiting, oldest first."""
        self.published = {batch.horizon: batch for batch in batches if batch.model == PUBLISHED}
        for batch in self.published.values():
            self._note_weights(batch)
        if self.published:
            self.on_close()

    def _note_weights(self, batch: ForecastBatch) -> None:
        place, names = self.config.horizons.index(batch.horizon), batch.diagnostics.names
        if batch.model in self.view_models:
            self.weights[:, :, place] = np.arange(len(VIEWS)) == self.view_models[batch.model]
        elif weighed := [model for model in self.view_models if f"weight/{model}" in names]:
            self.weights[:, :, place] = 0.0
            for model in weighed:
                own = batch.diagnostics.on_host()[:, names.index(f"weight/{model}")]
                self.weights[:, self.view_models[model], place] += np.where(own == own, own, 0.0)

    @property
    def scenarios(self) -> Scenarios:
        """Of the books as they closed."""
        if self._holdings is None:
            self._holdings = Holdings([self.stacked(name, self.ledger.closed) for name in self.rows])
        if self._scenarios is None:
            self._scenarios = Scenarios(self._holdings, self.factors, self.views.filter)
        return self._scenarios

    @property
    def forecasts(self) -> Floats:
        """As `Views` has them, for the books as they closed."""
        if self._forecasts is None:
            self._forecasts = self.views.forecast(self.scenarios, np.arange(len(self.rows)))
        return self._forecasts

    def stacked(self, name: str, books: Mapping[str, Book]) -> Floats:
        return np.concatenate([np.empty((4, 0)), *(self.resolved(own, books[own]) for own in members(name, books))], 1)

    def resolved(self, name: str, book: Book) -> Floats:
        cached = (cache[name] for cache in (self._resolved, self._latest) if name in cache)
        found = next((pair for pair in cached if pair[0] is book), None) or (book, resolve(book.rows, self.factors))
        (self._resolved if book is self.ledger.closed.get(name) else self._latest)[name] = found
        return found[1]

    def _admit(self) -> None:
        closed = self.ledger.closed
        has_total = self.settings.total and len(members(TOTAL, closed)) > 1
        # In the order in which the pipeline adds its targets.
        if new := sorted({*closed, *[TOTAL] * has_total} - self.rows.keys(), key=self.target):
            self.rows |= {name: row for row, name in enumerate(new, len(self.rows))}
            self.views.add_books(len(new))
            self.weights = np.pad(self.weights, ((0, len(new)), (0, 0), (0, 0)), constant_values=1.0)
        self._holdings = None
