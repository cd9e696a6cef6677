"""The few indicators that have moved most with a target, for models that cannot take hundreds."""

from collections.abc import Mapping

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.robust import correlation
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.choices import MIN_PAIRS
from tickcast.engine.clocks.release.indicators import WINDOW, Indicators
from tickcast.engine.clocks.release.view import Snapshot, View, period_numbers

_ALIKE = 0.85  # the correlation above which a series repeats one on the list, and gets a place only if one is left


class Shortlist(Stateful):
    """At most `size` `names`, the strongest first. The list is drawn up again whenever the indicators are reviewed.

    It holds only series that no model names if `unnamed`, and only those with monthly values if `monthly`.
    """

    state_fields = ("names", "reviews")

    def __init__(
        self, indicators: Indicators, target: View, size: int, unnamed: bool = False, monthly: bool = False
    ) -> None:
        self.indicators, self.target, self.size, self.unnamed, self.monthly = indicators, target, size, unnamed, monthly
        self.names: list[str] = []
        self.reviews = 0

    def update(self, now: int) -> None:
        """`now` is the number of the origin's period."""
        indicators, period = self.indicators, self.target.period
        if self.reviews == indicators.reviews:
            return
        self.reviews, self.names = indicators.reviews, []
        candidates = {
            name: one.native.now
            for name, one in indicators.usable.items()
            if not (self.unnamed and name in indicators.named) and not (self.monthly and one.monthly is None)
        }
        listed: list[Floats] = []
        related = [name for name, strength in _strengths(candidates, self.target, now).items() if strength > 0.0]
        for name in related:
            if len(listed) == self.size:
                break
            growth = _growth(candidates[name], period, now)
            if not any(abs(correlation(growth, other, MIN_PAIRS)) > _ALIKE for other in listed):
                self.names.append(name)
                listed.append(growth)
        self.names = [*self.names, *(name for name in related if name not in self.names)][: self.size]


def _strengths(candidates: Mapping[str, Snapshot], target: View, now: int) -> dict[str, float]:
    """The size of each series' past correlation with the target, the largest first, and 0 where it is not known.

    Its standard error is taken off, so that a short series does not come first by chance.
    """
    y, found = target.now.by_period(target.period, now, WINDOW), {}
    for name, series in candidates.items():
        x = _growth(series, target.period, now)
        size = abs(correlation(x, y, MIN_PAIRS))
        found[name] = max(size - np.count_nonzero(~np.isnan(x + y)) ** -0.5, 0.0) if size == size else 0.0
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _growth(series: Snapshot, period: Period, now: int) -> Floats:
    """(WINDOW,): the change in each period's mean of the level whose changes the series holds."""
    present = ~np.isnan(series.values)
    places = period_numbers(period, series.times[present]) - (now - WINDOW)
    values = series.values[present][places >= 0]
    places = places[places >= 0]
    if not values.size:
        return np.full(WINDOW, np.nan)
    counts = np.bincount(places, minlength=WINDOW + 1)
    sums = np.bincount(places, (values - values.mean()).cumsum(), WINDOW + 1)
    return np.diff(sums / np.where(counts > 0, counts, np.nan))
