"""Books' risk as they closed, as they stand now, and as they would after a trade. None of it changes the state.

Positions that differ from the close's are valued at the close's prices, and go through the same views with the scales
and weights that their book has learnt. The result is multiplied by the published figure over the views' own pool at the
close. So it takes on the calibration, and positions that have not changed give the published figure.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import NEVER
from tickcast.engine.columns import summarise
from tickcast.engine.positions import TOTAL, Position, Positions
from tickcast.engine.risk.books.books import Books, members
from tickcast.engine.risk.books.factors import Factors
from tickcast.engine.risk.books.holdings import Holdings, resolve
from tickcast.engine.risk.books.ledger import Book
from tickcast.engine.risk.books.risk import PERCENT, BookRisk, measure_names, pooled_risk
from tickcast.engine.risk.books.scenarios import Scenarios


class _Case(NamedTuple):
    """Positions to be measured as the book `name`."""

    name: str
    parts: list[tuple[str, Book]]
    is_restated: bool


def at_close(books: Books, shares: Sequence[str] | None = None) -> list[BookRisk]:
    """Every book's published figures. `shares` names the measures whose contributions are wanted, if not all."""
    if not books.rows:
        return []
    cases = [_case(name, books.ledger.closed, False) for name in books.rows]
    return _described(books, cases, books.scenarios, _published(books, np.arange(len(cases))), shares)


def latest(books: Books, names: Iterable[str] | None = None, shares: Sequence[str] | None = None) -> list[BookRisk]:
    """With every change of positions that has come, for these books or all."""
    now, closed = books.ledger.latest, books.ledger.closed
    wanted = {*now, TOTAL} if names is None else set(names)
    wanted = (wanted & now.keys()) | ({TOTAL} if TOTAL in wanted and _has_total(books, now) else set())
    cases = [_case(name, now, True) for name in sorted(wanted)]
    same = {
        case.name
        for case in cases
        if case.name in books.rows and all(book is closed.get(own) for own, book in case.parts)
    }
    found = [risk for risk in at_close(books, shares) if risk.book in same] if same else []
    if cases := [case for case in cases if case.name not in same]:
        found += _measured(books, books.factors, cases, [books.stacked(case.name, now) for case in cases], shares)
    return sorted(found, key=lambda risk: risk.pipeline)


def after_trades(books: Books, trades: Sequence[Positions]) -> list[BookRisk]:
    """For the books that the trades touch, and the total."""
    now, touched = dict(books.ledger.latest), set()
    for trade in trades:
        name = books.ledger.name_of(trade.book)
        if name not in now:
            which = f"There is no book '{trade.book}'." if trade.book else "The trade must name its book."
            raise TickcastError(f"{which} {suggestion(trade.book, now)}")
        book = now[name].after(Positions(trade.rows, 0, is_trade=True), max(now[name].changed_in, 0))
        if isinstance(book, str):
            measure = "weights" if now[name].in_weights else "quantities or values"
            raise TickcastError(f"The book is given in {measure}, and so must the trade be.")
        now[name] = replace(book, as_of=now[name].as_of)
        touched.add(name)
    factors, rows = books.factors, [row for trade in trades for row in trade.rows]
    if not all(factors.has(row.series, row.change == "absolute", row.currency) for row in rows):
        factors = factors.copy()
    cases = [_case(name, now, True) for name in [*sorted(touched), *[TOTAL] * _has_total(books, now)]]

    def table(name: str, book: Book) -> Floats:
        return resolve(book.rows, factors) if name in touched else books.resolved(name, book)

    tables = [np.concatenate([table(*part) for part in case.parts], axis=1) for case in cases]
    return _measured(books, factors, cases, tables, None)


def apart(books: Books, risk: BookRisk, groups: Mapping[str, Sequence[Position]]) -> dict[str, Floats]:
    """The `figures` that each group of a book's positions would have by itself."""
    cases = [_Case(risk.book, [(name, Book(tuple(rows), False))], True) for name, rows in groups.items()]
    tables = [resolve(rows, books.factors) for rows in groups.values()]
    found = _measured(books, books.factors, cases, tables, ())
    return {name: own.figures for name, own in zip(groups, found, strict=True)}


def _has_total(books: Books, held: Mapping[str, Book]) -> bool:
    count = len(members(TOTAL, held))
    return books.settings.total and count > (0 if TOTAL in books.rows else 1)


def _case(name: str, held: Mapping[str, Book], is_restated: bool) -> _Case:
    return _Case(name, [(own, held[own]) for own in members(name, held)], is_restated)


def _published(books: Books, rows: Ints) -> Floats:
    """(rows, horizons, measures), and exactly 0 for a book with no risk."""
    batches = [books.published[horizon] for horizon in books.config.horizons]
    measures = 2 * len(books.config.levels)
    figures = np.stack([summary[rows, -measures:] for summary in summarise(batches)], axis=1)
    figures[~np.stack([batch.present[rows] for batch in batches], axis=1)] = np.nan
    figures[books.scenarios.is_flat[rows]] = 0.0
    return figures


def _measured(
    books: Books, factors: Factors, cases: Sequence[_Case], tables: Sequence[Floats], shares: Sequence[str] | None
) -> list[BookRisk]:
    scenarios, levels = Scenarios(Holdings(tables), factors, books.views.filter), books.config.levels
    rows = np.array([books.rows.get(case.name, -1) for case in cases])
    forecasts, known = books.views.forecast(scenarios, rows), rows >= 0
    weights = np.ones(forecasts.shape[:-1])
    weights[known] = books.weights[rows[known]]
    figures = pooled_risk(forecasts, weights, levels)
    if known.any():
        pooled = pooled_risk(books.forecasts[rows[known]], weights[known], levels)
        ratios = _published(books, rows[known]) / np.where(pooled > 0.0, pooled, np.nan)
        figures[known] *= np.where(ratios > 0.0, ratios, 1.0)
    figures[scenarios.is_flat] = 0.0
    return _described(books, cases, scenarios, figures, shares)


def _described(
    books: Books, cases: Sequence[_Case], scenarios: Scenarios, figures: Floats, wanted: Sequence[str] | None
) -> list[BookRisk]:
    config, holdings, found = books.config, scenarios.holdings, scenarios.valuation
    measures, levels = measure_names(config.levels), len(config.levels)
    places = [place for place, name in enumerate(measures) if wanted is None or name in wanted]
    shares = np.full((found.values.size, len(measures)), np.nan)
    if places:
        of_var = tuple(config.levels[place] for place in places if place < levels)
        shares[:, places] = scenarios.shares(
            of_var, tuple(config.levels[place - levels] for place in places[len(of_var) :])
        )
    money = books.settings.base if books.names_currency else ""
    risks = []
    for number, case in enumerate(cases):
        rows, legs = holdings.rows_of(number), slice(int(found.starts[number]), int(found.starts[number + 1]))
        risks.append(
            BookRisk(
                pipeline=books.output_name(case.name),
                book=case.name,
                origin=books.origin,
                as_of=max((book.as_of for _, book in case.parts), default=NEVER),
                is_restated=case.is_restated,
                units=PERCENT if any(book.in_weights for _, book in case.parts) else money,
                horizons=config.horizons,
                measures=measures,
                figures=figures[number],
                parts=[(name, book.rows) for name, book in case.parts],
                legs=found.legs[:, legs],
                assets=holdings.assets[rows],
                values=found.values[rows],
                shares=shares[rows],
                is_priced=found.is_priced[rows],
                is_stale=found.is_stale[rows],
                is_proxied=found.is_proxied[rows],
            )
        )
    return risks
