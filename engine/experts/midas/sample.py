"""The rows of one direct regression: each past period with what was known at the same point of its own calendar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.view import View, period_starts
from tickcast.engine.experts.midas.settings import MidasSettings

Flags: TypeAlias = NDArray[np.bool_]

_MIN_ROWS = 20
# Where a nonlinear loss is flat, the last bits of the data decide which minimum a replication finds. They change with
# the units or the base year, so standardised data is rounded to one part in this many.
_GRID = 2.0**26
_MONTH = Period(months=1)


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


def build_sample(target: View, indicators: Sequence[View], due: int, settings: MidasSettings) -> Sample | None:
    """For the period numbered `due`. None if the data is too short, lacks a regressor now, or never moves."""
    period = target.history.period
    gap = due - period.number(int(target.times[-1]))
    size = min(target.values.size, settings.window)
    # Everything is laid out by period, from `reach` before the first row to `due`.
    reach = gap + settings.own_lags
    known = target.values[-(size + reach) :]
    y = np.concatenate([np.full(size + reach - known.size, math.nan), known, np.full(gap, math.nan)])
    places = np.append(np.arange(reach, reach + size), y.size - 1)
    lag_places = places - gap - np.arange(settings.own_lags)[:, None]
    x, odd_x = np.empty((len(indicators), settings.most_lags, y.size)), np.zeros(y.size, bool)
    for block, view in zip(x, indicators, strict=True):
        block[:], odd = _lags_by_period(view, period, due, y.size, settings)
        odd_x |= odd
    with_earlier = settings.form == "ar_midas" and settings.common_factor
    x_places = np.array([places, places - gap] if with_earlier else [places])
    whole = ~(np.isnan(y[lag_places]).any(axis=0) | np.isnan(x.sum(axis=(0, 1))[x_places]).any(axis=0))
    whole[:-1] &= ~np.isnan(y[places[:-1]])
    if not whole[-1]:
        return None
    places, lag_places, x_places = places[whole], lag_places[:, whole], x_places[:, whole]
    odd_y = _is_outlier(y, known[-size:], settings.outliers)
    used = ~(odd_y[places] | odd_y[lag_places].any(axis=0) | odd_x[x_places].any(axis=0))[:-1]
    unknowns = 4 if settings.is_almon else 1 + settings.own_lags + x.shape[0] * x.shape[1]
    if used.sum() < max(_MIN_ROWS, 2 * unknowns):
        return None
    weights = used * settings.forgetting ** (places[-2] - places[:-1])
    weights /= weights.sum()
    centre, scale = _moments(y[places[:-1]], weights)
    if not scale:
        return None
    y = (y - centre) / scale
    for block in x:
        x_centre, x_scale = _moments(block[0, places[:-1]], weights)
        block[:] = (block - x_centre) / (x_scale or math.inf)
    if settings.is_almon:
        y, x = (np.rint(values * _GRID) / _GRID for values in (y, x))
    row_of = np.full(y.size, -1)
    row_of[places[:-1][used]] = np.flatnonzero(used)
    earlier_x = x.take(x_places[1], axis=2) if with_earlier else None
    parents = row_of[lag_places[:, :-1]]
    return Sample(y[places[:-1]], weights, y[lag_places], parents, x.take(places, axis=2), earlier_x, centre, scale)


def _lags_by_period(view: View, period: Period, due: int, count: int, settings: MidasSettings) -> tuple[Floats, Flags]:
    """(lags, count) for the periods that end with `due`, NaN before the data; and which periods hold an outlier."""
    now = min(int(view.times[-1]), period.end(due) - 1)
    back = np.arange(1 - count, 1)
    if period.months:
        month = _MONTH.number(now)
        months = month + back * period.months
        anchors = np.minimum(
            period_starts(_MONTH, months) + (now - _MONTH.start(month)), period_starts(_MONTH, months + 1) - 1
        )
    else:
        anchors = now + back * period.length
    newest = view.times.searchsorted(anchors, side="right")
    first = max(int(newest[0]) - settings.most_lags, 0)
    values = np.append(math.nan, view.values[first : newest[-1]])
    places = np.maximum(newest - first - np.arange(settings.most_lags)[:, None], 0)
    # Daily data has fat tails by nature, and no single day has much leverage.
    odd = _is_outlier(values, values, settings.outliers if view.regular else math.inf)
    return values[places], odd[places].any(axis=0)


def _is_outlier(values: Floats, reference: Floats, ranges: float) -> Flags:
    """Whether each value lies more than `ranges` interquartile ranges from the median of `reference`."""
    ordered = np.sort(reference[~np.isnan(reference)])
    low, middle, high = ordered[np.arange(1, 4) * ordered.size // 4].tolist() if ordered.size else (0.0, 0.0, 0.0)
    return abs(values - middle) > (ranges * (high - low) if high - low > 1e-12 * abs(middle) else math.inf)


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the sd, which is 0 where values differ by rounding alone."""
    mean = float((weights * values).sum())
    sd = math.sqrt((weights * (values - mean) ** 2).sum())
    return mean, sd if sd > 1e-12 * abs(mean) else 0.0
