"""The three views' forecasts of each book, and what they learn from its outcomes."""

from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats, Ints
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.kernels.layouts import books as at
from tickcast.engine.risk.books.factors import Factors
from tickcast.engine.risk.books.holdings import Held
from tickcast.engine.risk.books.scenarios import Filter, Scenarios

VIEWS = ("own_pnl", "top_down", "bottom_up")
_PRIOR_OUTCOMES = 50  # a scale of 1 counts for so many


@dataclass(slots=True)
class _Issued:
    """At one close: the books, their sizes (books,), their forecasts, and whether any of each had a price."""

    tick: int
    held: Held
    sizes: Floats
    forecasts: Floats
    is_valued: Bools


class Views(Stateful):
    """Forecasts are arrays (books, views, horizons, FORECAST_SIZE), with an sd of 0 where there is none.

    `own` is a ring of each book's outcomes, each over the size that the book had: the sd of its top-down scenarios.
    `own_gross` has their gross moves.

    Each view's sd is multiplied by exp(c), which after an outcome of z sds takes a step of Fisher scoring,

        c += rate ((dof + 1) z^2 / (dof - 2 + z^2) - 1) (dof + 3) / (2 dof).

    The step is bounded, so one crash cannot inflate the scale. It is divided by the horizon, as outcomes overlap.
    """

    state_fields = ("log_scales", "outcomes")
    device_fields = ("own", "own_gross")

    def __init__(self, factors: Factors, horizons: tuple[int, ...], seed: int) -> None:
        self.factors, self.device, self.horizons = factors, factors.device, horizons
        self.filter = Filter(factors, horizons, seed)
        self.log_scales = np.zeros((0, len(VIEWS), len(horizons)))
        self.outcomes = np.zeros(self.log_scales.shape)
        self.own: DeviceArray = self.device.zeros((0, 1, factors.window))
        self.own_gross: DeviceArray = self.device.zeros(self.own.shape)
        self.profits: dict[int, Floats] = {}  # by horizon: the P&L that this tick has completed
        self._issued: list[_Issued] = []
        self._own_fits: Floats | None = None

    def add_books(self, count: int) -> None:
        more = ((0, count), (0, 0), (0, 0))
        self.log_scales, self.outcomes = np.pad(self.log_scales, more), np.pad(self.outcomes, more)
        self.own = self.device.upload(np.pad(self.device.download(self.own), more))
        self.own_gross = self.device.upload(np.pad(self.device.download(self.own_gross), more))
        self._own_fits = None

    def learn(self) -> None:
        """Takes the P&L of earlier closes' books at the factors' new prices."""
        tick, own = self.factors.ticks - 1, np.zeros((2, len(self.log_scales), 1))
        self.profits, self._own_fits = {}, None
        for issued in self._issued:
            horizon, books = tick - issued.tick, issued.sizes.size
            if horizon == 1 or horizon in self.horizons:
                profit, gross = issued.held.profit(self.factors, books)
                self.profits[horizon] = np.where(issued.is_valued, profit, np.nan)
                if horizon == 1:
                    np.divide((profit, gross), issued.sizes, out=own[:, :books, 0], where=issued.sizes > 0.0)
                if horizon in self.horizons:
                    self._learn_scales(self.horizons.index(horizon), issued.forecasts, profit)
        self._issued = [issued for issued in self._issued if tick - issued.tick < self.horizons[-1]]
        for rings, values in zip((self.own, self.own_gross), own, strict=True) if own.size else ():
            self.factors.kernels.record(rings, tick % self.factors.window, values)

    def issue(self, scenarios: Scenarios) -> Floats:
        """The forecasts of all books at this close, which then wait for their outcomes."""
        forecasts = self.forecast(scenarios, np.arange(len(self.log_scales)))
        sizes = scenarios.fits[:, at.CHANGES, at.SIZE].copy()
        held = scenarios.valuation.held
        is_valued = scenarios.is_flat | (np.bincount(held.owners, minlength=sizes.size) > 0)
        self._issued.append(_Issued(self.factors.ticks - 1, held, sizes, forecasts, is_valued))
        return forecasts

    def forecast(self, scenarios: Scenarios, rows: Ints) -> Floats:
        """For any positions, with what has been learnt of the books in `rows`. A row of -1 has learnt nothing."""
        fits = np.concatenate([np.zeros_like(scenarios.fits[:, :1]), scenarios.fits], axis=1)
        known: Bools = rows >= 0
        if known.any():
            if self._own_fits is None:
                self._own_fits = self.filter.fit(self.own, self.own_gross, self.factors.ticks)[0]
            fits[known, 0] = self._own_fits[rows[known]]
        forecasts = fits[:, :, at.FIT_HEAD :].reshape(len(fits), len(VIEWS), -1, at.FORECAST_SIZE).copy()
        forecasts[:, 0, :, at.FORECAST_SD] *= scenarios.fits[:, at.CHANGES, at.SIZE, None]
        forecasts[known, :, :, at.FORECAST_SD] *= np.exp(self.log_scales[rows[known]])
        return forecasts

    def _learn_scales(self, place: int, forecasts: Floats, profit: Floats) -> None:
        rate, horizon = self.factors.settings.scale_rate, self.horizons[place]
        sds, tails = forecasts[:, :, place, at.FORECAST_SD], forecasts[:, :, place, at.FORECAST_TAIL]
        counted = (sds > 0.0) & (profit[:, None] != 0.0) & (rate > 0.0)
        squares = np.minimum(abs(profit[:, None]) / np.where(counted, sds, 1.0), 1e50) ** 2
        steps = ((1.0 + tails) * squares / (1.0 - 2.0 * tails + tails * squares) - 1.0) * (0.5 + 1.5 * tails)
        self.outcomes[: len(sds), :, place] += counted
        rates = np.maximum(rate / horizon, 1.0 / (self.outcomes[: len(sds), :, place] + _PRIOR_OUTCOMES * horizon))
        self.log_scales[: len(sds), :, place] += np.where(counted, rates * steps, 0.0)

    def state(self) -> State:
        issued = [[one.tick, list(one.held), one.sizes, one.forecasts, one.is_valued] for one in self._issued]
        return super().state() | {"issued": issued}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._issued = [_Issued(tick, Held(*held), *rest) for tick, held, *rest in state["issued"]]
