"""Joins a positions file to the prices of a replay, and refuses a book that they cannot value."""

import heapq
from collections.abc import Iterable, Iterator

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.positions.reader import PositionsFile, PositionsLike, read_positions
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import OF_CHANGES, OF_PRICES, WARNING, sentences
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import DAY, Period
from tickcast.engine.events import Data, arrival
from tickcast.engine.positions import Positions
from tickcast.engine.risk.books.currencies import major_unit, route
from tickcast.engine.risk.books.holdings import CASH
from tickcast.engine.risk.books.settings import BookSettings

_KINDS = (*OF_PRICES, *OF_CHANGES)
_SLOW = 4.0  # periods between prices, on average; weekends and holidays give less


def read_for(source: DataSource, given: PositionsLike, known: Iterable[str] = ()) -> PositionsFile:
    """With each series spelt as the prices spell it. `known` are those of earlier prices."""
    earlier = set(known)
    return read_positions(given, source.options, lambda name: name if name in earlier else source.find(name))


def at_time(events: Iterable[Positions], time: int) -> list[Positions]:
    return [Positions(one.rows, time, one.book, is_trade=one.is_trade, is_sole=one.is_sole) for one in events]


def with_positions(prices: Iterable[Data], positions: Iterable[Positions]) -> Iterator[Data]:
    """A date's positions come before its prices, which may close its period."""
    return iter(heapq.merge(positions, prices, key=arrival))


def to_feed(
    path: str, source: DataSource | None, options: ReadOptions, start: int, now: int
) -> tuple[list[Positions], list[str]]:
    """What `tickcast feed` sends from `start` on, and notes. Each book's last positions before then are sent too."""
    file = read_for(source, path) if source else read_positions(path, options)
    if not file.is_dated:
        times = (arrival(event) for event in source.events()) if source else ()
        return at_time(file.events, next((time for time in times if time >= start), now)), file.notes
    standing = {one.book: one for one in file.events if one.time < start}
    return [*at_time(standing.values(), start), *(one for one in file.events if one.time >= start)], file.notes


def require_prices(events: Iterable[Positions], series: Iterable[str], settings: BookSettings) -> set[str]:
    """Returns the series that the positions need, exchange rates among them."""
    present = set(series)
    held = dict.fromkeys((row.series, row.currency) for one in events for row in one.rows if row.amount)
    names = list(dict.fromkeys(name for name, _ in held))
    if absent := [name for name in names if name not in present and name.casefold() != CASH]:
        count = "a position" if len(absent) == 1 else f"{len(absent):,} positions"
        raise TickcastError(
            f"The prices have no series for {count}: {listed(absent)}. {suggestion(absent[0], present)} "
            "Add the prices, or take out the rows."
        )
    needed = present & set(names)
    for currency in dict.fromkeys(currency for _, currency in held if currency):
        code, base = major_unit(currency)[0], settings.base
        if (legs := route(code, base, settings.rates, present)) is None:
            holders = listed(name for name, own in held if own == currency)
            raise TickcastError(
                f"The prices have no exchange rate between {code} and {base}, which is needed for {holders}. Add a "
                f'series named {code}{base} or {base}{code}; or name yours, as by --set clock.rates.SERIES="{code}/'
                f'{base}" for the price of one {code} in {base}; or set clock.base_currency.'
            )
        needed.update(leg.series for leg in legs)
    return needed


def price_warnings(source: DataSource, needed: set[str], absolute: set[str], period: Period, end: int) -> list[str]:
    """On the `needed` series, some held by `absolute` change. It refuses prices that do not suit the period."""
    length = period.length or 30 * DAY * period.months
    gaps = {name: source.spacings[name].mean_gap / length for name in sorted(needed) if name in source.spacings}
    if faster := [name for name, gap in gaps.items() if gap < 0.5]:
        raise TickcastError(
            f"There are several prices in one period for {listed(faster)}. A book is valued at each period's close: "
            "give closing prices, or set clock.period to the prices' own step."
        )
    slower = [name for name, gap in gaps.items() if gap > _SLOW and period.length >= DAY]
    if slower and len(slower) == len(gaps):
        days = min(gaps.values()) * length / DAY
        raise TickcastError(
            f"The prices come about every {days:.0f} days, so the horizons would be longer than they are named. Give "
            "daily prices, or name their step, as by --set clock.period=1w or 1mo."
        )
    found = [one for one in source.suspicions(needed & set(source.series)) if one.time < end]
    texts = sentences(one for one in found if one.kind in (OF_CHANGES if one.series in absolute else _KINDS))
    if slower:
        texts.append(
            f"some prices come less often than the clock ticks, so their risk is spread thin: {listed(slower)}."
        )
    return [WARNING + text.replace(" If it is no price, set transform=none.", "") for text in texts]
