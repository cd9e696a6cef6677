"""Watches how much of a feed comes too late to be used. Nothing in a pipeline's state depends on it."""

import logging
from collections import Counter, deque
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter

from tickcast.engine.base.counts import OTHERS
from tickcast.engine.base.times import to_iso
from tickcast.engine.clocks.bars.bar import FIELDS
from tickcast.engine.clocks.bars.clock import BarClock
from tickcast.engine.clocks.period import PeriodClock
from tickcast.engine.events import Data
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.positions import Positions
from tickcast.live.services import Services

_TICKS = 5  # over which the share is taken, with all that came since
_MIN_LATE = 10  # values; fewer prove nothing
_MANY_TARGETS = 50  # with more, the names that the counts lump together are mostly theirs
_MAX_CACHED = 16
_LOG_EVERY = 60.0  # seconds
_log = logging.getLogger(__name__)


class Lateness:
    """The share is that of the targets' values, since a predictor that is always a day late is still used."""

    def __init__(self, services: Services, pipeline: Pipeline) -> None:
        self._services, self._pipeline = services, pipeline
        self._ticks = pipeline.ticks
        self._names: Counter[str | tuple[str, ...]] = Counter()
        self._recent = deque([[0, 0]], _TICKS + 1)  # for each tick: late values, and all values
        self._counted, self._logged = self._late(), self._late()
        self._quiet_until, self._is_mostly_late = 0.0, False
        self._watched_among = lru_cache(_MAX_CACHED)(self._count_watched)  # a panel's frames repeat their names

    def count(self, events: Sequence[Data]) -> None:
        """Takes the events that were just fed."""
        if self._pipeline.books:
            events = [event for event in events if not isinstance(event, Positions)]
        self._names.update(map(attrgetter("series"), events))
        if ticks := self._pipeline.ticks - self._ticks:
            self._recent.extend([0, 0] for _ in range(ticks - 1))
            self._tally()
            self._ticks = self._pipeline.ticks
            self._recent.append([0, 0])

    def report(self) -> None:
        self._tally()
        pipeline, services = self._pipeline, self._services
        name, (late, values) = pipeline.config.name, map(sum, zip(*self._recent, strict=True))
        is_mostly_late = late >= _MIN_LATE and late > services.settings.late_share * values
        services.monitor.mostly_late(name, is_mostly_late)
        extra, now = {"pipeline": name}, services.host.elapsed()
        if is_mostly_late and not self._is_mostly_late:
            text = "%d of the last %d values were late, so the worker is not ready. The last tick is %s."
            _log.error(text, late, values, to_iso(pipeline.last_tick_time), extra=extra)
        self._is_mostly_late = is_mostly_late
        if now >= self._quiet_until and (news := self._counted - self._logged):
            worst = ", ".join(f"{series} {count}" for series, count in news.most_common(5))
            _log.warning("Values that came after their period had closed: %d (%s).", news.total(), worst, extra=extra)
            self._logged, self._quiet_until = self._counted, now + _LOG_EVERY

    def _late(self) -> Counter[str]:
        return Counter(self._pipeline.counts.by_cause.get("late", {}))

    def _tally(self) -> None:
        late, counted = 0, self._counted
        if self._pipeline.counts.by_cause.get("late", {}) != dict(counted):
            counted = self._late()
            late = sum(count for name, count in (counted - self._counted).items() if self._is_watched(name))
        values = sum([count * self._watched_among(names) for names, count in self._names.items()])
        self._counted, self._names = counted, Counter()
        self._recent[-1][0] += min(late, values)
        self._recent[-1][1] += values

    def _count_watched(self, names: str | tuple[str, ...]) -> int:
        return self._is_watched(names) if isinstance(names, str) else sum(map(self._is_watched, names))

    def _is_watched(self, series: str) -> bool:
        clock, config = self._pipeline.clock, self._pipeline.config
        if series == OTHERS:
            return config.targets_everything or len(config.targets) > _MANY_TARGETS
        if isinstance(clock, BarClock):  # it counts by instrument, and uses no late value
            return clock.hears(series) and series.rpartition(".")[2].lower() not in FIELDS
        return isinstance(clock, PeriodClock) and clock.hears(series) and clock.is_target(series)
