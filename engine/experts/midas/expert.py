"""MIDAS regressions with bootstrap densities (Aastveit, Foroni and Ravazzolo, 2014), and their benchmarks."""

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.clocks.release.clock import STALE_AFTER, ReleaseClock
from tickcast.engine.clocks.release.view import View
from tickcast.engine.densities.fitting import density_from_draws
from tickcast.engine.experts.midas.bootstrap import draw_outcomes
from tickcast.engine.experts.midas.estimates import Almon, Estimate, RandomWalk, Unrestricted
from tickcast.engine.experts.midas.sample import Sample, build_sample
from tickcast.engine.experts.midas.settings import MidasSettings
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction


def estimate_from(sample: Sample, settings: MidasSettings) -> Estimate:
    if settings.form == "random_walk":
        return RandomWalk(sample)
    return Almon(sample) if settings.is_almon else Unrestricted(sample, settings.bic)


class Midas(Expert):
    """It has no state: a forecast follows from the vintages known now, and from draws keyed by the period forecast.

    So a release moves a forecast by its news alone, and one that a model does not read costs it nothing.
    """

    Settings = MidasSettings
    reads_releases = True

    def __init__(self, settings: MidasSettings, context: Context) -> None:
        super().__init__(settings, context)
        if not isinstance(context.clock, ReleaseClock):
            raise TickcastError('MIDAS needs the release clock. Set clock.kind = "release".')
        self.settings, self.period = settings, context.clock.period
        self.target = context.clock.targets[context.target]
        self.indicators = [context.clock.view(one, averaged=settings.form == "adl") for one in settings.indicators]
        self._now = 0
        self._current: list[View] = []
        self._versions: list[int | None] = []
        self._made: dict[int, Prediction | None] = {}

    def update(self, tick: Tick) -> None:
        self._now = self.period.number(tick.time)
        oldest = self.period.start(self._now - STALE_AFTER)
        self._current = [view for view in self.indicators if view.times.size and view.times[-1] >= oldest]
        versions = [self.target.version, *(view.version if view in self._current else None for view in self.indicators)]
        if versions != self._versions:
            self._versions, self._made = versions, {}

    def predict(self, horizon: int) -> Prediction | None:
        due = self._now + horizon
        if due not in self._made:
            self._made[due] = self._forecast(due)
        return self._made[due]

    def _forecast(self, due: int) -> Prediction | None:
        settings = self.settings
        if not self.target.times.size or (self.indicators and not self._current):
            return None
        if (sample := build_sample(self.target, self._current, due, settings)) is None:
            return None
        estimate, key = estimate_from(sample, settings), self.context.random_key(due)
        draws = draw_outcomes(sample, estimate, settings.replications, settings.variance_memory, key)
        if draws is None or not -1e100 < draws.min() < draws.max() < 1e100:
            return None
        return Prediction(density_from_draws(draws), {"lags": estimate.lags})
