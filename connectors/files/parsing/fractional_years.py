"""Months and quarters that are written as one number: 2022.01 to 2022.12, 2022.1 to 2022.4, or 2022.25.

One such cell could be a price, and 2022.1 is October or a first quarter. Only a whole column tells.
"""

import numpy as np

from tickcast.connectors.files.parsing.days import FIRST_YEAR, LAST_YEAR
from tickcast.engine.base.arrays import Floats

_MIN_PERIODS = 3


def month_names(numbers: Floats) -> list[str] | None:
    """Such as `2022-10` for each of `numbers` (n,), if they count consecutive months or quarters."""
    distinct, places = np.unique(numbers, return_inverse=True)
    if distinct.size < _MIN_PERIODS or not FIRST_YEAR <= distinct[0] <= distinct[-1] < LAST_YEAR + 1:
        return None
    years, fractions = np.divmod(distinct, 1.0)
    # The month of the year from 0, and the months from one row to the next.
    readings = [(100 * fractions - 1, 1), (100 * fractions - 1, 3), (30 * fractions - 3, 3)]
    readings += [(np.floor(12 * fractions + 0.07), 1), (3 * np.floor(4 * fractions + 0.02), 3)]
    for months, step in readings:
        whole = months.round()
        is_valid = (abs(months - whole) < 0.02) & (whole >= 0) & (whole < 12)
        steps = np.diff(12 * years + whole)
        if is_valid.all() and steps.all() and np.mean(steps == step) > 0.8:
            names = [f"{year:.0f}-{abs(month) + 1:02.0f}" for year, month in zip(years, whole, strict=True)]
            return [names[place] for place in places]
    return None
