"""A book's risk at one moment, with the positions behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.columns import level_label
from tickcast.engine.densities.batch import Densities
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.kernels.layouts.batch import FIRST_QUANTILE
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.positions import Position

PERCENT = "percent"


def measure_names(levels: Sequence[float]) -> tuple[str, ...]:
    return tuple(f"{name}_{level_label(level)}" for name in ("var", "es") for level in levels)


@dataclass(slots=True, eq=False)
class BookRisk:
    """VaR and ES from the prices at `origin`, for the positions as of `as_of`. Times are microseconds since 1970.

    `figures` (horizons, measures) is positive for a loss, and NaN where the history is too short. `is_restated` says
    that the positions have changed since the close, so that these are not the figures which will be scored. `units` is
    a currency, `percent`, or empty for the currency of the prices.

    `parts` holds the positions by book: several for the total. `values`, `assets` and the flags have an entry for each
    position, and `shares` (positions, measures) adds up to 1 for each measure that it was asked for, else is NaN.
    """

    pipeline: str
    book: str
    origin: int
    as_of: int
    is_restated: bool
    units: str
    horizons: tuple[int, ...]
    measures: tuple[str, ...]
    figures: Floats
    parts: Sequence[tuple[str, Sequence[Position]]]
    legs: Floats
    assets: Ints
    values: Floats
    shares: Floats
    is_priced: Bools
    is_stale: Bools
    is_proxied: Bools

    def figure(self, measure: str = "var_01", horizon: int | None = None) -> float:
        """By default at the shortest horizon."""
        place = 0 if horizon is None else self.horizons.index(horizon)
        return float(self.figures[place, self.measures.index(measure)])

    def positions(self) -> Iterator[tuple[str, Position]]:
        """Each with its book's name."""
        return ((name, row) for name, rows in self.parts for row in rows)

    @property
    def gross(self) -> float:
        return float(abs(self.values).sum())

    def share_of(self, chosen: Bools) -> float:
        """Of the gross value."""
        return float(abs(self.values[chosen]).sum()) / (self.gross or 1.0)

    def series_of(self, chosen: Bools) -> list[str]:
        if not chosen.any():
            return []
        return list(dict.fromkeys(row.series for (_, row), own in zip(self.positions(), chosen, strict=True) if own))

    def top_contributors(self, count: int, measure: str = "var_01") -> list[tuple[str, float]]:
        """The series with the largest shares of a measure, of either sign."""
        assets, firsts, places = np.unique(self.assets, return_index=True, return_inverse=True)
        shares = np.bincount(places, np.nan_to_num(self.shares[:, self.measures.index(measure)]), assets.size)
        largest = [place for place in np.argsort(-abs(shares), kind="stable")[:count].tolist() if shares[place]]
        return [(self._series_at(int(firsts[place])), float(shares[place])) for place in largest]

    def _series_at(self, place: int) -> str:
        for _, rows in self.parts:
            if place < len(rows):
                break
            place -= len(rows)
        return rows[place].series


def pooled_risk(forecasts: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """(books, horizons, measures): VaR and ES of the `forecasts`, pooled by `weights` (books, views, horizons)."""
    books, views, horizons, _ = forecasts.shape
    sds, tails, skews = (
        forecasts[..., column].transpose(0, 2, 1).reshape(-1, views)
        for column in (at.FORECAST_SD, at.FORECAST_TAIL, at.FORECAST_SKEW)
    )
    own = (weights.transpose(0, 2, 1).reshape(-1, views) + 1e-12) * (sds > 0.0)
    made = Densities.empty(books * horizons, views)
    made.components[:, WEIGHT], made.components[:, MEAN] = own / (own.sum(axis=1, keepdims=True) + 1e-300), 0.0
    made.components[:, SD], made.components[:, TAIL], made.components[:, SKEW] = sds, tails, skews
    present = np.argsort(sds <= 0.0, axis=1, kind="stable")
    made.components[...] = np.take_along_axis(made.components, present[:, None], axis=2)
    made.counts[:] = (sds > 0.0).sum(axis=1)
    found: Floats = np.where(made.counts[:, None] > 0, -made.evaluate(np.array(levels))[:, FIRST_QUANTILE:], np.nan)
    return found.reshape(books, horizons, -1)
