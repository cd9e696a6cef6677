"""The risk of books after a proposed trade."""

import pandas as pd

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.positions.reader import PositionsLike, read_positions
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.positions import Position, Positions
from tickcast.engine.risk.books import measuring
from tickcast.engine.risk.books.books import Books
from tickcast.replay.books.tables import what_if_table


def what_if(
    books: Books, trade: "PositionsLike | Positions", book: str = "", options: ReadOptions | None = None
) -> pd.DataFrame:
    """A mapping from series to amounts is in the measure in which the book holds each, or else in that of the book."""
    ledger, series = books.ledger, books.factors.series
    if not ledger.latest or not series:
        raise TickcastError("A what-if needs a book, and prices to value it. Give the positions and the prices first.")
    if isinstance(trade, Positions):
        trades = [trade]
    else:
        spelt = {name.casefold(): name for name in series} | dict(zip(series, series, strict=True))
        file = read_positions(
            trade, options or ReadOptions(), lambda name: spelt.get(name) or spelt.get(name.casefold())
        )
        trades = file.events
    trades = [Positions(one.rows, 0, _name(books, one.book or book), is_trade=True) for one in trades]
    if isinstance(trade, dict):
        trades = [_in_own_measure(books, one) for one in trades]
    after = measuring.after_trades(books, trades)
    traded = {row.series for one in trades for row in one.rows}
    for risk in after:
        if unpriced := [name for name in risk.series_of(~risk.is_priced) if name in traded]:
            hint = "" if unpriced[0] in series else f" {suggestion(unpriced[0], series)}"
            raise TickcastError(f"The trade has no price, or no exchange rate, for {listed(unpriced)}.{hint}")
    return what_if_table(measuring.latest(books, [risk.book for risk in after], ()), after)


def _name(books: Books, given: str) -> str:
    """A book may also be named as the outputs name it, and the only one need not be named."""
    names = list(books.ledger.latest)
    if not given and len(names) == 1:
        return names[0]
    return given if given in names else next((name for name in names if books.output_name(name) == given), given)


def _in_own_measure(books: Books, trade: Positions) -> Positions:
    book = books.ledger.latest.get(books.ledger.name_of(trade.book))
    held = book.rows if book else ()
    measures, usual = {row.series: row.measure for row in reversed(held)}, {row.measure for row in held}
    default = usual.pop() if len(usual) == 1 else "quantity"
    rows = [Position(row.series, row.amount, measures.get(row.series, default)) for row in trade.rows]
    return Positions(rows, 0, trade.book, is_trade=True)
