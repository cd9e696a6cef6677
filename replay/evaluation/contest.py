"""The scored forecasts of one pipeline and horizon, lined up so that models can be compared."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.coverage import Hits
from tickcast.replay.evaluation.risk_losses import fz0_losses, quantile_losses
from tickcast.replay.storage.rows import FORECASTS, Rows

LOSSES = ("log_score", "crps", "rmse", "qs_tails", "qs_left")
_NEEDED = ("pipeline", "model", "horizon", "origin", "outcome_time", "actual")
_MAX_OFF_CENTRE = 0.3  # in standard deviations
_MAX_UNMOVED = 0.02  # the share of outcomes that may be exactly zero before they are set aside


def var_labels(columns: Iterable[str]) -> list[str]:
    """The digits that name each VaR level among some columns: `01` for `var_01`."""
    return [name[4:] for name in columns if re.fullmatch(r"var_\d+", str(name))]


def level_of(label: str) -> float:
    return float(f"0.{label}")


def risk_losses(labels: Iterable[str]) -> list[str]:
    return [f"{loss}_{label}" for label in labels for loss in ("quantile_loss", "fz0")]


def centres_on_zero(medians: Floats, sds: Floats) -> bool:
    """Whether forecasts look like those of a return, or of a profit and loss."""
    with np.errstate(all="ignore"):
        return bool(np.mean(abs(medians) / sds) < _MAX_OFF_CENTRE)


class Missed(NamedTuple):
    """The outcomes that a model had no forecast of, after its warm-up."""

    times: Ints
    actual: Floats


class Entry:
    """One model's scored forecasts as arrays, by outcome time and then origin.

    Where a price often does not move, a density earns any log score it likes by a spike at zero. If `skips_zeros`, the
    outcomes of exactly zero therefore have no loss in log score, and do not count in a comparison by it.
    """

    def __init__(self, columns: dict[str, Floats], origins: Ints, outcome_times: Ints, missed: Missed) -> None:
        self.columns, self.origins, self.outcome_times, self.missed = columns, origins, outcome_times, missed
        # Where each outcome's last forecast is. Tests of calibration count an outcome once.
        self.last = np.flatnonzero(np.append(outcome_times[1:] != outcome_times[:-1], True))
        self.skips_zeros = False
        self._losses: dict[str, Floats] = {}

    @classmethod
    def of(cls, rows: Rows, span: slice) -> "Entry | None":
        """None if the model has no scored forecast. A row with an outcome and no median is one that it missed."""
        origins, times = rows.times[span].T
        scored = ~np.isnan(actual := rows.column("actual")[span])
        blank = np.empty(0, np.int64)
        if "q50" in rows.names and len(blank := np.flatnonzero(scored & np.isnan(rows.column("q50")[span]))):
            scored[blank] = False
            blank = blank[np.unique(times[blank], return_index=True)[1]]
            blank = blank[~np.isin(times[blank], times[scored])]  # a later release may have brought a forecast
        if not len(kept := np.flatnonzero(scored)):
            return None
        kept = kept[times[kept].argsort(kind="stable")]
        columns = dict(zip(rows.names, rows.values[span].take(kept, 0).T.copy(), strict=True))
        return cls(columns, origins[kept], times[kept], Missed(times[blank], actual[blank]))

    def beside(self, origins: Ints, log_scores: Floats) -> "Entry | None":
        """Another model on these outcomes, of which only the log scores at some rising origins are known."""
        places = np.minimum(np.searchsorted(origins, self.origins), len(origins) - 1)
        if not (both := origins[places] == self.origins).any():
            return None
        columns = {"log_score": log_scores[places[both]], "actual": self["actual"][both]}
        other = Entry(columns, self.origins[both], self.outcome_times[both], self.missed)
        other.skips_zeros = self.skips_zeros
        return other

    def __getitem__(self, column: str) -> Floats:
        if column not in self.columns:
            raise TickcastError(f"The forecasts lack a column of numbers named '{column}', as forecasts.csv has.")
        return self.columns[column]

    def __len__(self) -> int:
        return len(self.origins)

    @cached_property
    def labels(self) -> list[str]:
        """Of its VaR levels, from the lowest. A table may also have columns for another pipeline's."""
        return sorted(label for label in var_labels(self.columns) if not np.isnan(self[f"var_{label}"]).any())

    def loss(self, score: str) -> Floats:
        """Lower is better: minus the log score, and for `rmse` the squared error."""
        if score not in self._losses:
            self._losses[score] = self._loss(score)
        return self._losses[score]

    def _loss(self, score: str) -> Floats:
        kind, _, label = score.rpartition("_")
        if kind == "quantile_loss":
            return quantile_losses(self["actual"], self[f"var_{label}"], level_of(label))
        if kind == "fz0":
            return fz0_losses(self["actual"], self[f"var_{label}"], self[f"es_{label}"], level_of(label))
        if score == "rmse":
            return (self["actual"] - self["mean"]) ** 2
        if score == "log_score":
            return np.where(self["actual"] == 0.0, 0.0, -self[score]) if self.skips_zeros else -self[score]
        return self[score]

    @cached_property
    def zeros(self) -> int:
        """How many outcomes are exactly zero."""
        return len(self) - int(np.count_nonzero(self["actual"]))

    def counted(self, score: str, rows: Ints) -> int:
        """How many of the rows count in a mean of the loss."""
        return int(np.count_nonzero(self["actual"][rows])) if self.skips_zeros and score == "log_score" else len(rows)

    def hits(self, label: str) -> Hits:
        return self["actual"] < -self[f"var_{label}"]


