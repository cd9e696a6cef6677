"""Tells a wrong timestamp from a true gap, by whether the messages after it follow it or go back."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from tickcast.engine.base.times import DAY, NEVER, parse_duration, to_iso
from tickcast.engine.clocks.bars.clock import BarClock
from tickcast.engine.clocks.period import PeriodClock
from tickcast.engine.pipeline import Pipeline
from tickcast.live.rounds import Queue, Round
from tickcast.live.services import Services
from tickcast.live.settings import seconds

_VOTES = 3  # later times that settle it, either way
_MAX_LOOK = 100  # rounds among which they are sought
_STEPS = 5  # the longest gap that needs no second look: Thursday to Tuesday, for daily data
_RELEASE_REACH = 400 * DAY  # some series come out once a year


@dataclass(slots=True)
class _Doubt:
    """About the first round of a queue. The wait began at `since`, when the feed stood at `frontier`."""

    arrival: int
    since: float
    frontier: int
    is_cleared: bool = False
    back: int = 0


class Jumps:
    """A round is doubted if it lies more than `reach` past the `frontier`, the latest data that was handed out."""

    def __init__(self, services: Services, pipeline: Pipeline) -> None:
        settings, self._host = services.settings, services.host
        self.reach = _usual_reach(pipeline) if settings.jump is None else parse_duration(settings.jump) or math.inf
        self.frontier = pipeline.last_arrival
        self._wait = seconds(settings.jump_wait or settings.idle)
        self._doubts: dict[Queue, _Doubt] = {}

    def follow(self, taken: Sequence[Round]) -> None:
        latest = max(taken, key=attrgetter("arrival"))
        if latest.arrival > self.frontier:
            moving = [latest] if latest.moves_time else [one for one in taken if one.moves_time]
            self.frontier = max([self.frontier, *(one.arrival for one in moving)])

    def judge(self, queue: Queue, is_full: bool, known_at: float) -> float | None:
        """For a queue whose first round is out of reach. None once that is cleared, or turned into dead letters.

        Else the time until which it waits, on the host's `elapsed` clock. All that the partition held at `known_at`
        has been read, unless it is behind.
        """
        first, doubt = queue.rounds[0], self._doubts.get(queue)
        if doubt is None or doubt.arrival != first.arrival:
            doubt = self._doubts[queue] = _Doubt(first.arrival, self._host.elapsed(), self.frontier)
        if doubt.is_cleared or not first.moves_time:
            return None
        back, onward = self._votes(queue)
        doubt.back = back
        if max(back, onward) < _VOTES:
            is_ahead = first.arrival > self._host.now() + self.reach
            if not (is_full or len(queue.rounds) >= _MAX_LOOK):
                if queue.is_behind:
                    return math.inf
                if doubt.frontier != self.frontier and not (back or is_ahead):  # other partitions go on without it
                    doubt.since, doubt.frontier = self._host.elapsed(), self.frontier
                if (self.frontier != NEVER or back or is_ahead) and known_at < doubt.since + self._wait:
                    return doubt.since + self._wait
            if is_ahead:
                self._reject(queue, "it is ahead of this machine's clock")
                return None
        if back > onward:
            self._reject(queue, "the messages after it go back")
        else:
            doubt.is_cleared = True
        return None

    def hides_earlier(self, queue: Queue) -> bool:
        """Whether data that belongs with the other partitions' may lie behind a round that awaits its verdict."""
        return queue.is_behind or self._doubts[queue].back > 0

    def _votes(self, queue: Queue) -> tuple[int, int]:
        """How many of the next times go back to where the feed was, and how many do not."""
        suspect, back, onward = queue.rounds[0].arrival, 0, 0
        stood = self.frontier if queue.reached == NEVER else min(self.frontier, queue.reached)
        previous = suspect
        for later in itertools.islice(queue.rounds, 1, _MAX_LOOK):
            if later.arrival != previous and later.moves_time:
                previous = later.arrival
                if stood - self.reach <= later.arrival < suspect - self.reach / 2:  # less is mere disorder
                    back += 1
                else:
                    onward += 1
                if max(back, onward) == _VOTES:
                    break
        return back, onward

    def _reject(self, queue: Queue, reason: str) -> None:
        first = queue.rounds[0]
        origin = "is the feed's first" if self.frontier == NEVER else f"jumps from {to_iso(self.frontier)}"
        del self._doubts[queue]
        first.reject("time_jump", f"The time {to_iso(first.arrival)} {origin}, and {reason}.")


def _usual_reach(pipeline: Pipeline) -> float:
    clock = pipeline.clock
    if not isinstance(clock, PeriodClock):
        return _RELEASE_REACH
    period = clock.schedule.grid.period
    step = period.length or period.months * 31 * DAY
    if isinstance(clock, BarClock) and (clock.input_length or clock.settings.stamped == "start"):
        step = clock.input_length or min(step, clock.sampling)
    return _STEPS * step + clock.grace
