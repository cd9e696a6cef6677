"""Collects a replay's results as the rows of its tables."""

import math
from array import array
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tickcast.engine.results import Forecast, Score, TickResult, summary_names
from tickcast.engine.times import NEVER

KEY = ["pipeline", "model", "horizon", "origin"]
SCORE_COLUMNS = ("actual", "log_score", "crps", "pit")
_NOT_A_TIME = np.iinfo(np.int64).min


class _Rows:
    """Rows as flat typed buffers, which take a tenth of the memory of lists."""

    def __init__(self) -> None:
        self.labels: dict[tuple[object, ...], int] = {}
        self.integers = array("q")  # for each row: its label's number, then its times
        self.floats = array("d")

    def add(self, label: tuple[object, ...], times: tuple[int, ...], values: Iterable[float]) -> None:
        self.integers.append(self.labels.setdefault(label, len(self.labels)))
        self.integers.extend(times)
        self.floats.extend(values)

    def frame(self, labels: list[str], times: list[str], values: list[str]) -> pd.DataFrame:
        integers = np.frombuffer(self.integers, np.int64).reshape(-1, 1 + len(times))
        frame = pd.DataFrame(list(self.labels), columns=labels).take(integers[:, 0]).reset_index(drop=True)
        frame[times] = integers[:, 1:].view("datetime64[us]")
        frame[values] = np.frombuffer(self.floats).reshape(-1, len(values))
        return frame


class Recorder:
    """Keeps one pipeline's forecasts whose outcome falls at `start` or later, and their diagnostics."""

    def __init__(self, levels: tuple[float, ...], start: int = NEVER) -> None:
        self.start = start
        self._columns = [*summary_names(levels), *SCORE_COLUMNS]
        self._forecasts = _Rows()
        self._diagnostics = _Rows()

    def record(self, result: TickResult) -> None:
        for score in result.scores:
            if score.outcome_time >= self.start:
                self.add_score(score)
        if result.time >= self.start:
            for one in result.forecasts:
                for name, value in one.diagnostics.items():
                    self._diagnostics.add((one.pipeline, one.model, one.horizon, name), (one.origin,), (value,))

    def add_score(self, score: Score) -> None:
        self._add(score.forecast, score.outcome_time, [score.actual, score.log_score, score.crps, score.pit])

    def add_waiting(self, forecasts: Iterable[Forecast]) -> None:
        for forecast in forecasts:
            if forecast.outcome_time is None or forecast.outcome_time >= self.start:
                outcome_time = _NOT_A_TIME if forecast.outcome_time is None else forecast.outcome_time
                self._add(forecast, outcome_time, [math.nan] * len(SCORE_COLUMNS))

    def _add(self, forecast: Forecast, outcome_time: int, scores: list[float]) -> None:
        label = (forecast.pipeline, forecast.model, forecast.horizon)
        self._forecasts.add(label, (forecast.origin, outcome_time), forecast.summary_values() + scores)

    def forecasts(self) -> pd.DataFrame:
        return self._forecasts.frame(KEY[:3], ["origin", "outcome_time"], self._columns)

    def diagnostics(self) -> pd.DataFrame:
        return self._diagnostics.frame([*KEY[:3], "name"], ["origin"], ["value"])[[*KEY, "name", "value"]]


def stack(frames: Iterable[pd.DataFrame], key: list[str]) -> pd.DataFrame:
    """One table, sorted by `key`. Of rows with the same key, the last stays."""
    frames = list(frames)
    table = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    return table.drop_duplicates(key, keep="last").sort_values(key, ignore_index=True)
