"""A case is one target at one horizon: its scores, and the verdict on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Contest, Entry
from tickcast.replay.figures import amount, counted
from tickcast.replay.subject import Subject
from tickcast.replay.verdict.accuracy import judge_accuracy, judge_var_accuracy
from tickcast.replay.verdict.calibration import judge_intervals, judge_var
from tickcast.replay.verdict.judgement import Judgement, Row

_LONG_STANDSTILL = 20  # outcomes
_MAX_STILL_SHARE = 1 / 3


@dataclass(frozen=True)
class Case:
    """`scores` has a row for each model. `span` is the first and the last outcome's time, and `labels` name the VaR
    levels. `warnings` are sentences on outcomes that had no forecast, and on a price that stood still.
    """

    subject: Subject
    horizon: int
    scores: Sequence[Row]
    is_return: bool
    labels: list[str]
    span: tuple[int, int]
    accuracy: Judgement
    calibration: Judgement
    var_accuracy: Judgement | None
    warnings: list[str]

    @classmethod
    def of(cls, contest: Contest, scores: Sequence[Row], subject: Subject, has_warning: bool = False) -> "Case":
        """`has_warning` says that there is a warning on the target's data."""
        entry = contest.entries[PUBLISHED]
        published = next(row for row in scores if row["model"] == PUBLISHED)
        is_return = published["judged_on"] == "var"
        accuracy = judge_accuracy(scores)
        calibration = (judge_var if is_return else judge_intervals)(published, entry, contest.overlap)
        var_accuracy = judge_var_accuracy(scores, entry.labels) if is_return else None
        unforecast = _unforecast(entry, subject, contest.horizon, is_return)
        warnings = [own for own in (unforecast, _stale(entry, subject, contest.horizon) if is_return else "") if own]
        if has_warning or warnings:
            cause = "some outcomes had no forecast" if unforecast else "see the warning on the data"
            accuracy, calibration = accuracy.doubted(cause), calibration.doubted(cause)
            var_accuracy = var_accuracy and var_accuracy.doubted(cause)
        span = int(entry.outcome_times[0]), int(entry.outcome_times[-1])
        answers = accuracy, calibration, var_accuracy
        return cls(subject, contest.horizon, scores, is_return, entry.labels, span, *answers, warnings)

    @property
    def published(self) -> Row:
        return next(row for row in self.scores if row["model"] == PUBLISHED)

    @property
    def judgements(self) -> list[Judgement]:
        return [one for one in (self.accuracy, self.calibration, self.var_accuracy) if one]


def _stale(entry: Entry, subject: Subject, horizon: int) -> str:
    """A VaR that has learnt from a peg passes its tests until the day that the peg breaks."""
    if entry.zeros < _LONG_STANDSTILL:
        return ""
    longest = int(np.diff(np.flatnonzero(np.concatenate([[1.0], entry["actual"], [1.0]]))).max()) - 1
    if longest < _LONG_STANDSTILL and entry.zeros < _MAX_STILL_SHARE * len(entry):
        return ""
    return (
        f"{subject.target} did not move in {entry.zeros:,} of {len(entry):,} outcomes ({subject.ahead(horizon)}), up "
        f"to {longest:,} in a row. A price that is stale or pegged hides its risk, and no backtest can show that."
    )


def _unforecast(entry: Entry, subject: Subject, horizon: int, is_return: bool) -> str:
    times, actual = entry.missed
    if not len(times):
        return ""
    worst = actual.argmin() if is_return else abs(actual - entry["actual"].mean()).argmax()
    first, last, then = (subject.period_name(pd.Timestamp(times[place], unit="us")) for place in (0, -1, worst))
    which = f"{counted(len(times), 'outcome')} of {subject.target} had no forecast ({subject.ahead(horizon)})"
    if len(times) == 1:
        return f"{which}: {amount(actual[worst])} on {then}. No test counts it."
    return (
        f"{which}, between {first} and {last}. The {'worst' if is_return else 'most extreme'} was "
        f"{amount(actual[worst])} on {then}. No test counts them."
    )
