"""Who holds what: the books, and the changes to them that wait for their period to close."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tickcast.engine.base.counts import Counts
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.base.times import NEVER
from tickcast.engine.positions import Position, Positions, after_trade

MAIN = "main"  # the name of a book that was given none


@dataclass(frozen=True, slots=True)
class Book:
    """`is_plain` says that its results do not carry its name. The other numbers are those of periods."""

    rows: tuple[Position, ...]
    is_plain: bool
    replaced_in: int = NEVER
    changed_in: int = NEVER
    as_of: int = NEVER  # the time of the last change

    @property
    def in_weights(self) -> bool:
        return bool(self.rows) and self.rows[0].measure == "weight"

    def after(self, change: Positions, period: int) -> "Book | str":
        """The book after a change, or else the cause for which it is skipped."""
        if period < (self.replaced_in if change.is_trade else self.changed_in):
            return "superseded_positions"
        book = replace(self, changed_in=max(period, self.changed_in), as_of=max(change.time, self.as_of))
        if not change.is_trade:
            return replace(book, rows=change.rows, replaced_in=period)
        if self.rows and change.rows and self.in_weights != (change.rows[0].measure == "weight"):
            return "mixed_measures"
        return replace(book, rows=tuple(after_trade(self.rows, change.rows)))


@dataclass(slots=True)
class _Step:
    period: int
    change: Positions
    book: Book | None  # after the change


class Ledger(Stateful):
    """`closed` holds each book as it was at the last close, and `latest` after every change that has come.

    Changes take effect by their periods, and within one period in the order in which they came.
    """

    def __init__(self, max_books: int, counts: Counts) -> None:
        self.max_books, self.counts = max_books, counts
        self.closed: dict[str, Book] = {}
        self.latest: dict[str, Book] = {}
        self._open: dict[str, list[_Step]] = {}  # by book, in order of their periods

    def name_of(self, book: str) -> str:
        """Positions that name no book belong to the plain one."""
        first = next(iter(self.latest), MAIN)
        return book or (first if first in self.latest and self.latest[first].is_plain else MAIN)

    def accept(self, change: Positions, period: int) -> str | None:
        """Returns the book's name, or None if the change is skipped."""
        name = self.name_of(change.book)
        if name not in self.latest and len(self.latest) >= self.max_books:
            self.counts.add("too_many_books", name)
            return None
        steps = self._open.get(name, [])
        place = bisect_right(steps, period, key=lambda step: step.period)
        if isinstance(book := self._before(name, steps, place, change).after(change, period), str):
            self.counts.add(book, name)
            return None
        later, steps[place:] = steps[place:], [_Step(period, change, book)]
        self._open[name], self.latest[name] = steps, book
        if place and steps[place - 1].period == period:
            steps[place - 1].book = None  # only a period's last is read again
        for step in later:
            self.accept(step.change, step.period)
        return name

    def _before(self, name: str, steps: list[_Step], place: int, change: Positions) -> Book:
        if book := steps[place - 1].book if place else self.closed.get(name):
            return book
        if name in self.latest:
            return Book((), self.latest[name].is_plain)
        return Book((), not self.latest and (change.is_sole or not change.book))

    def close(self, period: int) -> bool:
        """Puts the changes up to a period into effect, and says whether there were any."""
        due = [name for name, steps in self._open.items() if steps[0].period <= period]
        for name in sorted(due):
            steps = self._open[name]
            while steps and steps[0].period <= period:
                if book := steps.pop(0).book:
                    self.closed[name] = book
            if not steps:
                del self._open[name]
        return bool(due)

    def state(self) -> State:
        return {
            "closed": {name: _book_state(book) for name, book in self.closed.items()},
            "plain": {name: book.is_plain for name, book in self.latest.items()},
            "open": [
                [name, step.period, step.change.time, step.change.is_trade, _columns(step.change.rows)]
                for name, steps in self._open.items()
                for step in steps
            ],
        }

    def restore(self, state: State) -> None:
        self.closed = {name: Book(_rows(columns), *rest) for name, (columns, *rest) in state["closed"].items()}
        self.latest = {name: self.closed.get(name, Book((), is_plain)) for name, is_plain in state["plain"].items()}
        self._open = {}
        for name, period, time, is_trade, columns in state["open"]:
            self.accept(Positions(_rows(columns), time, name, is_trade=is_trade), period)


def _book_state(book: Book) -> list[object]:
    return [_columns(book.rows), book.is_plain, book.replaced_in, book.changed_in, book.as_of]


def _columns(rows: Iterable[Position]) -> list[list[object]]:
    return list(map(list, zip(*rows, strict=True)))


def _rows(columns: list[list[object]]) -> tuple[Position, ...]:
    return tuple(map(Position._make, zip(*columns, strict=True)))
