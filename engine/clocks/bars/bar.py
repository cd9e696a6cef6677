"""One instrument's bar while it forms, and the filter that guards it."""

import math
from dataclasses import dataclass
from math import inf, nan

from tickcast.engine.base.times import NEVER

FIELDS = ("open", "high", "low", "volume")  # may come with a price
MEASURES = (*FIELDS, "rv", "bv", "range")
PRICE = "close"

Quote = dict[str, float]  # a trade or a shorter bar: its PRICE and any of the FIELDS

_PARKINSON = 1.0 / (4.0 * math.log(2.0))
_USUAL_MOVES = 15.0
_MOVE_MEMORY = 0.98


@dataclass(slots=True)
class Bar:
    """With r_i the log returns from a session's first price to the last of each sampling interval that has one,

        rv = sum r_i^2,   bv = pi/2 sum |r_i| |r_i-1|,   range = log(high / low)^2 / (4 log 2).

    No return spans two sessions.
    """

    open: float = nan
    high: float = -inf
    low: float = inf
    close: float = nan
    volume: float = nan
    first_time: int = -NEVER
    last_time: int = NEVER
    session: int = NEVER
    interval: int = NEVER
    anchor: float = nan  # the price from which the current interval's return runs
    last_size: float = 0.0  # |r| of the interval before
    squares: float = 0.0
    products: float = 0.0

    def add(self, quote: Quote, time: int, session: int, interval: int) -> None:
        """One that is older than the newest leaves the close and the returns as they are."""
        for field, value in quote.items():
            if field == "volume":
                self.volume = value if self.volume != self.volume else self.volume + value
            else:
                self.high, self.low = max(self.high, value), min(self.low, value)
        first = quote.get("open", quote.get(PRICE))
        if first is None:
            return
        if time < self.first_time:
            self.open, self.first_time = first, time
        if time < self.last_time:
            return
        if (session, interval) != (self.session, self.interval):
            self.squares, self.products, self.last_size = self._sums()
            self.anchor, self.interval = self.close, interval
            if session != self.session:
                self.anchor, self.session, self.last_size = first, session, 0.0
        self.close, self.last_time = quote.get(PRICE, first), time

    def add_next_price(self, price: float, time: int) -> None:
        """As `add`, for a price that is the newest, and in the current interval."""
        if price > self.high:
            self.high = price
        if price < self.low:
            self.low = price
        self.close, self.last_time = price, time

    def measure(self, name: str) -> float:
        if name == "range":
            return _PARKINSON * math.log(self.high / self.low) ** 2 if self.low > 0.0 else nan
        if name in ("rv", "bv"):
            squares, products, _ = self._sums()
            return (squares if name == "rv" else 0.5 * math.pi * products) if self.low > 0.0 else nan
        return float(getattr(self, name))

    def _sums(self) -> tuple[float, float, float]:
        """With the current interval's return taken in; and its size."""
        size = abs(math.log(self.close) - math.log(self.anchor)) if self.close > 0.0 and self.anchor > 0.0 else 0.0
        return self.squares + size * size, self.products + size * self.last_size, size


@dataclass(slots=True)
class PrintFilter:
    """Drops a price that is far from the last good one, unless the one before it was dropped and is near it.

    So a true jump is taken one print late. Prices are kept as logs.
    """

    session: int = NEVER
    last: float = nan
    doubted: float = nan
    usual_move: float = 0.0

    def clean(self, quote: Quote, session: int, min_move: float) -> Quote:
        """The quote without its bad prices; nothing at all if its own price is one."""
        if session != self.session:  # the night may have moved the price any distance
            self.session, self.last, self.doubted = session, nan, nan
        limit, before = max(min_move, _USUAL_MOVES * self.usual_move), self.last
        if PRICE in quote and not self._admit(quote[PRICE], limit):
            return {}
        low, high = (min(self.last, before) - limit, max(self.last, before) + limit)
        return {
            field: value
            for field, value in quote.items()
            if field == "volume" or (value > 0.0 and not (math.log(value) < low or math.log(value) > high))
        }

    def _admit(self, price: float, limit: float) -> bool:
        if price <= 0.0:
            return False
        level = math.log(price)
        move = abs(level - self.last)
        confirms = (level - self.last) * (self.doubted - self.last) > 0.0 and abs(level - self.doubted) < move
        if move > limit and not confirms:
            self.doubted = level
            return False
        if move == move:
            self.usual_move += (1.0 - _MOVE_MEMORY) * (min(move, limit) - self.usual_move)
        self.last, self.doubted = level, nan
        return True
