"""MIDAS regressions with bootstrap densities (Aastveit, Foroni and Ravazzolo, 2014), and their benchmarks."""

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.clocks.release.clock import ReleaseClock
from tickcast.engine.clocks.release.news import weighted_effects
from tickcast.engine.clocks.release.shortlist import Shortlist
from tickcast.engine.clocks.release.view import View
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.midas.estimates import Almon
from tickcast.engine.experts.midas.regression import Fit, Regression
from tickcast.engine.experts.midas.settings import MidasSettings
from tickcast.engine.models.context import Context
from tickcast.engine.models.diagnostics import at_horizon
from tickcast.engine.models.protocols import Expert, Prediction
from tickcast.engine.spec import EVERY_SERIES


class Midas(Expert):
    """One regression on the indicators named, or for `*` the equal pool of one for each series on a shortlist."""

    Settings = MidasSettings
    reads_releases = True

    def __init__(self, settings: MidasSettings, context: Context) -> None:
        super().__init__(settings, context)
        if not isinstance(context.clock, ReleaseClock):
            raise TickcastError('MIDAS needs the release clock. Set clock.kind = "release".')
        self.settings, self.clock = settings, context.clock
        self.target = self.clock.targets[context.target]
        self.shortlist: Shortlist | None = None
        self.regressions: dict[View | None, Regression] = {}
        if settings.indicators == (EVERY_SERIES,):
            self.shortlist = Shortlist(self.clock.every_series(), self.target, settings.max_indicators, unnamed=True)
        else:
            views = [self.clock.view(one, averaged=settings.form == "adl") for one in settings.indicators]
            self.regressions[None] = Regression(settings, self.target, views, context.random_key)
        self._now = 0
        self._used: dict[int, dict[Regression, Fit]] = {}  # at this tick, by horizon
        self._pools: dict[int, tuple[list[Density], Density]] = {}  # by horizon: the members, and their pool

    def update(self, tick: Tick) -> None:
        self._now, self._used = self.clock.period.number(tick.time), {}
        if self.shortlist:
            self.shortlist.update(self._now)
            indicators = self.shortlist.indicators
            indicators.readers[self.context.name, self.context.target] = self.shortlist.names
            views = [indicators.usable[name].native for name in self.shortlist.names]
            self.regressions = {view: self.regressions.get(view) or self._regression_on(view) for view in views}
        for regression in self.regressions.values():
            regression.move_to(self._now)

    def predict(self, horizon: int) -> Prediction | None:
        if self.settings.max_horizon is not None and horizon > self.settings.max_horizon:
            return None
        due = self._now + horizon
        fits = {one: fit for one in self.regressions.values() if (fit := one.forecast(due))}
        densities = [fit.density for fit in fits.values() if fit.density]
        if not densities:
            return None
        self._used[horizon], share = fits, 1.0 / len(fits)
        effects = weighted_effects((share, one.effects(due)) for one in fits) if self.clock.explains(horizon) else {}
        if not self.shortlist:
            return Prediction(densities[0], {"lags": next(iter(fits.values())).estimate.lags} | effects)
        if horizon not in self._pools or self._pools[horizon][0] != densities:
            self._pools[horizon] = densities, Density.pool(densities, [share] * len(densities)).reduced()
        return Prediction(self._pools[horizon][1], {"members": len(densities)} | effects)

    def parameters(self) -> dict[str, float]:
        """The coefficients on the target's own lags, and the shape of Almon weights. Neither depends on units."""
        found, horizons = dict[str, float](), self.context.config.horizons
        names = dict(zip(self.regressions.values(), self.shortlist.names, strict=True)) if self.shortlist else {}
        for horizon, fits in self._used.items():
            for regression, fit in fits.items():
                own = {f"ar/{lag}": float(slope) for lag, slope in enumerate(fit.estimate.slopes, 1)}
                if isinstance(fit.estimate, Almon):
                    own |= dict(zip(("theta1", "theta2"), fit.estimate.best[:2].tolist(), strict=True))
                if names:
                    own = {
                        f"{key}/{names[regression]}": one for key, one in (own | {"lags": fit.estimate.lags}).items()
                    }
                found |= {at_horizon(name, horizon, horizons): value for name, value in own.items()}
        return found

    def _regression_on(self, view: View) -> Regression:
        """`lags` counts months. A weekly series gets twice as many, and a slower one as many as span the same time."""
        months, lags = view.now.frequency.months if view.now.frequency else 0, self.settings.max_lags
        settings = self.settings.model_copy(update={"lags": max(lags // months, 3) if months else 2 * lags})
        return Regression(settings, self.target, [view], self.context.random_key)

    def state(self) -> State:
        return self.shortlist.state() if self.shortlist else {}

    def restore(self, state: State) -> None:
        if self.shortlist:
            self.shortlist.restore(state)
