"""The regressors of a bridge equation: each monthly indicator summed up as one number for each period."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tickcast.engine.base.arrays import Floats
from tickcast.engine.clocks.release.table import by_month
from tickcast.engine.clocks.release.view import MONTH, Snapshot

_RECENT = 3  # months, whose mean stands in for those that are still to come
_PERSISTENCE = 0.5  # the share of that mean which is expected to last


def lag_weights(months: int, missing: int) -> Floats:
    """The weights of the newest values, newest first, when a period of `months` months lacks its last `missing`.

    A period's growth is a triangular sum of monthly growth rates: 1, 2, 3, 2, 1 for a quarter.
    """
    triangle = np.convolve(np.ones(months), np.ones(months)) / months**2
    weights = np.zeros(max(triangle.size - missing, _RECENT))
    weights[: max(triangle.size - missing, 0)] = triangle[missing:]
    weights[:_RECENT] += _PERSISTENCE * triangle[:missing].sum() / _RECENT
    weights /= weights.sum()
    return weights


def regressor(series: Snapshot, months: int, due: int, count: int) -> Floats:
    """(count,) for the periods that end with `due`, each from the months that match those known of `due` now.

    A missing month is left out of its sum, and a period without any is NaN.
    """
    end = (due + 1) * months - 1
    newest = min(MONTH.number(int(series.times[-1])), end)
    weights = lag_weights(months, end - newest)[::-1]
    length = (count - 1) * months + weights.size
    windows = sliding_window_view(by_month(series, newest + 1 - length, length), weights.size)[::months]
    present = ~np.isnan(windows)
    totals = np.einsum("tk,k->t", present, weights)
    sums: Floats = np.einsum("tk,k->t", np.where(present, windows, 0.0), weights)
    return sums / np.where(totals > 0.0, totals, np.nan)
