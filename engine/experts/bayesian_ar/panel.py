"""Many series with their past moments and latest values, shared by the regressions that read them."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.features.series import Panel
from tickcast.engine.models.learner import Learner

WARM_UP = 20
_MAX_Z_SCORE = 5.0  # standard deviations from the past mean
_HINDSIGHT = "USREC"  # the NBER dates recessions a year or so later, so no series that starts with this is read


def widened(array: Floats, size: int, filler: float = 0.0) -> Floats:
    """The array with its last axis grown to `size`, for series that have joined."""
    if (missing := size - array.shape[-1]) == 0:
        return array
    return np.concatenate([array, np.full((*array.shape[:-1], missing), filler)], axis=-1)


class RecentPanel(Learner):
    """`rows` (at most `depth`, series) ends with this tick's values. `mean` and `sd` (series,) cover the whole past.

    Values are measured from each series' first, `origin`, so that sums of squares keep their precision. A value is held
    within five sds of the past mean, or one quarter such as 2020Q2 would set every slope and width for decades.
    `sd` is 0 for a series that is still warming up or has never moved.
    """

    state_fields = ("origin", "count", "mean", "squares", "sd", "rows")

    def __init__(self, panel: Panel, depth: int) -> None:
        self.panel, self.depth = panel, depth
        self.origin, self.count, self.mean, self.squares, self.sd = np.empty((5, 0))
        self.rows: Floats = np.empty((0, 0))

    def update(self, tick: Tick) -> None:
        size = len(self.panel.names)
        self.count, self.mean, self.squares, self.sd = (
            widened(array, size) for array in (self.count, self.mean, self.squares, self.sd)
        )
        values = np.where([name.upper().startswith(_HINDSIGHT) for name in self.panel.names], np.nan, self.panel.values)
        self.origin = np.where(self.count > 0, widened(self.origin, size), values)
        reach = np.where(self.sd > 0.0, _MAX_Z_SCORE * self.sd, math.inf)
        values = np.clip(values - self.origin, self.mean - reach, self.mean + reach)
        present = ~np.isnan(values)
        change = np.where(present, values - self.mean, 0.0)
        self.count = self.count + present
        step = change / np.maximum(self.count, 1.0)
        self.mean, self.squares = self.mean + step, self.squares + change * (change - step)
        sd = np.sqrt(self.squares / np.maximum(self.count, 1.0))
        self.sd = np.where((self.count >= WARM_UP) & (sd > 1e-12 * abs(self.origin)), sd, 0.0)
        self.rows = np.vstack([widened(self.rows[1 - self.depth :], size, math.nan), values])

    def place_of(self, series: str) -> int | None:
        """The column of a series that has warmed up."""
        place = self.panel.names.index(series) if series in self.panel.names else None
        return place if place is not None and self.sd[place] else None
