"""Every series of the data but the targets, each under a transform that was given or is chosen from its past."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.base.times import DAY, Period
from tickcast.engine.clocks.release.choices import MIN_PAIRS, MIN_PERIODS, choose_steps
from tickcast.engine.clocks.release.history import History
from tickcast.engine.clocks.release.view import MONTH, STALE_AFTER, View

WINDOW = 120  # periods of the target, on which transforms and shortlists are chosen
TOO_SHORT = f"it has fewer than {MIN_PERIODS} whole periods of values"
_YEAR = Period(months=12)
_WEEK = 7 * DAY

Steps = Mapping[str, tuple[str, ...]]


@dataclass(slots=True)
class Indicator:
    """`native` keeps the series' own frequency, but for daily data, which is averaged over months. `monthly` has a
    value a month, and is None for a slower series.
    """

    steps: tuple[str, ...]
    native: View
    monthly: View | None


class Indicators(Stateful):
    """`usable` is sorted by name. `refused` says why each other series is left out.

    A series is looked at when it first has enough values, and all are looked at again on the first tick of each year.
    `reviews` counts the ticks at which `usable` may have changed.
    """

    state_fields = ("year", "knew_target", "reviews", "refused")

    def __init__(self, histories: Mapping[str, History], given: Steps, named: Steps, target: View) -> None:
        """Steps that are `given` in the config come first, and then those under which a model has `named` a series."""
        self.histories, self.given, self.named, self.target = histories, given, named, target
        self.period = target.period
        self.year: int | None = None
        self.knew_target = False
        self.reviews = 0
        self.usable: dict[str, Indicator] = {}
        self.refused: dict[str, str] = {}
        self.readers: dict[tuple[str, str], list[str]] = {}  # by model and target: those of `usable` that it reads now
        self._frequencies: dict[str, Period] = {}

    def views(self) -> Iterator[View]:
        for one in self.usable.values():
            yield one.native
            if one.monthly is not None and one.monthly is not one.native:
                yield one.monthly

    def review(self, time: int, released: Mapping[str, object]) -> None:
        """At the close of a tick, once the views are up to date."""
        year, knows_target = _YEAR.number(time), self.target.values.size >= MIN_PAIRS
        everything = (year, knows_target) != (self.year, self.knew_target)
        self.year, self.knew_target = year, knows_target
        due = self.histories if everything else [name for name in released if name not in self.usable]
        count = len(self.usable)
        for name in sorted(due):
            if not self.histories[name].is_target:
                self._review(name, self.period.number(time))
        if everything or len(self.usable) != count:
            self.usable = dict(sorted(self.usable.items()))
            self.reviews += 1

    def _review(self, name: str, now: int) -> None:
        history = self.histories[name]
        if not history.times.size:
            return
        frequency, levels = history.frequency(), np.empty(0)
        if history.times.size >= MIN_PERIODS:
            means = View(history, (), averaged=True)
            means.refresh()
            levels = means.now.by_period(self.period, now, WINDOW)
        present = levels[~np.isnan(levels)]
        if _length(frequency) > _length(self.period):
            self.refused[name] = "it is slower than the target"
        elif self.period.number(int(history.times[-1])) < now - STALE_AFTER:
            self.refused[name] = "it has ended"
        elif present.size < MIN_PERIODS:
            self.refused[name] = TOO_SHORT
        elif present.min() == present.max():
            self.refused[name] = "it never moves"
        else:
            self.refused.pop(name, None)
            steps = self.given.get(name, self.named.get(name))
            if steps is None:
                steps = choose_steps(levels, self.target.now.by_period(self.period, now, WINDOW))
            if name not in self.usable or (self.usable[name].steps, self._frequencies[name]) != (steps, frequency):
                for view in self._admit(name, steps, frequency):
                    view.refresh()
                    view.before = view.now  # a new transform is no news
            return
        self.usable.pop(name, None)

    def _admit(self, name: str, steps: tuple[str, ...], frequency: Period) -> list[View]:
        history = self.histories[name]
        native = monthly = View(history, steps, averaged=False)
        if self.period.months and not frequency.months:
            monthly = View(history, steps, averaged=True, period=MONTH)
            native = monthly if frequency.length < _WEEK else native
        has_months = self.period.months and frequency.months <= 1
        self.usable[name], self._frequencies[name] = (
            Indicator(steps, native, monthly if has_months else None),
            frequency,
        )
        return [native, monthly]

    def state(self) -> State:
        chosen = {
            name: [list(one.steps), self._frequencies[name].length, self._frequencies[name].months]
            for name, one in self.usable.items()
        }
        return super().state() | {"chosen": chosen}

    def restore(self, state: State) -> None:
        super().restore(state)
        for name, (steps, length, months) in sorted(state["chosen"].items()):
            self._admit(name, tuple(steps), Period(length, months))


def _length(period: Period) -> int:
    return period.length or 30 * DAY * period.months
