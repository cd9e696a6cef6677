"""The scored forecasts of one pipeline and horizon, lined up so that models can be compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.coverage import Hits

LOSSES = ("log_score", "crps", "rmse", "qs_tails", "qs_left")
_NEEDED = ("pipeline", "model", "horizon", "origin", "outcome_time", "actual")


class Entry:
    """One model's scored forecasts as arrays, by outcome time and then origin."""

    def __init__(self, columns: dict[str, Floats], origins: Ints, outcome_times: Ints) -> None:
        self.columns, self.origins, self.outcome_times = columns, origins, outcome_times
        # Where each outcome's last forecast is. Tests of calibration count an outcome once.
        self.last = np.flatnonzero(np.append(outcome_times[1:] != outcome_times[:-1], True))

    def __getitem__(self, column: str) -> Floats:
        if column not in self.columns:
            raise TickcastError(f"The forecasts lack a column of numbers named '{column}', as forecasts.csv has.")
        return self.columns[column]

    def __len__(self) -> int:
        return len(self.origins)

    def loss(self, score: str) -> Floats:
        """Lower is better: minus the log score, and for `rmse` the squared error."""
        if score == "rmse":
            return (self["actual"] - self["mean"]) ** 2
        return -self[score] if score == "log_score" else self[score]

    def hits(self, label: str) -> Hits:
        return self["actual"] < -self[f"var_{label}"]


@dataclass(frozen=True)
class Shared:
    """The forecasts that some models have in common: each entry's rows, and where each outcome's rows start."""

    entries: list[Entry]
    rows: list[Ints]
    starts: Ints
    outcome_times: Ints

    def losses(self, score: str) -> Floats:
        """(outcomes, models): the losses, summed over the forecasts of one outcome, which are far from independent."""
        table = np.column_stack([entry.loss(score)[rows] for entry, rows in zip(self.entries, self.rows, strict=True)])
        return np.add.reduceat(table, self.starts) if len(table) else table


@dataclass(frozen=True)
class Contest:
    """`overlap` is the number of successive outcomes whose forecasts are open at once."""

    pipeline: str
    horizon: int
    overlap: int
    entries: dict[str, Entry]

    def shared(self, models: Sequence[str]) -> Shared:
        entries = [self.entries[model] for model in models]
        origins = reduce(np.intersect1d, {entry.origins.tobytes(): entry.origins for entry in entries}.values())
        rows = [np.flatnonzero(np.isin(entry.origins, origins)) for entry in entries]
        times, starts = np.unique(entries[0].outcome_times[rows[0]], return_index=True)
        return Shared(entries, rows, starts, times)

    def cumulative_gains(self, score: str, reference: str) -> pd.DataFrame:
        """By outcome time, the running sum of each other model's loss less the reference's."""
        paths = {}
        for model in self.entries:
            if model != reference and reference in self.entries:
                shared = self.shared([model, reference])
                own, theirs = shared.losses(score).T
                paths[model] = pd.Series(np.cumsum(own - theirs), shared.outcome_times.view("datetime64[us]"))
        return pd.DataFrame(paths).ffill()


def require_forecasts(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TickcastError(f"Pass a table, such as a backtest's `forecasts`, not a {type(table).__name__}.")
    if missing := [name for name in _NEEDED if name not in table.columns]:
        raise TickcastError(f"The forecasts lack the columns {', '.join(missing)}, which forecasts.csv has.")


def contests(forecasts: pd.DataFrame) -> Iterator[Contest]:
    """One at a time, so that a large table is never copied."""
    require_forecasts(forecasts)
    numeric = forecasts.columns[[pd.api.types.is_numeric_dtype(dtype) for dtype in forecasts.dtypes]]
    columns = {name: forecasts[name].to_numpy(float) for name in {*numeric, "actual"} - {"horizon"}}
    origins, times = (forecasts[name].to_numpy("datetime64[us]").view(np.int64) for name in ("origin", "outcome_time"))
    groups: dict[tuple[str, int], dict[str, Ints]] = {}
    for (pipeline, horizon, model), rows in forecasts.groupby(["pipeline", "horizon", "model"]).indices.items():
        groups.setdefault((pipeline, int(horizon)), {})[model] = rows
    for (pipeline, horizon), models in sorted(groups.items()):
        entries = {}
        for model, every in sorted(models.items()):
            if len(rows := every[~np.isnan(columns["actual"][every])]):
                rows = rows[np.lexsort((origins[rows], times[rows]))]
                entries[model] = Entry({name: own[rows] for name, own in columns.items()}, origins[rows], times[rows])
        if entries:
            # Where an outcome is forecast at many releases, the horizon counts from a period that is itself unknown.
            by_release = any(len(entry.last) < len(entry) for entry in entries.values())
            yield Contest(pipeline, horizon, max(horizon + by_release, 1), entries)


def cumulative_scores(forecasts: pd.DataFrame, score: str = "log_score", reference: str = PUBLISHED) -> pd.DataFrame:
    """The reference's running gain over each other model: it rises while the reference forecasts better.

    Parameters
    ----------
    forecasts : DataFrame
        With the columns of forecasts.csv. Rows that have no outcome are left out.
    score : {"log_score", "crps", "rmse", "qs_tails", "qs_left"}
        `rmse` stands for the squared error.
    reference : str, default "combined"
        A model's name.

    Returns
    -------
    DataFrame
        A row for each pipeline, horizon and outcome time, and a column for each other model.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> days = pd.date_range("2024-01-01", periods=100)
    >>> values = pd.Series(np.random.default_rng(0).normal(size=100), days, name="y")
    >>> models = {"combined": {"kind": "white_noise"}, "ewma": {"kind": "ewma"}}
    >>> forecasts = tickcast.backtest({"models": models}, values).forecasts
    >>> tickcast.evaluation.cumulative_scores(forecasts, "crps").columns.tolist()
    ['ewma']
    """
    require_forecasts(forecasts)
    if score not in {*LOSSES, *forecasts.columns}:
        raise TickcastError(f"There is no score '{score}'. {suggestion(str(score), LOSSES)}")
    if len(forecasts) and reference not in (models := set(forecasts["model"])):
        raise TickcastError(f"The reference '{reference}' has no forecasts. {suggestion(str(reference), models)}")
    paths = {(one.pipeline, one.horizon): one.cumulative_gains(score, reference) for one in contests(forecasts)}
    return pd.concat(paths, names=["pipeline", "horizon", "outcome_time"]) if paths else pd.DataFrame()
