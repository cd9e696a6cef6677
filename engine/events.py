"""What a pipeline is fed. Times are microseconds since the epoch, UTC.

`time` says which period a value describes. `known_at` says when it became public; None means the end of that period.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import TimeLike, to_time

if TYPE_CHECKING:
    from tickcast.engine.densities.density import Density


@dataclass(slots=True, init=False)
class Observation:
    """One value of one series. A second one for the same series and period is a revision.

    The times may be given as ISO 8601 text, dates, datetimes or microseconds since the epoch.
    """

    series: str
    time: int
    value: float
    known_at: int | None

    def __init__(self, series: str, time: TimeLike, value: float, known_at: TimeLike | None = None) -> None:
        self.series = series
        self.time = time if type(time) is int else to_time(time)  # a live worker makes one for each message
        self.value = float(value)
        self.known_at = None if known_at is None else to_time(known_at)


@dataclass(slots=True, eq=False)
class Frame:
    """Many series at one time, taken in as one step. A NaN in `values` (series,) is the same as no entry."""

    series: tuple[str, ...]
    time: int
    values: Floats
    known_at: int | None = None


@dataclass(slots=True, eq=False)
class Vintage:
    """One release of one series: its whole history as published at `known_at`. `times` (n,) rises."""

    series: str
    times: Ints
    values: Floats
    known_at: int


@dataclass(slots=True, eq=False)
class OutsideForecast:
    """Someone else's density for the target `series`, made at the origin `time`, `horizon` ticks ahead."""

    expert: str
    series: str
    time: int
    horizon: int
    density: "Density"
    known_at: int | None = None


@dataclass(slots=True)
class Idle:
    """Nothing is coming for now, so close what is open. `now` is the wall clock, or None at the end of the data."""

    now: int | None = None


Data: TypeAlias = Observation | Frame | Vintage | OutsideForecast
Event: TypeAlias = Data | Idle


def arrival(event: Data) -> int:
    """The key by which history is ordered and cut: when the event was known, or else the time it describes."""
    known_at = event.known_at
    return event.time if known_at is None else known_at  # type: ignore[union-attr]  # a vintage has its known_at
