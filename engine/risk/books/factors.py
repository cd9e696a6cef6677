"""The risk factors: each one's price, its past changes and its volatility.

Every series in the data is a factor that moves by returns, held or not, so that a trade in it has its history at once.
A currency, and a series that moves by differences, become factors when a position first needs them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.base.times import NEVER
from tickcast.engine.risk.books import proxy
from tickcast.engine.risk.books.currencies import Leg, major_unit, route
from tickcast.engine.risk.books.settings import BookSettings
from tickcast.engine.risk.books.volatilities import Volatilities

FIXED, UNKNOWN = 0, -1  # the factor that never moves; and in place of one that the data lacks
HALT = 10  # ticks without a price, after which the proxy stands in
YEAR = 250
_ABSOLUTE, _CURRENCY = " (absolute)", " (currency)"
_MAX_RETURN = 1e6
_FILLS = {"prices": np.nan, "bases": np.nan, "is_absolute": False, "idle": 0, "unmoved": 0, "born": -1}


class Factors(Stateful):
    """Each array has an entry for each factor.

    `prices` holds the last price that came, and `bases` the last from which a change can be taken. `idle` counts the
    ticks since then, and `unmoved` those since it changed. `born` is the tick of the first. `levels` is a ring of the
    prices as they came, at the `times`. `derived` lists the factors that are a product of powers of series.
    """

    state_fields = ("ticks", "derived", "levels", "times", "volatilities", "proxy", *_FILLS)
    device_fields = ("history",)

    def __init__(self, settings: BookSettings, device: Device) -> None:
        self.settings, self.device, self.window = settings, device, settings.window
        self.kernels = device.kernels("books")
        self.ticks = 0
        self.derived: dict[int, list[list[int]]] = {}
        self.volatilities, self.proxy = Volatilities(settings, device), proxy.Proxy(self.window)
        self.prices, self.bases, self.is_absolute = np.empty(0), np.empty(0), np.empty(0, bool)
        self.idle, self.unmoved, self.born = (np.empty(0, np.int64) for _ in range(3))
        self.levels = np.empty((0, self.window + 1))
        self.times = np.full(self.window + 1, NEVER)
        self.history: DeviceArray = device.zeros((1, 2, self.window))
        self.index: dict[str, int] = {}
        self.volatilities.add([""])
        self._make_room()
        self.prices[FIXED] = 1.0

    @property
    def names(self) -> list[str]:
        return self.volatilities.names

    @property
    def series(self) -> list[str]:
        return [name for place, name in enumerate(self.names) if place and place not in self.derived]

    @property
    def sds(self) -> Floats:
        """The volatility forecasts. A halted factor's is at least the proxy's."""
        return np.maximum(self.volatilities.sds, self.is_halted * self._priors())

    @property
    def is_halted(self) -> Bools:
        return self.idle >= HALT

    def asset(self, series: str, is_absolute: bool) -> int:
        """The factor of a series, or UNKNOWN."""
        if not is_absolute or series not in self.index:
            return self.index.get(series, UNKNOWN)
        return self.index.get(series + _ABSOLUTE) or self._derive(series + _ABSOLUTE, [Leg(series, 1)], True)

    def currency(self, currency: str | None) -> int:
        """The factor that is a currency's price in the base currency, or UNKNOWN."""
        code = major_unit(currency)[0] if currency else self.settings.base
        if code == self.settings.base:
            return FIXED
        if code + _CURRENCY in self.index:
            return self.index[code + _CURRENCY]
        legs = route(code, self.settings.base, self.settings.rates, self.series)
        return self._derive(code + _CURRENCY, legs, False) if legs else UNKNOWN

    def has(self, series: str, is_absolute: bool, currency: str | None) -> bool:
        """Whether `asset` and `currency` can answer without adding a factor."""
        code = major_unit(currency)[0] if currency else self.settings.base
        has_currency = code == self.settings.base or code + _CURRENCY in self.index
        return has_currency and (not is_absolute or series + _ABSOLUTE in self.index)

    def update(self, values: Mapping[str, float], time: int) -> None:
        """Moves on by one tick, with the prices that came."""
        if not values.keys() <= self.index.keys():
            self.volatilities.add(sorted(values.keys() - self.index.keys()))  # the order of arrival must not matter
            self._make_room()
        tick, came = self.ticks, np.full(self.prices.size, np.nan)
        came[[self.index[name] for name in values]] = list(values.values())
        is_usable = came > 0.0
        for place, sources in self.derived.items():
            if self.is_absolute[place]:
                came[place] = came[sources[0][0]]
            elif any(is_usable[source] for source, _ in sources):
                latest = [(came if is_usable[source] else self.bases)[source] ** power for source, power in sources]
                came[place] = np.prod(latest)
        usable = np.where(self.is_absolute | (came > 0.0), came, np.nan)
        changes, is_usable = _changes(self.bases, usable, self.is_absolute), usable == usable
        self.levels[: came.size, tick % (self.window + 1)], self.times[tick % (self.window + 1)] = came, time
        self.prices, self.bases = np.where(came == came, came, self.prices), np.where(is_usable, usable, self.bases)
        self.idle = np.where(is_usable | (self.born < 0), 0, self.idle + 1)
        self.unmoved = np.where(changes == 0.0, self.unmoved + 1, np.where(is_usable, 0, self.unmoved))
        is_new = is_usable & (self.born < 0)
        self.born[is_new] = tick
        self._record(changes)
        self.ticks += 1
        counts = self.volatilities.counts
        has_learnt = (changes == changes) & ((counts == self.settings.minimum) | (counts == YEAR))
        for place in np.flatnonzero((is_new | has_learnt) & (self.born > 0)).tolist():
            self._fill_before_birth(place)

    def settle(self) -> None:
        self.volatilities.settle()

    def copy(self) -> "Factors":
        copy = Factors(self.settings, self.device)
        copy.restore(self.state())
        return copy

    def restore(self, state: State) -> None:
        super().restore(state)
        self.index = {name: place for place, name in enumerate(self.names) if place}

    def _record(self, changes: Floats) -> None:
        shocks = self.volatilities.update(changes, self._priors())
        moves = np.array([np.where(changes == changes, changes, 0.0), shocks])
        is_series = self.born >= 0
        is_series[list(self.derived)] = False
        moved, halted = is_series & (changes == changes), np.flatnonzero(self.is_halted)
        trading = int((is_series & ~self.is_halted).sum())
        self.proxy.update(self.ticks, shocks[moved], self.volatilities.sds[moved], trading)
        if halted.size:
            keys = np.array([proxy.key_of(self.names[place]) for place in halted.tolist()])
            moves[:, halted] = self.proxy.moves(keys, self.ticks, proxy.MULTIPLE * self._units()[halted])
        self.kernels.record(self.history, self.ticks % self.window, moves.T)

    def _units(self) -> Floats:
        """The change that a return of 1 would be."""
        return np.where(self.is_absolute, abs(self.bases), 1.0)

    def _priors(self) -> Floats:
        """The proxy's volatility. There is none while all series are new."""
        is_known = (self.born >= 0) & (self.ticks >= self.settings.minimum)
        return np.where(is_known, proxy.MULTIPLE * self.proxy.latest_sd * self._units(), 0.0)

    def _fill_before_birth(self, place: int) -> None:
        ticks = np.arange(max(self.ticks - self.window, 0), self.ticks)
        before, since = ticks[ticks <= self.born[place]], ticks[ticks > self.born[place]]
        if before.size:
            moves = self.device.download(self.history[place])
            own = self.proxy.fitted(since, moves[:, since % self.window])
            if own is None or self.volatilities.counts[place] < self.settings.minimum:
                own = proxy.MULTIPLE * self._units()[place], proxy.CORRELATION
            moves[:, before % self.window] = self.proxy.moves(proxy.key_of(self.names[place]), before, *own)
            self.device.write(self.history[place], moves)

    def _derive(self, name: str, legs: Sequence[Leg], is_absolute: bool) -> int:
        """Adds a factor, and takes it through the prices that are still kept."""
        place, sources = len(self.names), [[self.index[leg.series], leg.power] for leg in legs]
        ticks = np.arange(max(self.ticks - self.window - 1, 0), self.ticks)
        came = self.levels[[source for source, _ in sources]][:, ticks % (self.window + 1)]
        came = came if is_absolute else np.where(came > 0.0, came, np.nan)
        latest = np.prod([_carried(row) ** leg.power for row, leg in zip(came, legs, strict=True)], axis=0)
        usable = np.where((came == came).any(axis=0), latest, np.nan)
        changes = _changes(np.append(np.nan, latest[:-1]), usable, is_absolute)
        own, moves = Volatilities(self.settings, CPU), np.zeros((2, self.window))
        own.add([name])
        for tick, change in zip(ticks.tolist(), changes[:, None], strict=True):
            moves[:, tick % self.window] = np.nan_to_num(change[0]), own.update(change, np.zeros(1))[0]
            own.settle()
        self.volatilities.adopt(own)
        self._make_room()
        self.derived[place], self.is_absolute[place] = sources, is_absolute
        self.device.write(self.history[place], moves)
        if (priced := ticks[usable == usable]).size:
            self.prices[place] = self.bases[place] = latest[-1]
            self.born[place], self.idle[place] = priced[0], ticks[-1] - priced[-1]
            if priced[0] > 0:
                self._fill_before_birth(place)
        return place

    def _make_room(self) -> None:
        """For the factors that `names` has gained."""
        had, count = self.prices.size, len(self.names)
        self.index.update({name: place for place, name in enumerate(self.names[had:], had) if place})
        for field, fill in _FILLS.items():
            setattr(self, field, np.pad(getattr(self, field), (0, count - had), constant_values=fill))
        if count > len(self.levels):
            extra = max(count - len(self.levels), len(self.levels) // 16)  # so that few listings copy every history
            self.levels = np.pad(self.levels, ((0, extra), (0, 0)), constant_values=np.nan)
            history = self.device.download(self.history)
            self.history = self.device.upload(np.pad(history, ((0, len(self.levels) - len(history)), (0, 0), (0, 0))))


def _changes(before: Floats, after: Floats, is_absolute: bool | Bools) -> Floats:
    return np.where(
        is_absolute, after - before, np.minimum(after / np.where(is_absolute, 1.0, before) - 1, _MAX_RETURN)
    )


def _carried(values: Floats) -> Floats:
    """Each NaN takes the last value before it."""
    return values[np.maximum.accumulate(np.where(values == values, np.arange(values.size), 0))]
