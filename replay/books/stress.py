"""Today's positions under past windows, under their worst year, and under the user's own shocks."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import DAY, NEVER, Period, to_iso, to_time
from tickcast.engine.columns import level_label
from tickcast.engine.events import Data, Frame, Observation
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.risk.books.factors import FIXED, YEAR, Factors
from tickcast.engine.risk.books.options import parse_shock

# From the close before the first day to the close of the last.
WINDOWS = {
    "Black Monday, 1987": (date(1987, 10, 14), date(1987, 10, 19)),
    "Russia and LTCM, 1998": (date(1998, 8, 17), date(1998, 10, 8)),
    "September 11, 2001": (date(2001, 9, 11), date(2001, 9, 21)),
    "Lehman's failure, 2008": (date(2008, 9, 15), date(2008, 10, 10)),
    "US downgrade, 2011": (date(2011, 7, 25), date(2011, 8, 8)),
    "Taper tantrum, 2013": (date(2013, 5, 22), date(2013, 6, 24)),
    "Swiss franc unpegged, 2015": (date(2015, 1, 15), date(2015, 1, 15)),
    "Yuan devalued, 2015": (date(2015, 8, 11), date(2015, 8, 25)),
    "Brexit vote, 2016": (date(2016, 6, 24), date(2016, 6, 27)),
    "Volatility spike, 2018": (date(2018, 2, 2), date(2018, 2, 8)),
    "Covid crash, 2020": (date(2020, 2, 20), date(2020, 3, 23)),
    "Rising rates, 2022": (date(2022, 1, 4), date(2022, 6, 16)),
}
WORST_YEAR = f"Worst {YEAR} days"
_MAX_PROXIED = 0.5  # of a book's gross value, on a day that is to count
_MIN_OVERLAP = 20

Row = dict[str, Any]


def _sources(factors: Factors, place: int) -> list[list[int]]:
    return factors.derived.get(place, [] if place == FIXED else [[place, 1]])


def price_table(events: Iterable[Data], factors: Factors, places: Ints, period: Period, last: int) -> pd.DataFrame:
    """The prices behind some factors, up to the period that starts at `last`, by each period's start.

    A resumed replay may be given only new prices. Those of the factors' own window come from the state.
    """
    sources = sorted({source for place in places.tolist() for source, _ in _sources(factors, place)})
    names = [factors.names[source] for source in sources]
    columns, end = {name: place for place, name in enumerate(names)}, period.end(period.number(last))
    rows: dict[int, Floats] = {}
    layout: tuple[str, ...] = ()
    places = np.empty(0, np.int64)
    for event in events:
        if isinstance(event, Frame | Observation) and event.time < end:
            own, values = (event.series, event.values) if isinstance(event, Frame) else ((event.series,), event.value)
            if own != layout:
                layout, places = own, np.array([columns.get(name, -1) for name in own])
            if (wanted := (places >= 0) & np.isfinite(values)).any():
                row = rows.setdefault(period.start(period.number(event.time)), np.full(len(names), np.nan))
                row[places[wanted]] = np.atleast_1d(values)[wanted]
    kept = factors.times != NEVER
    rows |= dict(zip(factors.times[kept].tolist(), factors.levels[sources][:, kept].T, strict=True))
    return pd.DataFrame(np.reshape(list(rows.values()), (len(rows), len(names))), list(rows), names).sort_index()


class History:
    """The changes (days, factors) of the factors `places`, over all of `prices`. They are NaN before a listing."""

    def __init__(self, factors: Factors, places: Ints, prices: pd.DataFrame) -> None:
        self.places, self.is_absolute = places, factors.is_absolute[places]
        self.times: Ints = prices.index.to_numpy(np.int64)
        raw, positive = prices.ffill(), prices.where(prices > 0.0).ffill()
        levels = np.ones((len(prices), places.size))
        for column, place in enumerate(places.tolist()):
            for source, power in _sources(factors, place):
                levels[:, column] *= (raw if self.is_absolute[column] else positive)[factors.names[source]] ** power
        self.changes = np.diff(levels, axis=0, prepend=np.nan)
        self.changes[1:] /= np.where(self.is_absolute, 1.0, levels[:-1])

    def rows(self, legs: Floats, windows: Mapping[str, tuple[date, date]], levels: tuple[float, ...]) -> Iterator[Row]:
        """For one book's legs. A window is left out unless the history covers most of the book throughout it."""
        legs = legs[:, legs[at.EXPOSURE] != 0.0]
        if not legs.size or not self.times.size:
            return
        columns, inverse = np.unique(self.places.searchsorted(legs[[at.ASSET, at.RATE]]), return_inverse=True)
        (assets, rates), own = inverse.reshape(2, -1), self.changes[:, columns]
        is_missing, gross = np.isnan(own), abs(legs[at.EXPOSURE])
        proxied = (is_missing[:, assets] | is_missing[:, rates]) @ gross / gross.sum()
        changes = _filled(own, np.isin(np.arange(columns.size), assets))
        for name, days in windows.items():
            first, last = map(to_time, days)
            inside = (self.times >= first) & (self.times < last + DAY)
            if inside.any() and self.times[-1] >= last and proxied[inside].max() <= _MAX_PROXIED:
                some = changes[inside]
                moves = np.where(self.is_absolute[columns], some.sum(axis=0), (1.0 + some).prod(axis=0) - 1.0)
                yield _row("window", name, self.times[inside], proxied[inside]) | {
                    "pnl": float(_profit(legs, moves[assets], moves[rates]))
                }
        daily = _profit(legs, changes[:, assets], changes[:, rates])
        kept = np.flatnonzero((proxied <= _MAX_PROXIED) & (daily != 0.0))
        if kept.size >= YEAR:
            year = kept[_worst_year(daily[kept])]
            found = _row("worst_period", WORST_YEAR, self.times[year], proxied[year])
            quantiles = dict(zip(map(level_label, levels), np.quantile(daily[year], levels).tolist(), strict=True))
            found |= {f"var_{label}": -quantile for label, quantile in quantiles.items()}
            yield found | {f"es_{label}": -daily[year][daily[year] <= q].mean() for label, q in quantiles.items()}


