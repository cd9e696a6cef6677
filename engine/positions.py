"""Positions as an input: the whole of a book, or a trade in it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import TimeLike, to_time

MEASURES = ("quantity", "value", "weight")
CHANGES = ("relative", "absolute")
TOTAL = "total"  # the name of the sum of all books
PLAIN = "P&L"  # the target of a book whose results carry no name
MAX_AMOUNT = 1e30


class Position(NamedTuple):
    """One holding. In a trade, what is left as None is taken from the position that it adds to.

    Attributes
    ----------
    series : str
        The instrument, as the price data names it.
    amount : float
        Negative for a short.
    measure : {"quantity", "value", "weight"}
        A quantity is revalued at each price. A value, which is in the position's currency, is held constant, and so
        is a weight, which is a fraction of the book.
    currency : str, optional
        That of the price. By default, the base currency.
    multiplier : float, optional
        The money that one unit of quantity makes when the price rises by one. By default 1.
    group : str, optional
        A sector or a desk.
    change : {"relative", "absolute"}, optional
        Whether the price moves by returns, the default, or by differences, as a yield does.

    Examples
    --------
    >>> Position("ES", -3, multiplier=50).measure
    'quantity'
    """

    series: str
    amount: float
    measure: str = "quantity"
    currency: str | None = None
    multiplier: float | None = None
    group: str | None = None
    change: str | None = None

    def fault(self) -> str | None:
        """Why this cannot be held, if it cannot."""
        if self.measure not in MEASURES:
            return f"its measure must be one of {', '.join(MEASURES)}"
        if not abs(self.amount) < MAX_AMOUNT:
            return f"its {self.measure} must be a finite number"
        if self.multiplier is not None and not 0.0 < self.multiplier < MAX_AMOUNT:
            return "its multiplier must be a positive number. Give a short a negative quantity"
        if self.change is not None and self.change not in CHANGES:
            return f"its change must be {' or '.join(CHANGES)}, not '{self.change}'"
        if self.change == "absolute" and self.measure != "quantity":
            return (
                f"an absolute change needs a quantity, not a {self.measure}. "
                "Give the money that it makes when the series rises by one"
            )
        return None


@dataclass(slots=True, init=False)
class Positions:
    """What a book holds from `time` on; or, as a trade, what is added to it then.

    Parameters
    ----------
    rows : iterable of Position
        None at all empties the book.
    time : str, date, datetime or int
        The positions count for the forecast made at the close of the period that holds this time.
    book : str, optional
        Its name, where there are several.
    is_trade : bool, optional
        Whether the rows are added to the book, in place of replacing it.
    known_at : str, date, datetime or int, optional
        When they became known, if that was later.
    is_sole : bool, optional
        Says that a named book is the only one, so that its results need not carry its name.

    Examples
    --------
    >>> Positions([Position("AAPL", 100), Position("MSFT", -50)], "2024-03-01").series
    ('AAPL', 'MSFT')
    """

    rows: tuple[Position, ...]
    time: int
    book: str
    is_trade: bool
    known_at: int | None
    is_sole: bool

    def __init__(
        self,
        rows: Iterable[Position],
        time: TimeLike,
        book: str = "",
        *,
        is_trade: bool = False,
        known_at: TimeLike | None = None,
        is_sole: bool = False,
    ) -> None:
        self.rows, self.time, self.book = tuple(rows), to_time(time), book
        self.is_trade, self.is_sole = is_trade, is_sole
        self.known_at = None if known_at is None else to_time(known_at)
        if book.casefold() == TOTAL or book == PLAIN:
            raise TickcastError(f"No book can be named '{book}', which the results use themselves.")
        for row in self.rows:
            if fault := row.fault():
                raise TickcastError(f"The position in '{row.series}': {fault}.")
        if len({row.measure == "weight" for row in self.rows}) > 1:
            raise TickcastError(
                "A book cannot mix weights with quantities or values, as weights have no size in money."
            )

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(row.series for row in self.rows)


def after_trade(held: Iterable[Position], trade: Iterable[Position]) -> list[Position]:
    """Each row of the trade adds to the first position that agrees with all that it states, or else opens one.

    A position that a trade closes is removed.
    """
    rows: list[Position | None] = list(held)
    places: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        places.setdefault(row.series if row else "", []).append(place)
    for new in trade:
        alike = [(place, row) for place in places.get(new.series, ()) if (row := rows[place])]
        for place, old in alike:
            if _agrees(old, new):
                amount = old.amount + new.amount
                is_closed = math.isclose(old.amount, -new.amount, rel_tol=1e-12)
                rows[place] = None if is_closed else old._replace(amount=amount)
                break
        else:
            if alike:  # the same instrument, in another group or measure
                old = alike[0][1]
                change = new.change or (old.change if new.measure == "quantity" else None)
                multiplier = new.multiplier or old.multiplier
                new = new._replace(currency=new.currency or old.currency, multiplier=multiplier, change=change)
            places.setdefault(new.series, []).append(len(rows))
            rows.append(new)
    return [row for row in rows if row]


def _agrees(old: Position, new: Position) -> bool:
    return (
        new.measure == old.measure
        and new.currency in (None, old.currency)
        and new.multiplier in (None, old.multiplier or 1.0)
        and new.group in (None, old.group)
        and new.change in (None, old.change or "relative")
    )
