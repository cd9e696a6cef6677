"""Daily data whose dates are written as moments: midnights in some zone, with perhaps a few stamps that are not."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.table import Flags
from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.times import DAY, HOUR

MIN_SHARE = 0.6  # of the distinct stamps of daily data that fall on midnight; bars of twelve hours have half
# One for each common offset east of Greenwich. To the west, a midnight has the same date in UTC.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Europe/Moscow", "Asia/Dubai", "Asia/Karachi"),
    *("Asia/Kolkata", "Asia/Dhaka", "Asia/Bangkok", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney"),
    *("Pacific/Auckland", "Africa/Lagos", "Africa/Johannesburg", "Australia/Brisbane"),
)
_FRIDAY, _SUNDAY = 4, 6


def wall_times(utc: Ints, zone: str) -> Ints:
    return np.asarray(pc.local_timestamp(pa.array(utc, pa.timestamp("us", zone))).cast(pa.int64()).to_numpy())


def weekdays(times: Ints) -> Ints:
    """0 for Monday."""
    return (times // DAY + 3) % 7


def midnight_share(times: Ints) -> float:
    on_midnight = times % DAY == 0
    if on_midnight.all() or not on_midnight.any():
        return float(on_midnight.any())
    return float(np.mean(np.unique(times) % DAY == 0))


def runs_sunday_to_thursday(times: Ints) -> bool:
    counts = np.bincount(weekdays(np.unique(times // DAY) * DAY), minlength=7)
    return bool(counts[_SUNDAY] > 4 * counts[_FRIDAY] and counts[:_FRIDAY].any())


def zone_of_midnights(utc: Ints) -> str | None:
    """A zone in which these stamps are midnights of the next day, unless they fall on working days as they are."""
    stamps = np.unique(utc)
    if stamps.size < 3 or np.median(np.diff(stamps)) < 20 * HOUR or (weekdays(stamps) <= _FRIDAY).all():
        return None
    shares = {zone: midnight_share(wall_times(stamps, zone)) for zone in _ZONES}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] > max(MIN_SHARE, midnight_share(stamps)) else None


def dated(local: Ints) -> tuple[Ints, Flags]:
    """Daily stamps on their writer's clock, with each stray on its local date; and which ones stay true moments.

    A stray is a day's only stamp off midnight, such as that of a last row with the live price. At 23:00 it is the
    next midnight, written with the offset from after a change of the clocks.
    """
    stamps, places = np.unique(local, return_inverse=True)
    days, clock = np.divmod(stamps, DAY)
    off = clock != 0
    off_days, counts = np.unique(days[off], return_counts=True)
    strays = off & np.isin(days, off_days[counts == 1])
    is_taken = np.isin(days, days[~off])
    early = strays & (clock == 23 * HOUR) & ~np.isin(days + 1, days[~off])
    if early.sum() == 1 and not is_taken[-1]:
        early[-1] = False
    moved = np.where(early, (days + 1) * DAY, np.where(strays & ~is_taken, days * DAY, stamps))
    return moved[places], (off & ~strays)[places]