def expected_moves(factors: Factors, name: str, shocks: Mapping[str, str]) -> Floats:
    """(factors,): the shocked series' moves, and the others' regressions on them over the window."""
    given: dict[int, float] = {}
    exact: dict[int, float] = {}
    for series, text in shocks.items():
        if series not in factors.index:
            hint = suggestion(series, factors.series)
            raise TickcastError(f"books.shocks.{name}: the data has no series '{series}'. {hint}")
        (size, in_points), place = parse_shock(text), factors.index[series]
        level = float(factors.prices[place])
        if level > 0.0:
            exact[place] = size / level if in_points else size
        if in_points or factors.has(series, True, None):
            place = factors.asset(series, True)
            exact[place] = size if in_points else size * abs(level)
        elif place not in exact:
            raise TickcastError(f"books.shocks.{name}: '{series}' is not above zero. Give its move in points.")
        given[place] = exact[place]
    changes = factors.device.download(factors.history)[: len(factors.names), at.CHANGES]
    sizes = np.sqrt((changes[list(given)] ** 2).sum(axis=1)) + 1e-300
    drivers = changes[list(given)] / sizes[:, None]
    weights = np.linalg.lstsq(drivers, np.array(list(given.values())) / sizes, rcond=1e-6)[0]
    moves: Floats = changes @ weights
    moves[list(exact)] = list(exact.values())
    moves = np.where(factors.is_absolute, moves, np.maximum(moves, -1.0))
    for place, sources in factors.derived.items():
        if not factors.is_absolute[place]:
            moves[place] = math.prod(max(1.0 + moves[source], 1e-9) ** power for source, power in sources) - 1.0
    return moves


def shock_row(name: str, shocks: Mapping[str, str], legs: Floats, moves: Floats) -> Row:
    assets, rates = moves[legs[[at.ASSET, at.RATE]].astype(np.int64)]
    described = ", ".join(f"{series} {text}" for series, text in shocks.items())
    return {"kind": "shock", "scenario": name, "shocks": described, "pnl": float(_profit(legs, assets, rates))}


def _profit(legs: Floats, assets: Floats, rates: Floats) -> Floats:
    profit: Floats = (assets + (assets + legs[at.FUNDED]) * rates) @ legs[at.EXPOSURE]
    return profit


def _row(kind: str, name: str, times: Ints, proxied: Floats) -> Row:
    span = {"start": to_iso(int(times[0])), "end": to_iso(int(times[-1]))}
    return {"kind": kind, "scenario": name, **span, "proxied_share": float(proxied.max())}


def _filled(changes: Floats, is_asset: Bools) -> Floats:
    """Before its listing, a factor moves by its regression on the mean standardised move of the book's assets."""
    present, known = ~np.isnan(changes), np.nan_to_num(changes)
    sds = np.sqrt((known**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    counted = present & is_asset & (sds > 0.0)
    standard = known * counted / np.where(sds > 0.0, sds, 1.0)
    total, count = standard.sum(axis=1, keepdims=True), counted.sum(axis=1, keepdims=True)
    others = (total - standard) / np.maximum(count - counted, 1)
    slopes = (others * known).sum(axis=0) / ((others**2 * present).sum(axis=0) + 1e-300)
    return np.where(present, known, others * np.where(present.sum(axis=0) >= _MIN_OVERLAP, slopes, 2.0 * sds))


def _worst_year(daily: Floats) -> slice:
    """The run of days with the largest 1% VaR. Many runs share it, and the one with the worst 5% tail is taken."""
    quantiles = pd.Series(daily).rolling(YEAR).quantile(0.01).to_numpy()[YEAR - 1 :]
    starts = np.flatnonzero(quantiles == quantiles.min())
    tails = np.sort(np.lib.stride_tricks.sliding_window_view(daily, YEAR)[starts])[:, : YEAR // 20].sum(axis=1)
    start = int(starts[tails.argmin()])
    return slice(start, start + YEAR)