@dataclass(frozen=True)
class Shared:
    """The forecasts that some models have in common: each entry's rows, and where each outcome's rows start."""

    entries: Sequence[Entry]
    rows: list[Ints]
    starts: Ints
    outcome_times: Ints

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Shared":
        shortest = min(entries, key=len).origins
        if all(np.array_equal(entry.origins[-len(shortest) :], shortest) for entry in entries):
            rows = [np.arange(len(entry) - len(shortest), len(entry)) for entry in entries]  # they only start apart
        else:
            origins = reduce(np.intersect1d, (entry.origins for entry in entries))
            rows = [np.flatnonzero(np.isin(entry.origins, origins)) for entry in entries]
        times = entries[0].outcome_times[rows[0]]
        starts = np.flatnonzero(np.append(True, times[1:] != times[:-1])[: len(times)])
        return cls(entries, rows, starts, times[starts])

    def __len__(self) -> int:
        return len(self.rows[0])

    def losses(self, scores: Sequence[str]) -> Floats:
        """(models, scores, outcomes): summed over the forecasts of one outcome, which are far from independent."""
        table = np.empty((len(self.entries), len(scores), len(self)))
        for own, entry, rows in zip(table, self.entries, self.rows, strict=True):
            kept = slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else rows
            for place, score in enumerate(scores):
                own[place] = entry.loss(score)[kept]
        return np.add.reduceat(table, self.starts, axis=2) if len(self.starts) < len(self) else table


@dataclass(frozen=True)
class Contest:
    """`overlap` is the number of successive outcomes whose forecasts are open at once."""

    pipeline: str
    horizon: int
    overlap: int
    entries: dict[str, Entry]

    def shared(self, models: Iterable[str]) -> Shared:
        return Shared.of([self.entries[model] for model in models])

    def cumulative_gains(self, score: str, reference: str) -> pd.DataFrame:
        """By outcome time, the running sum of each other model's loss less the reference's."""
        paths = {}
        for model in self.entries:
            if model != reference and reference in self.entries:
                shared = self.shared([model, reference])
                own, theirs = shared.losses([score])[:, 0]
                paths[model] = pd.Series(np.cumsum(own - theirs), shared.outcome_times.view("datetime64[us]"))
        return pd.DataFrame(paths).ffill()


def require_forecasts(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TickcastError(f"Pass a table, such as a backtest's `forecasts`, not a {type(table).__name__}.")
    if missing := [name for name in _NEEDED if name not in table.columns]:
        raise TickcastError(f"The forecasts lack the columns {', '.join(missing)}, which forecasts.csv has.")


def contests(forecasts: pd.DataFrame | Rows) -> Iterator[Contest]:
    """By pipeline and horizon, one at a time."""
    if not isinstance(forecasts, Rows):
        require_forecasts(forecasts)
        forecasts = Rows.of(FORECASTS, forecasts.astype({"actual": float}))
    spans = sorted((pipeline, horizon, model, span) for (pipeline, model, horizon), span in forecasts.spans())
    for (pipeline, horizon), own in groupby(spans, lambda one: one[:2]):
        if entries := {model: entry for *_, model, span in own if (entry := Entry.of(forecasts, span))}:
            # Where an outcome is forecast at many releases, the horizon counts from a period that is itself unknown.
            by_release = any(len(entry.last) < len(entry) for entry in entries.values())
            skips_zeros = any(entry.zeros > _MAX_UNMOVED * len(entry) for entry in entries.values())
            for entry in entries.values():
                entry.skips_zeros = skips_zeros
            yield Contest(pipeline, int(horizon), max(int(horizon) + by_release, 1), entries)


def cumulative_scores(forecasts: pd.DataFrame, score: str = "log_score", reference: str = PUBLISHED) -> pd.DataFrame:
    """The reference's running gain over each other model: it rises while the reference forecasts better.

    Parameters
    ----------
    forecasts : DataFrame
        With the columns of forecasts.csv. Rows that have no outcome are left out.
    score : {"log_score", "crps", "rmse", "qs_tails", "qs_left", "quantile_loss_01", "fz0_01"}
        `rmse` stands for the squared error. The last two take the digits of any VaR level in the table.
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
    if score not in {*LOSSES, *forecasts.columns, *risk_losses(var_labels(forecasts.columns))}:
        raise TickcastError(f"There is no score '{score}'. {suggestion(str(score), LOSSES)}")
    if len(forecasts) and reference not in (models := set(forecasts["model"])):
        raise TickcastError(f"The reference '{reference}' has no forecasts. {suggestion(str(reference), models)}")
    paths = {(one.pipeline, one.horizon): one.cumulative_gains(score, reference) for one in contests(forecasts)}
    return pd.concat(paths, names=["pipeline", "horizon", "outcome_time"]) if paths else pd.DataFrame()
