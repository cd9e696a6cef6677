"""Chooses the transform of an indicator from its past, and from the target's."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.robust import correlation

MIN_PERIODS = 12
MIN_PAIRS = 20  # with the target, for a correlation to count
# First autocorrelations of the means over the target's periods.
_TRANSIENT, _PERSISTENT, _TRENDING = 0.5, 0.8, 0.95
_DEEPEST_FALL = 0.2


def choose_steps(levels: Floats, target: Floats) -> tuple[str, ...]:
    """No step, `log_return` or `diff`. Both arguments are by period, with NaN where there is no value.

    A series with little persistence is a rate of change already, and one with a trend or a unit root is differenced.
    In between lie surveys, spreads and utilisation rates. Those take the form that has moved more with the target.
    """
    present = levels[~np.isnan(levels)]
    # The log of something that can fall to near zero, such as an interest rate, would swing wildly there.
    grows = bool((present > _DEEPEST_FALL * np.maximum.accumulate(present)).all() and present[0] > 0.0)
    changes = np.diff(np.log(levels) if grows else levels, prepend=math.nan)
    persistence = correlation(levels[1:], levels[:-1], MIN_PERIODS - 1)
    if not persistence > _TRANSIENT:
        return ()
    of_levels, of_changes = (abs(correlation(form, target, MIN_PAIRS)) for form in (levels, changes))
    stays = persistence < _PERSISTENT if math.isnan(of_changes) else persistence < _TRENDING and of_levels > of_changes
    return () if stays else ("log_return",) if grows else ("diff",)
