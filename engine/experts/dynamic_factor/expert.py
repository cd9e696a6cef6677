"""Nowcasts from a dynamic factor model of every monthly indicator, with the news in each release."""

import math
from dataclasses import astuple

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.clocks.release.choices import MIN_PAIRS
from tickcast.engine.clocks.release.clock import monthly_clock
from tickcast.engine.clocks.release.news import NEWS, REVISION, Effects
from tickcast.engine.clocks.release.table import (
    CENTRE,
    SCALE,
    by_month,
    monthly_table,
    scaling_of,
    standardised,
)
from tickcast.engine.clocks.release.view import Snapshot, View
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.dynamic_factor.estimation import fit
from tickcast.engine.experts.dynamic_factor.model import AGGREGATION, FactorModel, Posterior
from tickcast.engine.experts.dynamic_factor.news import Release
from tickcast.engine.experts.dynamic_factor.settings import DynamicFactorSettings
from tickcast.engine.kernels.cpu.regression import running_sds
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction

_RUN_IN = 36  # months before a fit at which the filter starts; older values no longer move a forecast
_MIN_MONTHS = 24  # with a value and the one before, for a series to join
_SERIES_A_FACTOR = 4
_LOADING_ERROR = 0.2  # the sd of a forecast's error, as a share of its distance from the mean, that the fit adds


