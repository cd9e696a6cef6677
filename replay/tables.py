"""Collects a replay's results as the rows of its tables."""

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import NEVER
from tickcast.engine.results import QUANTILE_LEVELS, Forecast, Score, TickResult, summary_names
from tickcast.engine.spec import STANDARD_LEVELS
from tickcast.replay.evaluation.quantile_scores import KNOTS, weighted_quantile_scores

KEY = ["pipeline", "model", "horizon", "origin"]
DIAGNOSTIC_KEY = [*KEY[:3], "name", "origin"]
_SCORES = ("actual", "log_score", "crps", "pit")
_QUANTILE_SCORES = ("qs_tails", "qs_left")
_FIXED = (*summary_names(STANDARD_LEVELS), *_SCORES, *_QUANTILE_SCORES)
_OTHER_KNOTS = np.array([knot for knot in KNOTS if knot not in QUANTILE_LEVELS])
_KNOT_ORDER = np.argsort([*QUANTILE_LEVELS, *_OTHER_KNOTS])
_UNSCORED = [math.nan] * (len(_SCORES) + len(_OTHER_KNOTS))
_NOT_A_TIME = np.iinfo(np.int64).min

Label = tuple[Any, ...]
Buffers = tuple["array[int]", "array[float]"]  # times and values, flat: a tenth of the memory of lists


class Recorder:
    """Keeps one pipeline's forecasts whose outcome falls at `start` or later, and their diagnostics.

    `forecasts` and `diagnostics` hand the rows over, freeing them as they go, so that a large table is held once.
    """

    def __init__(self, levels: tuple[float, ...], start: int = NEVER) -> None:
        self.start = start
        self._recorded = [*summary_names(levels), *_SCORES]
        self._forecasts: dict[Label, Buffers] = {}  # by pipeline, model and horizon
        self._diagnostics: dict[Label, Buffers] = {}  # by those and all the names that came together

    def record(self, result: TickResult) -> None:
        for score in result.scores:
            if score.outcome_time >= self.start:
                self.add_score(score)
        if result.time >= self.start:
            for one in result.forecasts:
                if named := one.diagnostics:
                    times, values = _buffers(self._diagnostics, (one.pipeline, one.model, one.horizon, *named))
                    times.append(one.origin)
                    values.extend(named.values())

    def add_score(self, score: Score) -> None:
        knots = score.forecast.density.quantiles_and_tail_means(_OTHER_KNOTS)[0].tolist()
        self._add(score.forecast, score.outcome_time, [score.actual, score.log_score, score.crps, score.pit, *knots])

    def add_waiting(self, forecasts: Iterable[Forecast]) -> None:
        for forecast in forecasts:
            if forecast.outcome_time is None or forecast.outcome_time >= self.start:
                self._add(forecast, _NOT_A_TIME if forecast.outcome_time is None else forecast.outcome_time, _UNSCORED)

    def _add(self, forecast: Forecast, outcome_time: int, scores: list[float]) -> None:
        times, values = _buffers(self._forecasts, (forecast.pipeline, forecast.model, forecast.horizon))
        times.fromlist([forecast.origin, outcome_time])
        values.fromlist(forecast.summary_values() + scores)

    def forecasts(self) -> pd.DataFrame:
        """Sorted by `KEY`. The columns of any further VaR levels come last."""
        labels = sorted(self._forecasts)
        counts = [len(self._forecasts[label][0]) // 2 for label in labels]
        names = list(dict.fromkeys([*_FIXED, *self._recorded]))
        times, values = np.empty((2, sum(counts)), np.int64), np.empty((len(names), sum(counts)))
        for label, count, end in zip(labels, counts, np.cumsum(counts), strict=True):
            times[:, end - count : end], values[:, end - count : end] = self._take_forecasts(label, names)
        table = pd.DataFrame(values.T, columns=names, copy=False)
        head = _labels(labels, KEY[:3], np.arange(len(labels)).repeat(counts))
        head["origin"], head["outcome_time"] = times.view("datetime64[us]")
        for place, (name, column) in enumerate(head.items()):
            table.insert(place, name, column)
        return table

    def _take_forecasts(self, label: Label, names: list[str]) -> tuple[Ints, Floats]:
        """One model's times (2, n) and values (names, n), by origin."""
        flat_times, flat_values = self._forecasts.pop(label)
        times = np.frombuffer(flat_times, np.int64).reshape(-1, 2)
        order = np.argsort(times[:, 0], kind="stable")
        values = np.frombuffer(flat_values).reshape(len(times), -1)[order].T
        columns = dict(zip(self._recorded, values, strict=False))
        published = [columns[name] for name in self._recorded if name.startswith("q")]
        knots = np.array([*published, *values[len(self._recorded) :]])[_KNOT_ORDER]
        columns.update(zip(_QUANTILE_SCORES, weighted_quantile_scores(knots, columns["actual"]), strict=True))
        return times[order].T, np.array([columns[name] for name in names])

    def diagnostics(self) -> pd.DataFrame:
        """Sorted by pipeline, model, horizon, name and origin."""
        labels = sorted({(*label[:3], name) for label in self._diagnostics for name in label[3:]})
        number = {label: place for place, label in enumerate(labels)}
        pieces: list[tuple[Any, ...]] = [(np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0))]
        while self._diagnostics:
            label, (times, values) = self._diagnostics.popitem()
            own = np.array([number[*label[:3], name] for name in label[3:]], np.int32)
            pieces.append((np.tile(own, len(times)), np.repeat(times, len(own)), np.frombuffer(values)))
        numbers, origins, figures = map(np.concatenate, zip(*pieces, strict=True))
        order = np.lexsort((origins, numbers))
        columns = _labels(labels, [*KEY[:3], "name"], numbers[order])
        columns |= {"origin": origins[order].view("datetime64[us]"), "value": figures[order]}
        return pd.DataFrame({name: columns[name] for name in (*KEY, "name", "value")}, copy=False)


def stack(frames: Sequence[pd.DataFrame], key: list[str]) -> pd.DataFrame:
    """One table from several that are each sorted by `key`. Of rows with the same key, the last stays."""
    filled = [frame for frame in frames if len(frame)] or frames[-1:]
    if len(filled) == 1:
        return filled[0].reset_index(drop=True)
    return pd.concat(filled, ignore_index=True).drop_duplicates(key, keep="last").sort_values(key, ignore_index=True)


def _buffers(kept: dict[Label, Buffers], label: Label) -> Buffers:
    if (found := kept.get(label)) is None:
        found = kept[label] = array("q"), array("d")
    return found


def _labels(labels: list[Label], names: list[str], numbers: Ints) -> dict[str, Any]:
    """Columns that hold the label of each number."""
    table = pd.DataFrame(labels, columns=names).astype({name: int if name == "horizon" else str for name in names})
    return {name: table[name].array.take(numbers) for name in names}
