"""Monthly indicators and a target as one standardised table, with a row for each month."""

import math
from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.robust import usual_range, weighted_moments
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.view import MONTH, Snapshot

CENTRE, SCALE, LOW, HIGH = range(4)


def by_month(series: Snapshot, first: int, count: int, period: Period = MONTH) -> Floats:
    """(count,) from the month numbered `first`. A value of a longer `period` stands in its last month."""
    step = period.months
    column = np.full(count, math.nan)
    ends = column[(step - 1 - first) % step :: step]
    ends[:] = series.by_period(period, (first + count) // step - 1, ends.size)
    return column


def scaling_of(table: Floats, outliers: float, forgetting: float) -> Floats:
    """(4, columns): each column's mean and sd without its outliers, and the bounds beyond which those lie.

    `forgetting` is a row's weight against the next one's. The sd of a column that never moves is 0.
    """
    scaling, weights = np.zeros((4, table.shape[1])), forgetting ** np.arange(len(table) - 1.0, -1.0, -1.0)
    for own, column in zip(scaling.T, table.T, strict=True):
        middle, reach = usual_range(column, outliers)
        if (used := abs(column - middle) <= reach).any():
            own[:] = (
                *weighted_moments(column[used], weights[used] / weights[used].sum()),
                middle - reach,
                middle + reach,
            )
    return scaling


def standardised(values: Floats, scaling: Floats, clip: bool) -> Floats:
    """A table or one column. An outlier is held at its bound if `clip`, and is otherwise missing."""
    held = np.clip(values, scaling[LOW], scaling[HIGH])
    result: Floats = ((held if clip else np.where(held == values, values, math.nan)) - scaling[CENTRE]) / scaling[SCALE]
    return result


def monthly_table(series: Sequence[Snapshot], target: Snapshot, period: Period, first: int, count: int) -> Floats:
    """(count, series + 1), with the target last."""
    return np.column_stack([*(by_month(one, first, count) for one in series), by_month(target, first, count, period)])
