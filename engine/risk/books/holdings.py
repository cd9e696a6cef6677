"""Books as arrays: each row's risk factors, the net legs that they add up to, and their worth at the latest prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.positions import Position
from tickcast.engine.risk.books.currencies import major_unit
from tickcast.engine.risk.books.factors import FIXED, HALT, UNKNOWN, YEAR, Factors

CASH = "cash"
_ASSET, _RATE, _AMOUNT, _MEASURE = range(4)
_QUANTITY, _VALUE, _WEIGHT = range(3)
_ROUNDING = 1e-12  # of a leg's gross size: a smaller net one is zero
_SHORT_HISTORY = 0.9  # of a year, or of the book's scenarios if they are fewer


def resolve(rows: Sequence[Position], factors: Factors) -> Floats:
    """(4, rows): each position's two factors, its amount times its multiplier, and its measure."""
    rates = {currency: factors.currency(currency) for currency in dict.fromkeys(row.currency for row in rows)}
    units = {currency: major_unit(currency)[1] if currency else 1.0 for currency in rates}
    table = []
    for series, amount, measure, currency, multiplier, _, change in rows:
        asset = factors.asset(series, change == "absolute")
        if asset == UNKNOWN and series.casefold() == CASH:
            asset = FIXED
        if measure == "quantity":
            table.append((asset, rates[currency], amount * (multiplier or 1.0) * units[currency], _QUANTITY))
        elif measure == "value":
            table.append((asset, rates[currency], amount * units[currency], _VALUE))
        else:
            table.append((asset, rates[currency], 100.0 * amount, _WEIGHT))
    return np.array(table, float).reshape(-1, 4).T


def is_resolved(resolved: Floats) -> bool:
    return bool((resolved[:_AMOUNT] != UNKNOWN).all())


class Held(NamedTuple):
    """What is needed to find the P&L since a close: each leg's book, factors and units, and the factors' prices."""

    owners: NDArray[np.int32]
    assets: NDArray[np.int32]
    rates: NDArray[np.int32]
    units: Floats
    prices: Floats

    def profit(self, factors: Factors, books: int) -> tuple[Floats, Floats]:
        """(books,) each: the P&L at the factors' present prices, and the gross move of `layouts.books`."""
        then, now, rate = self.prices[self.assets], factors.prices[self.assets], factors.prices[self.rates]
        funding = np.where(factors.is_absolute[self.assets], 0.0, then * (rate - self.prices[self.rates]))
        moves = (now - then) * rate + funding
        gross = abs(self.units) * (abs(moves) - at.FALLS * moves)
        return _sums(self.owners, self.units * moves, books), _sums(self.owners, gross, books)


@dataclass(slots=True)
class Valuation:
    """`legs` and `starts` follow `layouts.books`. `days` (books,) is how far back each book's scenarios go.

    The other arrays have an entry for each row. A row that is not priced has the value 0, and is left out of the legs.
    """

    legs: Floats
    starts: Floats
    days: Floats
    held: Held
    values: Floats
    is_priced: Bools
    is_stale: Bools
    is_proxied: Bools


class Holdings:
    """From each book's `resolve`. Row i belongs to the book `owners[i]` and to the leg `legs[i]`."""

    def __init__(self, books: Sequence[Floats]) -> None:
        table = np.concatenate([np.empty((4, 0)), *books], axis=1)
        sizes = [book.shape[1] for book in books]
        self.count, self.ends = len(books), np.cumsum(sizes, dtype=np.int64)
        self.owners: Ints = np.arange(self.count).repeat(sizes)
        self.is_known = (table[_ASSET] != UNKNOWN) & (table[_RATE] != UNKNOWN)
        self.assets, self.rates = np.where(self.is_known, table[:_AMOUNT], FIXED).astype(np.int64)
        self.amounts, self.measures = table[_AMOUNT], table[_MEASURE]
        span = int(max(self.assets.max(initial=0), self.rates.max(initial=0))) + 1
        keys = (self.owners * span + self.assets) * span + self.rates
        _, firsts, self.legs = np.unique(keys, return_index=True, return_inverse=True)
        self._of_legs = [one[firsts].astype(np.int32) for one in (self.owners, self.assets, self.rates)]
        self._starts = self._of_legs[0].searchsorted(np.arange(self.count + 1)).astype(float)

    def rows_of(self, book: int) -> slice:
        return slice(int(self.ends[book - 1]) if book else 0, int(self.ends[book]))

    def shares(self, values: Floats, chosen: Bools) -> Floats:
        """(books,): the chosen rows' share of the gross value."""
        gross = abs(values)
        return _sums(self.owners, gross * chosen, self.count) / (_sums(self.owners, gross, self.count) + 1e-300)

    def value(self, factors: Factors) -> Valuation:
        is_priced = np.where(factors.is_absolute, factors.prices == factors.prices, factors.prices > 0.0)
        prices = np.where(factors.prices == factors.prices, factors.prices, 0.0)
        per_unit = np.where(factors.is_absolute, 1.0, prices)
        price, rate, has_rate = prices[self.assets], prices[self.rates], self.is_known & is_priced[self.rates]
        priced = has_rate & is_priced[self.assets]
        # A quantity's P&L is known even from a price below zero, though no return can be taken from there.
        counted = priced | (has_rate & (self.measures == _QUANTITY) & (factors.born[self.assets] >= 0))
        cost = np.where(self.measures == _QUANTITY, 1.0, np.where(self.measures == _VALUE, price, price * rate))
        units = np.where(counted, self.amounts / np.where(counted, cost, 1.0), 0.0)
        owners, assets, rates = self._of_legs
        net = _sums(self.legs, units, owners.size)
        net[abs(net) <= _ROUNDING * _sums(self.legs, abs(units), owners.size)] = 0.0
        legs = np.empty((at.LEG_ROWS, owners.size))
        legs[at.ASSET], legs[at.RATE], legs[at.FUNDED] = assets, rates, ~factors.is_absolute[assets]
        legs[at.EXPOSURE] = net * per_unit[assets] * prices[rates] * is_priced[assets]
        ages = np.where(factors.born < 0, 0, factors.ticks - 1 - factors.born)
        days = self._days(ages, np.where(assets == FIXED, rates, assets), legs[at.EXPOSURE] != 0.0, factors)
        ages[FIXED] = factors.window
        is_short = (
            np.minimum(ages[self.assets], ages[self.rates]) < _SHORT_HISTORY * np.minimum(days, YEAR)[self.owners]
        )
        is_stale, is_halted = (factors.idle > 0) | (factors.unmoved >= HALT), factors.is_halted
        held = net != 0.0
        return Valuation(
            legs,
            self._starts,
            days,
            Held(owners[held], assets[held], rates[held], net[held], factors.prices.copy()),
            units * per_unit[self.assets] * rate * priced,
            priced | (self.amounts == 0.0),
            priced & (is_stale[self.assets] | is_stale[self.rates]),
            priced & (is_short | is_halted[self.assets] | is_halted[self.rates]),
        )

    def _days(self, ages: Ints, drivers: NDArray[np.int32], is_held: Bools, factors: Factors) -> Floats:
        """Once any of a book's assets has a year of its own, the days before all their listings are left out."""
        oldest = np.zeros(self.count, np.int64)
        np.maximum.at(oldest, self._of_legs[0], ages[drivers] * is_held)
        return np.minimum(np.where(oldest >= YEAR, oldest, factors.ticks - 1), factors.window).astype(float)


def _sums(places: NDArray[np.integer], values: Floats, size: int) -> Floats:
    return np.bincount(places, values, size).astype(float, copy=False)
