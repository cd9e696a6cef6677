"""The rows of one direct regression: each past period with what was known at the same point of its own calendar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.robust import is_outlier, weighted_moments
from tickcast.engine.base.times import DAY, Period
from tickcast.engine.clocks.release.view import MONTH, Snapshot, period_starts
from tickcast.engine.experts.midas.settings import MidasSettings

Flags: TypeAlias = NDArray[np.bool_]

_MIN_ROWS = 20
# Where a nonlinear loss is flat, the last bits of the data decide which minimum a replication finds. They change with
# the units or the base year, so standardised data is rounded to one part in this many.
_GRID = 2.0**26
_WEEK = 7 * DAY


@dataclass(slots=True)
class Sample:
    """n past rows and, in the arrays of length n + 1, the row to forecast. All is centred and scaled to unit variance.

    A value of y is `centre + scale * y` in the target's units.
    """

    y: Floats  # (n,)
    weights: Floats  # (n,), adding up to one; 0 for a row that holds an outlier
    own: Floats  # (p, n + 1): lags of y
    parents: Ints  # (p, n): the row whose y each of those is, or -1
    x: Floats  # (indicators, lags, n + 1), the newest lag first
    earlier_x: Floats | None  # the same, as far back as the first own lag: for the common factor
    centre: float
    scale: float


def build_sample(target: Snapshot, indicators: Sequence[Snapshot], due: int, settings: MidasSettings) -> Sample | None:
    """For the period numbered `due`. None if the data is too short, lacks a regressor now, or never moves."""
    period = target.frequency
    assert period is not None
    gap = due - period.number(int(target.times[-1]))
    size = min(target.values.size, settings.window)
    # Everything is laid out by period, from `reach` before the first row to `due`.
    reach = gap + settings.own_lags
    known = target.values[-(size + reach) :]
    y = np.concatenate([np.full(size + reach - known.size, math.nan), known, np.full(gap, math.nan)])
    places = np.append(np.arange(reach, reach + size), y.size - 1)
    lag_places = places - gap - np.arange(settings.own_lags)[:, None]
    x, odd_x = np.empty((len(indicators), settings.max_lags, y.size)), np.zeros(y.size, bool)
    for block, series in zip(x, indicators, strict=True):
        block[:], odd = _lags_by_period(series, period, due, y.size, settings)
        odd_x |= odd
    with_earlier = settings.form == "ar_midas" and settings.common_factor
    x_places = np.array([places, places - gap] if with_earlier else [places])
    whole = ~(np.isnan(y[lag_places]).any(axis=0) | np.isnan(x.sum(axis=(0, 1))[x_places]).any(axis=0))
    whole[:-1] &= ~np.isnan(y[places[:-1]])
    if not whole[-1]:
        return None
    places, lag_places, x_places = places[whole], lag_places[:, whole], x_places[:, whole]
    odd_y = is_outlier(y, known[-size:], settings.outliers)
    used = ~(odd_y[places] | odd_y[lag_places].any(axis=0) | odd_x[x_places].any(axis=0))[:-1]
    unknowns = 4 if settings.is_almon else 1 + settings.own_lags + x.shape[0] * x.shape[1]
    if used.sum() < (needed := max(_MIN_ROWS, 2 * unknowns)):
        return None
    if settings.align_weeks and period.months == 1:
        # A week is a fifth of some months and a quarter of others, so its coefficient is not the same in both.
        alike = used & _has_as_many_weeks(indicators, period, due, y.size)[places[:-1]]
        used = alike if alike.sum() >= needed else used
    weights = used * settings.forgetting ** (places[-2] - places[:-1])
    weights /= weights.sum()
    centre, scale = weighted_moments(y[places[:-1]], weights)
    if not scale:
        return None
    y = (y - centre) / scale
    for block in x:
        x_centre, x_scale = weighted_moments(block[0, places[:-1]], weights)
        block[:] = (block - x_centre) / (x_scale or math.inf)
    if settings.is_almon:
        y, x = (np.rint(values * _GRID) / _GRID for values in (y, x))
    row_of = np.full(y.size, -1)
    row_of[places[:-1][used]] = np.flatnonzero(used)
    earlier_x = x.take(x_places[1], axis=2) if with_earlier else None
    parents = row_of[lag_places[:, :-1]]
    return Sample(y[places[:-1]], weights, y[lag_places], parents, x.take(places, axis=2), earlier_x, centre, scale)


def _lags_by_period(
    series: Snapshot, period: Period, due: int, count: int, settings: MidasSettings
) -> tuple[Floats, Flags]:
    """(lags, count) for the periods that end with `due`, NaN before the data; and which periods hold an outlier."""
    newest = series.times.searchsorted(_anchors(series, period, due, count, settings.align_weeks), side="right")
    first = max(int(newest[0]) - settings.max_lags, 0)
    values = np.append(math.nan, series.values[first : newest[-1]])
    places = np.maximum(newest - first - np.arange(settings.max_lags)[:, None], 0)
    # Daily data has fat tails by nature, and no single day has much leverage.
    odd = is_outlier(values, values, settings.outliers if series.frequency else math.inf)
    return values[places], odd[places].any(axis=0)


def _anchors(series: Snapshot, period: Period, due: int, count: int, align_weeks: bool) -> Ints:
    """(count,): for each period, the moment in its own calendar that matches the newest value's in that of `due`."""
    now = min(int(series.times[-1]), period.end(due) - 1)
    back = np.arange(1 - count, 1)
    if not period.months:
        return now + back * period.length
    if align_weeks and _is_weekly(series):
        # The n-th week of a period is matched with the n-th of each other, whatever its date.
        firsts = _first_weeks(series, period, due, count)
        return firsts[:-1] + (now - int(firsts[-2])) // _WEEK * _WEEK + _WEEK // 2
    month = MONTH.number(now)
    months = month + back * period.months
    starts = period_starts(MONTH, months)
    return np.minimum(starts + (now - MONTH.start(month)), period_starts(MONTH, months + 1) - 1)


def _is_weekly(series: Snapshot) -> bool:
    return series.frequency is None and series.times.size > 1 and np.median(np.diff(series.times[-13:])) == _WEEK


def _first_weeks(series: Snapshot, period: Period, due: int, count: int) -> Ints:
    """(count + 1,): when the first weekly value of each period is dated, up to the period after `due`."""
    starts = period_starts(period, np.arange(due + 1 - count, due + 2))
    firsts: Ints = starts + (series.times[-1] - starts) % _WEEK
    return firsts


def _has_as_many_weeks(indicators: Sequence[Snapshot], period: Period, due: int, count: int) -> Flags:
    """(count,): whether a period holds as many values of each weekly indicator as `due` does."""
    alike = np.ones(count, bool)
    for series in filter(_is_weekly, indicators):
        lengths = np.diff(_first_weeks(series, period, due, count))
        alike &= lengths == lengths[-1]
    return alike
