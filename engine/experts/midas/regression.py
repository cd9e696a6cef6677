"""One MIDAS regression on given views: its forecasts, and what each release did to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tickcast.engine.clocks.release.news import Effects, effects_in_turn
from tickcast.engine.clocks.release.view import STALE_AFTER, Snapshot, View
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.fitting import density_from_draws
from tickcast.engine.experts.midas.bootstrap import draw_outcomes
from tickcast.engine.experts.midas.estimates import Almon, Estimate, RandomWalk, Unrestricted
from tickcast.engine.experts.midas.sample import Sample, build_sample
from tickcast.engine.experts.midas.settings import MidasSettings


def estimate_from(sample: Sample, settings: MidasSettings) -> Estimate:
    if settings.form == "random_walk":
        return RandomWalk(sample)
    return Almon(sample) if settings.is_almon else Unrestricted(sample, settings.bic)


@dataclass(slots=True)
class Fit:
    """`mean` is the fitted model's forecast. The density is drawn only when it is asked for."""

    sample: Sample
    estimate: Estimate
    mean: float
    density: Density | None = None


class Regression:
    """It has no state: a forecast follows from the vintages known now, and from draws keyed by the period forecast.

    So a release moves a forecast by its news alone, and one that the regression does not read costs it nothing.
    """

    def __init__(
        self, settings: MidasSettings, target: View, indicators: Sequence[View], key_of: Callable[[int], int]
    ) -> None:
        self.settings, self.key_of = settings, key_of
        self.views = [*indicators, target]
        self._oldest = 0
        self._fits: dict[tuple[int, tuple[Snapshot, ...]], Fit | None] = {}

    def move_to(self, now: int) -> None:
        """At each tick, with the number of its period. The last tick's fits are kept, as news starts from them."""
        self._oldest = self.views[-1].period.start(now - STALE_AFTER)
        latest = self._current(tuple(view.before for view in self.views))
        self._fits = {key: fit for key, fit in self._fits.items() if key[1] == latest and key[0] >= now - 1}

    def forecast(self, due: int) -> Fit | None:
        """With its density."""
        fit, settings = self._fit(due, tuple(view.now for view in self.views)), self.settings
        if fit is not None and fit.density is None:
            key = self.key_of(due)
            draws = draw_outcomes(fit.sample, fit.estimate, settings.replications, settings.variance_memory, key)
            if draws is None or not -1e100 < draws.min() < draws.max() < 1e100:
                return None
            fit.density = density_from_draws(draws + (fit.mean - draws.mean()) if settings.centred else draws)
        return fit

    def effects(self, due: int) -> Effects:
        return effects_in_turn(self.views, lambda known: fit.mean if (fit := self._fit(due, known)) else None)

    def _current(self, known: tuple[Snapshot, ...]) -> tuple[Snapshot, ...]:
        """Without the indicators that are absent or have ended."""
        return (*(one for one in known[:-1] if one.times.size and one.times[-1] >= self._oldest), known[-1])

    def _fit(self, due: int, known: tuple[Snapshot, ...]) -> Fit | None:
        *indicators, target = current = self._current(known)
        if (due, current) not in self._fits:
            fit, has_data = None, target.times.size and (indicators or len(known) == 1)
            if has_data and (sample := build_sample(target, indicators, due, self.settings)):
                estimate = estimate_from(sample, self.settings)
                fit = Fit(sample, estimate, sample.centre + sample.scale * float(estimate.fitted[-1]))
            self._fits[due, current] = fit
        return self._fits[due, current]
