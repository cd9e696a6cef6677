"""Sets the published forecasts of several replays side by side, on the forecasts that all of them made."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.base.errors import TickcastError, require_type
from tickcast.engine.base.times import TimeLike
from tickcast.engine.spec import PUBLISHED
from tickcast.replay import outputs
from tickcast.replay.driver import ReplayWindow
from tickcast.replay.evaluation.contest import contests
from tickcast.replay.evaluation.scores import as_table, score_rows
from tickcast.replay.subject import Subject

Folder = str | os.PathLike[str]

_CASE = ["pipeline", "horizon"]
_FORECAST = [*_CASE, "origin", "outcome_time"]


@dataclass(frozen=True)
class Comparison:
    """What `compare` and `sweep` return: tables like a replay's, in which `pipeline` is the target and `model` the run.

    Attributes
    ----------
    forecasts : DataFrame
        The published forecasts that all the runs made.
    scores : DataFrame
        A row for each target, run and horizon, with the columns of scores.csv.
    reference : str
        The first run, against which the others are tested.
    subjects : dict
        By target and run, what was forecast and with which settings.
    notes : list of str
        What was left out.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> returns = np.random.default_rng(0).normal(0.0, 0.01, 100)
    >>> prices = pd.Series(100 * np.exp(returns.cumsum()), pd.bdate_range("2024-01-01", periods=100), name="ACME")
    >>> config = {"transform": "log_return", "models": {"combined": {"kind": "ewma"}}}
    >>> tickcast.backtest(config, prices).write("usual")
    >>> tickcast.backtest(config, prices, settings={"models.combined.decay": 0.97}).write("slow")
    >>> tickcast.compare(["usual", "slow"]).reference
    'usual'
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    reference: str
    subjects: dict[tuple[str, str], Subject]  # by target and run
    notes: list[str]

    def write(self, folder: Folder) -> None:
        """Writes comparison.csv and comparison.html."""
        from tickcast.replay.report.comparison import write_comparison

        path = outputs.make_folder(folder)
        outputs.write_table(self.scores, path, "comparison")
        write_comparison(
            self.forecasts, self.scores, self.reference, self.subjects, self.notes, path / "comparison.html"
        )


def compare(
    runs: Sequence[Folder] | Mapping[str, Folder], *, start: TimeLike | None = None, until: TimeLike | None = None
) -> Comparison:
    """Scores the published forecasts of several replays on those that all of them made, as `tickcast compare` does.

    Parameters
    ----------
    runs : list of paths, or dict
        The folders that the replays wrote, or a name for each folder. Each run is tested against the first.
    start, until : str, date or datetime, optional
        The first and the last outcome to score.

    Returns
    -------
    Comparison
        Runs whose outcomes differ are refused.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> returns = np.random.default_rng(0).normal(0.0, 0.01, 100)
    >>> prices = pd.Series(100 * np.exp(returns.cumsum()), pd.bdate_range("2024-01-01", periods=100), name="ACME")
    >>> config = {"transform": "log_return", "models": {"combined": {"kind": "ewma"}}}
    >>> tickcast.backtest(config, prices).write("usual")
    >>> tickcast.backtest(config, prices, settings={"models.combined.decay": 0.97}).write("slow")
    >>> tickcast.compare(["usual", "slow"]).scores[["model", "n"]]
       model   n
    0   slow  39
    1  usual  39
    """
    window = ReplayWindow.between(start, until)
    read = [entry for name, folder in _named(runs).items() for entry in _read(name, Path(folder), window)]
    if len({name for name, _, _ in read}) < 2:
        raise TickcastError("A comparison needs at least two runs, or one run of two pipelines with the same target.")
    # Runs of one target each are compared whatever their files called it: the outcomes show whether it is the same.
    alone = len(read) == len({name for name, _, _ in read})
    targets = [read[0][1].target if alone else subject.target for _, subject, _ in read]
    tables = [rows.assign(pipeline=target, model=name) for target, (name, _, rows) in zip(targets, read, strict=True)]
    every = pd.concat(tables, ignore_index=True)
    common = _in_common(every)
    subjects = {(target, name): subject for target, (name, subject, _) in zip(targets, read, strict=True)}
    notes = []
    if left_out := len(every) - len(common):
        notes.append(f"{left_out:,} of {len(every):,} forecasts are left out, as not every run made them.")
    reference = next(name for name, _, _ in read if (common["model"] == name).any())
    return Comparison(common, _scores(common, reference, subjects), reference, subjects, notes)


