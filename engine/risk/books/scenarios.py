"""The top-down and bottom-up series of some books, filtered; and each position's share in their tails."""

from functools import cached_property

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.risk.books.factors import Factors
from tickcast.engine.risk.books.holdings import Holdings, Valuation
from tickcast.engine.risk.books.proxy import uniforms

_BANDWIDTH = 0.5  # in sds of the residuals
_BODY_WEIGHT = 0.1  # of every scenario, beside the tail's: it steadies the shares where the tail has few


class Filter:
    """Fits the filter and the shape of `layouts.books` to rings of P&L."""

    def __init__(self, factors: Factors, horizons: tuple[int, ...], seed: int) -> None:
        self.device, self.kernels, self.minimum = factors.device, factors.kernels, factors.settings.minimum
        self.horizons = np.array(horizons, float)
        paths = factors.settings.paths if horizons[-1] > 1 else 1
        self.picks = uniforms(seed % 2**63, np.arange(horizons[-1] * paths)).reshape(-1, paths)

    def fit(self, rings: DeviceArray, gross: DeviceArray, ticks: int) -> tuple[Floats, DeviceArray]:
        """For `rings` (..., window) and their `gross` moves: the fits on the host, and the residuals on the device."""
        rings, gross = rings.reshape(-1, rings.shape[-1]), gross.reshape(-1, rings.shape[-1])
        fits = self.device.empty((rings.shape[0], at.FIT_HEAD + at.FORECAST_SIZE * self.horizons.size))
        residuals = self.device.empty(rings.shape)
        self.kernels.fit(rings, gross, ticks, self.minimum, self.horizons, self.picks, fits, residuals)
        return self.device.fetch([fits])[0], residuals


class Scenarios:
    """Valid until the factors move on. `fits` is (books, 2, columns), with the top-down view first."""

    def __init__(self, holdings: Holdings, factors: Factors, filter_: Filter) -> None:
        self.holdings, self.factors = holdings, factors
        self.valuation: Valuation = holdings.value(factors)
        self._sds = factors.sds
        self._series, gross = (factors.device.empty((holdings.count, 2, factors.window)) for _ in range(2))
        found, newest = self.valuation, (factors.ticks - 1) % factors.window
        factors.kernels.scenarios(
            factors.history, self._sds, found.legs, found.starts, found.days, newest, self._series, gross
        )
        fits, self._residuals = filter_.fit(self._series, gross, factors.ticks)
        self.fits = fits.reshape(holdings.count, 2, -1)

    @cached_property
    def series(self) -> Floats:
        """(books, 2, window), on the host, as rings."""
        return self.factors.device.fetch([self._series])[0]

    def latest(self, days: int) -> Floats:
        """(books, days): the last top-down scenarios, oldest first."""
        return self.series[:, at.CHANGES].take(np.arange(self.factors.ticks - days, self.factors.ticks), 1, mode="wrap")

    @cached_property
    def is_flat(self) -> Bools:
        """(books,): whether a book holds nothing that can move. As with any, its forecasts wait for `minimum` ticks."""
        found = self.valuation
        is_risky = (found.legs[at.EXPOSURE] != 0.0) & (found.legs[at.ASSET] + found.legs[at.RATE] > 0.0)
        risky = np.diff(np.append(0, is_risky.cumsum())[found.starts.astype(np.int64)])
        unpriced = np.bincount(self.holdings.owners, ~found.is_priced, self.holdings.count)
        is_flat: Bools = (risky == 0) & (unpriced == 0) & (self.factors.ticks > self.factors.settings.minimum)
        return is_flat

    def shares(self, var_levels: tuple[float, ...], es_levels: tuple[float, ...] = ()) -> Floats:
        """(rows, levels): each position's share of its book's VaR at each level, and then of its ES.

        With x a scenario's P&L and x_i a position's part of it, both over the filter's sd for that day,

            share_i = sum w x_i x / sum w x^2,

        which is a regression through the origin, weighted towards the tail. The weights w are smooth in x: a bell
        around the level's quantile for VaR, and a step beyond it for ES. Both views count equally.
        """
        factors, found, series = self.factors, self.valuation, self.series
        residuals = factors.device.fetch([self._residuals])[0].reshape(series.shape)
        ordered = np.sort(residuals)
        days = self.fits[:, :, at.DAYS, None]
        weights = np.empty((len(series), len(var_levels) + len(es_levels), *series.shape[1:]))
        squares = residuals * residuals
        squares_over_series = squares / np.where(series == 0.0, 1.0, series)
        for place, level in enumerate((*var_levels, *es_levels)):
            rank = level * np.maximum(days - 1.0, 0.0)  # the zeros of days off sort above any quantile in the tail
            lower, upper = (np.take_along_axis(ordered, rank.astype(np.int64) + step, 2) for step in (0, 1))
            beyond = (lower + rank % 1.0 * (upper - lower) - residuals) / _BANDWIDTH
            own = np.exp(-0.5 * beyond * beyond) if place < len(var_levels) else 0.5 + 0.5 * np.tanh(beyond)
            own += _BODY_WEIGHT
            weights[:, place] = own * squares_over_series / (2.0 * (own * squares).sum(axis=2, keepdims=True) + 1e-300)
        per_unit = factors.device.empty((found.legs.shape[1], weights.shape[1]))
        if per_unit.size:
            on_device = factors.device.upload(weights)
            factors.kernels.attribute(factors.history, self._sds, found.legs, found.starts, on_device, per_unit)
        shares: Floats = found.values[:, None] * factors.device.fetch([per_unit])[0][self.holdings.legs]
        return shares