class DynamicFactor(Expert):
    """Between fits a forecast is linear in the data, so that the effects of releases add up to its change."""

    Settings = DynamicFactorSettings
    reads_releases = True
    state_fields = ("fitted_for", "names", "scaling", "first", "spread")

    def __init__(self, settings: DynamicFactorSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.settings, self.clock = settings, monthly_clock(context.clock, "dynamic_factor")
        self.period, self.target = self.clock.period, self.clock.targets[context.target]
        self.indicators = self.clock.every_series()
        self.fitted_for = [0, 0]  # the review of the indicators, and the run of `refit` periods
        self.names: list[str] = []
        self.scaling: Floats = np.empty((4, 0))
        self.first = 0  # the month at which the filter starts
        self.spread = 1.0  # the size of the target's recent errors, against what the model expects
        self.model: FactorModel | None = None
        self._months = _RUN_IN + self.period.months * (settings.refit + max(context.config.horizons[-1], 0))
        self._now = 0
        self._forget()

    def _forget(self) -> None:
        """Drops what is worked out from the parameters."""
        self._known: list[Snapshot] = []
        self._posterior: Posterior | None = None
        self._release: Release | None = None
        self._target_covariances: Floats | None = None
        self._densities: dict[int, Density] = {}

    def update(self, tick: Tick) -> None:
        self._now = self.period.number(tick.time)
        if (wanted := [self.indicators.reviews, self._now // self.settings.refit]) != self.fitted_for:
            self.fitted_for = wanted
            self._refit()
        elif self.model and self.target.before is not self.target.now:
            history = self._history([view.now for view in self._views()[:-1]])
            self._rescale(Posterior(self.model, standardised(history, self.scaling, clip=False)))
        self.indicators.readers[self.context.name, self.context.target] = self.names
        if self.model:
            self._filter(self.model)

    def predict(self, horizon: int) -> Prediction | None:
        month = (self._now + horizon + 1) * self.period.months - 1 - self.first
        if self.model is None or self._posterior is None:
            return None
        if self._target_covariances is None:
            self._target_covariances = self.model.target_covariances(self._months)
        prior = self._target_covariances[self._months - 1 - month :][: self._months]
        centre, scale = self.scaling[[CENTRE, SCALE], -1].tolist()
        if month not in self._densities:
            mean = self._posterior.mean(month)
            variance = (self._posterior.covariances(prior)[0][month] * self.model.target_row).sum()
            sd = math.sqrt(self.spread**2 * max(variance, 1e-12) + (_LOADING_ERROR * mean) ** 2)
            self._densities[month] = Density.student_t(centre + scale * mean, scale * sd, self.settings.dof)
        effects: Effects = {}
        if self._release and self.clock.explains(horizon):
            names = [*self.names, self.context.target]
            for prefix, sizes in zip((REVISION, NEWS), self._release.effects(prior), strict=True):
                effects |= {prefix + names[place]: scale * float(sizes[place]) for place in np.flatnonzero(sizes)}
        return Prediction(self._densities[month], effects)

    def parameters(self) -> dict[str, float]:
        """Each standardised series' loadings, and the AR(1) coefficient and the shocks' sd of its own part."""
        found: dict[str, float] = {}
        if model := self.model:
            for place, name in enumerate([*self.names, self.context.target]):
                found |= {f"loading_{k}/{name}": float(one) for k, one in enumerate(model.loadings[place], 1)}
                found[f"rho/{name}"] = float(model.persistence[place])
                found[f"sigma/{name}"] = math.sqrt(model.variances[place])
        return found

    def _views(self) -> list[View]:
        monthly = [self.indicators.usable[name].monthly for name in self.names]
        return [*filter(None, monthly), self.target]

    def _history(self, series: list[Snapshot]) -> Floats:
        """The rows of a fit, from the target's first value at the earliest."""
        months, end = self.period.months, self._now + 1
        start = self.period.number(int(self.target.times[0])) if self.target.times.size else self._now
        count = min(max(end - start, 1) * months, self.settings.window)
        return monthly_table(series, self.target.now, self.period, end * months - count, count)

    def _refit(self) -> None:
        self._forget()
        settings, self.model, self.names = self.settings, None, []
        candidates = {name: one.monthly.now for name, one in self.indicators.usable.items() if one.monthly}
        history = self._history(list(candidates.values()))
        scaling = scaling_of(history, settings.outliers, settings.forgetting)
        seen = ~np.isnan(history)
        kept = (scaling[SCALE] > 0.0) & ((seen[1:] & seen[:-1]).sum(axis=0) >= _MIN_MONTHS)
        kept[-1] = scaling[SCALE, -1] > 0.0 and seen[:, -1].sum() >= MIN_PAIRS
        if not (kept[-1] and kept[:-1].sum() >= settings.min_series):
            return
        self.names = [name for name, keep in zip(candidates, kept, strict=False) if keep]
        self.scaling, self.first = scaling[:, kept], self._now * self.period.months - _RUN_IN
        table = standardised(history[:, kept], self.scaling, clip=False)
        # A disaster is an outlier in only some series, but no ordinary month in the others either.
        struck = (np.isnan(table) & seen[:, kept])[:, :-1].sum(axis=1) > 0.1 * len(self.names)
        table[struck] = math.nan
        factors = min(settings.factors, max(len(self.names) // _SERIES_A_FACTOR, 1))
        posterior = fit(table, factors, settings.lags, AGGREGATION[self.period.months], settings.iterations)
        self.model = posterior.model
        self._rescale(posterior)

    def _rescale(self, posterior: Posterior) -> None:
        errors, self._densities = posterior.target_errors(), {}
        if variance := float((errors**2).sum()) / max(errors.size, 1):
            self.spread = float(running_sds(errors, variance, self.settings.variance_memory)[-1])

    def _filter(self, model: FactorModel) -> None:
        views, before, self._release = self._views(), self._posterior, None
        earlier = self._table([view.before for view in views], None if before is None else before.table)
        table = self._table([view.now for view in views], earlier)
        if before is None or table is not earlier:
            self._posterior, self._densities = Posterior(model, table), {}
            if table is not earlier and self.clock.explains(0):
                self._release = Release(earlier, self._posterior, before)

    def _table(self, snapshots: list[Snapshot], last: Floats | None) -> Floats:
        """From the `last` table, in which only the columns that differ are replaced. It is returned if none does."""
        changed = [place for place, one in enumerate(snapshots) if last is None or one is not self._known[place]]
        if last is not None and not changed:
            return last
        table = np.empty((self._months, len(snapshots))) if last is None else last.copy()
        for place in changed:
            if place < len(self.names):
                column, clip = by_month(snapshots[place], self.first, self._months), True
            else:
                column, clip = by_month(snapshots[place], self.first, self._months, self.period), False
            table[:, place] = standardised(column, self.scaling[:, place], clip)
        self._known = snapshots
        return table

    def state(self) -> State:
        return super().state() | {"model": list(astuple(self.model)) if self.model else None}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.model = FactorModel(*(array.copy() for array in state["model"])) if state["model"] else None
