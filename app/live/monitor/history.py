"""The recent forecasts and scores of one target and horizon.

The pipeline's thread writes and the server's threads read, with no lock: a reader first copies a container in one call,
which the interpreter does not interrupt.
"""

import math
import struct
from collections import deque
from collections.abc import Mapping

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.results import QUANTILE_LEVELS, Forecast, Score
from tickcast.engine.spec import PUBLISHED

WINDOW = 250  # outcomes: the year of trading days over which VaR is usually judged


class RingBuffer:
    """The last rows of numbers. Packed, they take a third of the memory of tuples."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._pack = struct.Struct(f"{width}d").pack
        self._rows: deque[bytes] = deque(maxlen=WINDOW)

    def add(self, *row: float) -> None:
        self._rows.append(self._pack(*row))

    def rows(self) -> Floats:
        """(rows, width), oldest first."""
        return np.frombuffer(b"".join(self._rows)).reshape(-1, self._width)


class History:
    """`scores[model]` has rows of log score, CRPS and a hit (0 or 1) for each level.

    `fan` has the published forecasts: rows of outcome time, outcome, the quantiles and the VaR for each level.
    """

    def __init__(self, levels: tuple[float, ...]) -> None:
        self.levels = levels
        self.latest: Forecast | None = None
        self.diagnostics: dict[str, Mapping[str, float]] = {}  # by model
        self.scores: dict[str, RingBuffer] = {}
        self.fan = RingBuffer(2 + len(QUANTILE_LEVELS) + len(levels))
        self.outcomes = 0
        self.hits = [0] * len(levels)

    def add_forecast(self, forecast: Forecast) -> None:
        self.diagnostics[forecast.model] = forecast.diagnostics
        if forecast.model == PUBLISHED:
            self.latest = forecast

    def add_score(self, score: Score) -> None:
        if math.isnan(score.actual):
            return
        forecast, pit = score.forecast, score.pit
        hits = [pit < level for level in forecast.levels_used]
        if forecast.model not in self.scores:
            self.scores[forecast.model] = RingBuffer(2 + len(hits))
        self.scores[forecast.model].add(score.log_score, score.crps, *hits)
        if forecast.model == PUBLISHED:
            quantiles_and_vars = forecast.summary_values()[2 : -len(hits)]
            self.fan.add(score.outcome_time, score.actual, *quantiles_and_vars)
            self.outcomes += 1
            self.hits = [count + hit for count, hit in zip(self.hits, hits, strict=True)]

    def score_rows(self) -> dict[str, Floats]:
        """By model, for those that have a score."""
        copies = {model: window.rows() for model, window in self.scores.copy().items()}
        return {model: rows for model, rows in copies.items() if len(rows)}