def _scores(common: pd.DataFrame, reference: str, subjects: dict[tuple[str, str], Subject]) -> pd.DataFrame:
    rows = []
    for contest in contests(common):
        run, entry = next(iter(contest.entries.items()))
        rows += score_rows(contest, reference, subjects[contest.pipeline, run].is_return(entry["q50"], entry["sd"]))
    return as_table(rows, common.columns)


def _named(runs: Sequence[Folder] | Mapping[str, Folder]) -> dict[str, Folder]:
    given = runs.values() if isinstance(runs, Mapping) else runs
    folders = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for folder in folders:
        require_type(folder, str | os.PathLike, "A run", "the folder of a replay, as a backtest's `write` makes one")
    if isinstance(runs, Mapping):
        return dict(runs)
    paths = [Path(folder).resolve() for folder in folders]
    if len(set(paths)) < len(paths):
        raise TickcastError("A folder is named twice. Give each run once.")
    distinct = len({path.name for path in paths}) == len(paths)
    return {path.name if distinct else str(folder): folder for path, folder in zip(paths, folders, strict=True)}


def _read(name: str, folder: Path, window: ReplayWindow) -> list[tuple[str, Subject, pd.DataFrame]]:
    """A run's scored forecasts, for each target. Pipelines that share a target count as separate runs."""
    rows = outputs.read_table(folder, "forecasts", [("model", "==", PUBLISHED)])
    record: dict[str, Any] = outputs.read_record(folder)
    if not record:
        raise TickcastError(f"{folder} holds no {outputs.RUN_RECORD}: is it the --out folder of a replay?")
    times = rows["outcome_time"].to_numpy("datetime64[us]").view(np.int64)
    rows = rows[rows["actual"].notna() & rows["q50"].notna() & (times >= window.start) & (times < window.end)]
    if rows.empty:
        raise TickcastError(f"{folder} holds no scored forecast{' between those dates' * (window != ReplayWindow())}.")
    by_subject = [(Subject.of(label, record), own) for label, own in rows.groupby("pipeline")]
    shared = len({subject.target for subject, _ in by_subject}) < len(by_subject)
    return [(f"{name}/{subject.config['name']}" if shared else name, subject, own) for subject, own in by_subject]


def _in_common(every: pd.DataFrame) -> pd.DataFrame:
    """For each target and horizon that two or more runs have, the forecasts that all of those made."""
    runs = every.groupby(_CASE)["model"].transform("nunique")
    common = every[(runs > 1) & (every.groupby(_FORECAST)["model"].transform("size") == runs)]
    if common.empty:
        raise TickcastError("The runs have no forecast in common: they differ in their targets, horizons or dates.")
    first = common.groupby(_FORECAST)[["model", "actual"]].transform("first")
    unlike = abs(common["actual"] - first["actual"]) > 1e-3 * common["sd"]  # vendors round prices differently
    if unlike.any():
        own, theirs = common[unlike].iloc[0], first[unlike].iloc[0]
        raise TickcastError(
            f"The runs forecast different things: the outcome of {own['outcome_time']:%Y-%m-%d} is "
            f"{theirs['actual']:.6g} in '{theirs['model']}' and {own['actual']:.6g} in '{own['model']}'. "
            "Compare runs with the same data, target and transform."
        )
    return common.reset_index(drop=True)
