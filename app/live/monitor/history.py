"""The recent forecasts and scores of one horizon, with a row for each target.

The pipeline's thread writes and the server's threads read, with no lock. The writer fills a spare slot or a new object,
and then replaces one attribute. All of it is on the host, so that serving never touches a GPU.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.columns import QUANTILE_LEVELS, ForecastBatch, ScoreBatch, level_label, summary_names
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.results import Forecast, forecasts_of
from tickcast.engine.spec import PUBLISHED

WINDOW = 250  # outcomes: the year of trading days over which VaR is usually judged
_SLOTS = WINDOW + 1


class RingBuffer:
    """Each target's last rows of numbers. `counts` (targets,) says how many it has ever had."""

    def __init__(self, width: int) -> None:
        self.counts: Ints = np.zeros(0, np.int64)
        self._slots: Floats = np.zeros((_SLOTS, 0, width))

    def add(self, targets: Ints, rows: Floats) -> None:
        """`targets` rise, and `rows` is (targets, width)."""
        counts = _padded(self.counts, targets[-1] + 1)
        if counts.size > (room := self._slots.shape[1]):
            slots = np.zeros((_SLOTS, max(counts.size, room + room // 4), rows.shape[1]))
            slots[:, :room] = self._slots
            self._slots = slots
        self._slots[counts[targets] % _SLOTS, targets] = rows
        counts[targets] += 1
        self.counts = counts

    def rows(self, target: int) -> Floats:
        """(rows, width), oldest first."""
        counts = self.counts
        if target >= counts.size:
            return np.empty((0, self._slots.shape[2]))
        rows: Floats = self._slots[np.arange(max(counts[target] - WINDOW, 0), counts[target]) % _SLOTS, target]
        return rows

    def totals(self) -> tuple[Ints, Floats]:
        """How many rows each target has (targets,), and their sums (targets, width)."""
        counts = self.counts
        sums = np.zeros((counts.size, self._slots.shape[2]))
        spare = counts % _SLOTS
        for slot, rows in enumerate(self._slots[: counts.max(initial=0), : counts.size]):
            sums += np.where((spare == slot)[:, None], 0.0, rows) if slot in spare else rows
        return np.minimum(counts, WINDOW), sums


class Headline(NamedTuple):
    """A published forecast, without its density."""

    origin: int
    outcome_time: int | None
    summary: list[float]


class _Latest(NamedTuple):
    """`earlier` has the last forecast of each target that has none in `batch`, apart from the batch that it was in."""

    batch: ForecastBatch
    present: Bools
    earlier: dict[int, tuple[Forecast, Headline]]


class History:
    """`scores[model]` has rows of log score, CRPS, a hit (0 or 1) for each level, and the origin.

    `fan` has the published forecasts: rows of outcome time, outcome, and then `fan_names`. `hits` (targets, levels)
    counts all their hits so far.
    """

    def __init__(self, levels: tuple[float, ...]) -> None:
        self.levels = levels
        risk = [f"var_{level_label(level)}" for level in levels]
        self.fan_names = [*(f"q{level_label(level)}" for level in QUANTILE_LEVELS), *risk]
        self.diagnostics: dict[str, Diagnostics] = {}  # by model
        self.scores: dict[str, RingBuffer] = {}
        self.fan = RingBuffer(2 + len(self.fan_names))
        self.hits: Ints = np.zeros((0, len(levels)), np.int64)
        self._fan_columns = np.array([summary_names(levels).index(name) for name in self.fan_names])
        self._latest: _Latest | None = None

    def add_forecasts(self, batch: ForecastBatch, present: Bools) -> None:
        if not present.any():
            return
        if names := batch.diagnostics.names:
            values = np.where(present[:, None], batch.diagnostics.on_host(), np.nan)
            if (before := self.diagnostics.get(batch.model)) and before.names == names:
                absent = np.flatnonzero(~present[: len(before.values)])
                values[absent] = before.values[absent]
            self.diagnostics[batch.model] = Diagnostics(names, values)
        if batch.model == PUBLISHED:
            host = replace(batch, densities=batch.densities.to(CPU), levels_used=batch.host_levels())
            host._summary, batch = batch.summary, host
            self._latest = _Latest(batch, present, self._left_behind(present))

    def _left_behind(self, present: Bools) -> dict[int, tuple[Forecast, Headline]]:
        if self._latest is None:
            return {}
        batch, had, earlier = self._latest
        earlier = {row: kept for row, kept in earlier.items() if row >= present.size or not present[row]}
        if (gone := had & ~_padded(present, had.size)[: had.size]).any():
            for row, forecast in zip(np.flatnonzero(gone).tolist(), forecasts_of([(batch, gone)]), strict=True):
                headline = Headline(forecast.origin, forecast.outcome_time, forecast.summary_values())
                earlier[row] = replace(forecast), headline
        return earlier

    def add_scores(self, batch: ScoreBatch) -> None:
        targets = np.flatnonzero(batch.present & ~np.isnan(batch.actual))
        if not targets.size:
            return
        model, actual = batch.forecasts.model, batch.actual[targets, None]
        fan = batch.forecasts.summary[targets[:, None], self._fan_columns]
        hits = actual < -fan[:, len(QUANTILE_LEVELS) :]
        if model not in self.scores:
            self.scores[model] = RingBuffer(3 + len(self.levels))
        origins = np.full_like(actual, batch.forecasts.origin)
        self.scores[model].add(targets, np.concatenate([batch.scores[targets, :2], hits, origins], axis=1))
        if model == PUBLISHED:
            self.fan.add(targets, np.concatenate([np.full_like(actual, batch.outcome_time), actual, fan], axis=1))
            so_far = _padded(self.hits, targets[-1] + 1)
            so_far[targets] += hits
            self.hits = so_far

    def headlines(self) -> dict[int, Headline]:
        """By row, for each target that has had a published forecast."""
        if (latest := self._latest) is None:
            return {}
        batch, rows = latest.batch, np.flatnonzero(latest.present)
        own = zip(rows.tolist(), batch.summary[rows].tolist(), strict=True)
        current = {row: Headline(batch.origin, batch.outcome_time, summary) for row, summary in own}
        return current | {row: headline for row, (_, headline) in latest.earlier.items()}

    def latest(self, row: int) -> tuple[Forecast, Headline] | None:
        """A target's last published forecast. Read its summary from the headline, which needs no kernel."""
        if (latest := self._latest) is None:
            return None
        if row >= latest.present.size or not latest.present[row]:
            return latest.earlier.get(row)
        [forecast] = forecasts_of([(latest.batch, np.arange(latest.present.size) == row)])
        return forecast, Headline(forecast.origin, forecast.outcome_time, forecast.summary_values())


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    """A copy with at least so many rows."""
    more = size - len(array)
    return np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)]) if more > 0 else array.copy()
