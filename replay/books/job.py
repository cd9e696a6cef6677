"""The part of a replay that is about books: their positions on the way in, and their results on the way out."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.positions.reader import PositionsLike
from tickcast.connectors.files.source import DataSource
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.events import Data, arrival
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.positions import TOTAL, Positions
from tickcast.engine.risk.books import measuring
from tickcast.engine.risk.books.books import Books
from tickcast.engine.risk.books.options import EVERY_BOOK, BookOptions
from tickcast.engine.risk.books.risk import BookRisk, measure_names
from tickcast.engine.risk.books.summary import check_limits, summary
from tickcast.replay.books import stress
from tickcast.replay.books.inputs import at_time, price_warnings, read_for, require_prices, with_positions
from tickcast.replay.books.results import BookResults, read_contributions
from tickcast.replay.books.tables import KEY, contribution_table, group_table
from tickcast.replay.driver import ReplayWindow

_CONTRIBUTORS = 15
_MAX_DETAILED = 20  # books whose groups and stress tests are in the record, for the report
_STRESS_COLUMNS = ["pipeline", "origin", "kind", "scenario", "start", "end", "shocks", "proxied_share", "pnl"]


class BookJob:
    """Checks the positions when it is built. `notes` are for the user."""

    def __init__(
        self,
        pipeline: Pipeline,
        source: DataSource,
        positions: "PositionsLike | None",
        options: BookOptions,
        window: ReplayWindow,
    ) -> None:
        assert pipeline.books
        self.pipeline = pipeline
        self.books: Books = pipeline.books
        self.source, self.options, self._start, self._end = source, options, window.start, window.end
        self.notes: list[str] = []
        self.fingerprints: dict[str, str] = {}
        self._had_until, self._resumed_at = pipeline.last_arrival, self.books.origin
        self._events: list[Positions] = []
        self._measures = measure_names(pipeline.config.levels)
        self._earlier: list[pd.DataFrame] = []
        self._left_out: dict[str, int] = {}  # series -> the last origin at which it had no price
        check_limits(options, pipeline.config)
        self._series = {*source.series, *self.books.factors.series} - set(pipeline.config.ignore)
        if positions is not None:
            self._read(positions)
        elif not self.books.ledger.latest:
            raise TickcastError(
                "A book needs its positions. Give --positions FILE, with the columns series and quantity (or value, "
                "or weight)."
            )
        for name, shocks in options.shocks.items():
            for series in sorted(shocks.keys() - self._series):
                hint = suggestion(series, self._series)
                raise TickcastError(f"books.shocks.{name}: the data has no series '{series}'. {hint}")
        self.books.on_close = self._closed

    def _read(self, positions: PositionsLike) -> None:
        file = read_for(self.source, positions, self.books.factors.series)
        self.notes += file.notes
        self.fingerprints = file.fingerprints
        self._events = file.events if file.is_dated else at_time(file.events, self._undated_time())
        self._events = [one for one in self._events if one.time < self._end]
        if not self._events:
            raise TickcastError(f"The first positions are dated {to_iso(file.events[0].time)}, which is after --until.")
        needed = require_prices(self._events, self._series, self.books.settings)
        absolute = {row.series for one in self._events for row in one.rows if row.change == "absolute"}
        self.notes += price_warnings(self.source, needed, absolute, self.books.period, self._end)
        named = {self.books.ledger.name_of(one.book) for one in self._events}
        if absent := sorted(self.books.ledger.latest.keys() - named):
            self.notes.append(
                f"Warning: the positions lack books that the state has. They stay as they were: {listed(absent)}."
            )
        known = {*named, *absent, TOTAL, EVERY_BOOK}
        known |= {self.books.config.name, *(f"{self.books.config.name}/{name}" for name in known)}
        for name in sorted(self.options.limits.keys() - known):
            self.notes.append(f"Warning: books.limits names '{name}', which is no book. {suggestion(name, named)}")
        if not file.is_dated and self._resumed_at == NEVER:
            self.notes.append("The positions have no dates, so the backtest holds them through all of the history.")

    def _undated_time(self) -> int:
        """From the start; but a state has its own past, so there they are the book at the last close."""
        times = (arrival(event) for event in self.source.events())
        if not self.books.ledger.latest:
            return max(next(times), self._had_until)
        return max(self._had_until, *(time for time in times if time < self._end), NEVER)

    def events(self, prices: Iterable[Data]) -> Iterator[Data]:
        """A replay skips what a state has had. So each book's last positions of that time are put in here."""
        for change in {one.book: one for one in self._events if one.time <= self._had_until}.values():
            held = self.books.ledger.latest.get(self.books.ledger.name_of(change.book))
            if held is None or held.rows != change.rows:
                self.books.accept(change)
        return with_positions(prices, [one for one in self._events if one.time > self._had_until])

    def _closed(self) -> None:
        books = self.books
        if books.origin < self._start:
            return
        if not books.scenarios.valuation.is_priced.all():
            for risk in measuring.at_close(books, ()):
                self._left_out |= dict.fromkeys(risk.series_of(~risk.is_priced), books.origin)
        if self.options.contributions == "all":
            self._earlier.append(contribution_table(measuring.at_close(books), self._measures))

    def finish(self, earlier: Path | None, is_whole: bool) -> tuple[BookResults, dict[str, Any]]:
        """The tables, and what the record holds of each book. `earlier` is the folder of the run that this resumes."""
        books = self.books
        books.on_close = lambda: None
        risks = sorted(measuring.at_close(books), key=lambda risk: (risk.book != TOTAL, risk.pipeline))
        if is_whole:
            self._require_figures(risks)
        last = contribution_table(risks, self._measures)
        groups, stressed = group_table(books, risks, last), self._stress(risks)
        since = {risk.book: risk for risk in measuring.latest(books, shares=("var_01",)) if risk.is_restated}
        record = {}
        for place, risk in enumerate(risks):
            own = summary(risk, self.options, _CONTRIBUTORS)
            if place < _MAX_DETAILED:
                own["groups"] = _records(
                    groups[(groups["pipeline"] == risk.pipeline) & (groups["horizon"] == risk.horizons[0])]
                )
                own["stress"] = _records(stressed[stressed["pipeline"] == risk.pipeline])
            if risk.book in since and not np.array_equal(since[risk.book].legs, risk.legs):
                own["since"] = summary(since[risk.book], self.options, _CONTRIBUTORS)
            record[risk.pipeline] = own
        if changed := [name for name, own in record.items() if "since" in own]:
            self.notes.append(
                f"Warning: the positions of {listed(changed)} have changed since the last prices. The forecast is "
                "that of the positions held at that close."
            )
        if lacking := [risk.pipeline for risk in risks if np.isnan(risk.figures).all()]:
            self.notes.append(
                f"Warning: there is no figure for {listed(lacking)}. A book needs {books.settings.minimum} past "
                "periods in which its prices moved (clock.minimum)."
            )
        if self._left_out:
            cases = listed(f"{series} (last on {to_iso(origin)})" for series, origin in self._left_out.items())
            self.notes.append(
                "Warning: some earlier forecasts leave out a position that had no price above zero, or no exchange "
                f"rate, on their day: {cases}. If a series can cross zero, give it change=absolute."
            )
        return BookResults(self._with_earlier(last, earlier), groups, stressed, books), record

    def _require_figures(self, risks: Sequence[BookRisk]) -> None:
        books = self.books
        if not risks and books.origin != NEVER:
            first = min(book.as_of for book in books.ledger.latest.values())
            raise TickcastError(
                f"The positions are dated {to_iso(first)}, after the last prices, of {to_iso(books.origin)}. Add later "
                "prices; or take out the date column, to hold these positions through all of the history."
            )
        for risk in risks:
            if unpriced := risk.series_of(~risk.is_priced):
                raise TickcastError(
                    f"On {to_iso(risk.origin)} there is no price above zero, or no exchange rate, for "
                    f"{listed(unpriced)}. Add the prices, or take out the rows. If a series can cross zero, as a yield "
                    "can, give its row change=absolute."
                )

    def _with_earlier(self, last: pd.DataFrame, folder: Path | None) -> pd.DataFrame:
        if self.options.contributions == "last":
            return last
        tables = [*self._earlier[:-1], last]
        if folder and self._resumed_at != NEVER and (kept := read_contributions(folder)) is not None:
            first_new = min(table["origin"].min() for table in tables if len(table)) if len(last) else pd.Timestamp.max
            tables.insert(0, kept[kept["origin"] < first_new])
        return pd.concat([table for table in tables if len(table)] or [last]).sort_values(
            KEY, kind="stable", ignore_index=True
        )

    def _stress(self, risks: Sequence[BookRisk]) -> pd.DataFrame:
        books, rows = self.books, []
        if risks := [risk for risk in risks if risk.legs.size]:
            factors = books.factors.copy() if self.options.shocks else books.factors  # a shock may add a factor
            places = np.unique(np.concatenate([risk.legs[[at.ASSET, at.RATE]].ravel() for risk in risks])).astype(
                np.int64
            )
            prices = stress.price_table(self.source.events(), factors, places, books.period, books.origin)
            history, windows = stress.History(factors, places, prices), stress.WINDOWS | self.options.windows
            moves = {name: stress.expected_moves(factors, name, shocks) for name, shocks in self.options.shocks.items()}
            for risk in risks:
                own = list(history.rows(risk.legs, windows, books.config.levels))
                own += [stress.shock_row(name, self.options.shocks[name], risk.legs, moves[name]) for name in moves]
                rows += [{"pipeline": risk.pipeline, "origin": risk.origin, **row} for row in own]
            for name in sorted(self.options.windows.keys() - {row["scenario"] for row in rows}):
                self.notes.append(f"Warning: the stress window '{name}' is left out, as the prices do not cover it.")
        table = pd.DataFrame(rows, columns=[*_STRESS_COLUMNS, *self._measures])
        texts = dict.fromkeys(("start", "end", "shocks"), "")
        numbers = dict.fromkeys(("proxied_share", "pnl", *self._measures), "float64")
        return table.astype(dict.fromkeys(texts, object)).fillna(texts).astype({"origin": "datetime64[us]", **numbers})


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Without the key, and without what is missing."""
    rows = table.drop(columns=KEY, errors="ignore").to_dict("records")
    return [{str(name): value for name, value in row.items() if value == value and value != ""} for row in rows]
