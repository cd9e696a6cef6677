"""The verdict on a whole replay, over all its targets and horizons."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tickcast.replay.verdict.accuracy import ACCURACY, record_against_rivals, side
from tickcast.replay.verdict.case import Case
from tickcast.replay.verdict.judgement import Judgement, summarise


@dataclass(frozen=True)
class Verdict:
    """`judgements` answer its questions. `warnings` are sentences on the data, and on outcomes without a forecast.

    `trust` is one line on how far the backtest says that the forecasts can be trusted.
    """

    judgements: list[Judgement]
    warnings: list[str]
    trust: str

    @classmethod
    def of(cls, cases: Sequence[Case], data_warnings: Sequence[str]) -> "Verdict":
        """For any cases: all of a replay's, or those of one target."""
        found = list(dict.fromkeys(warning for case in cases for warning in case.warnings))
        warnings = [*data_warnings, *found]
        caveat = f" Read the {'warning' if len(warnings) == 1 else 'warnings'} first." * bool(warnings)
        if not cases:
            detail = "No combined forecast has met its outcome in the period scored."
            nothing = Judgement(ACCURACY, "muted", "Nothing to judge yet", detail)
            return cls([nothing], warnings, f"Not backtested: no forecast has met its outcome yet.{caveat}")
        judgements = _judgements(cases)
        subject = cases[0].subject
        first, last = (
            subject.period_name(pd.Timestamp(time, unit="us"))
            for time in (min(case.span[0] for case in cases), max(case.span[1] for case in cases))
        )
        accuracy, calibration, *others = judgements
        claims = [calibration.claim, accuracy.claim, *(one.claim for one in others if one.tone == "caution")]
        return cls(
            judgements, warnings, f"Backtest from {first} to {last}: {'; '.join(dict.fromkeys(claims))}.{caveat}"
        )


def case_names(cases: Sequence[Case]) -> list[str]:
    """The shortest names that tell the cases apart."""
    targets = {case.subject.output_name: case.subject.target for case in cases}
    by_target = len(set(targets.values())) == len(targets)
    horizons = len({case.horizon for case in cases}) > 1
    return [
        " ".join(
            [case.subject.target if by_target else case.subject.output_name] * (len(targets) > 1)
            + [case.subject.ahead(case.horizon)] * (horizons or len(targets) == 1)
        )
        for case in cases
    ]


def case_noun(cases: Sequence[Case]) -> str:
    """What tells the cases apart."""
    if len({case.subject.output_name for case in cases}) == 1:
        return "horizon"
    return "target" if len({case.subject.target for case in cases}) == len(cases) else "case"


def _judgements(cases: Sequence[Case]) -> list[Judgement]:
    named, noun = list(zip(case_names(cases), cases, strict=True)), case_noun(cases)
    judgements = [
        summarise(answers, noun)
        for question in ("accuracy", "calibration", "var_accuracy")
        if (answers := [(name, one) for name, case in named if (one := getattr(case, question))])
    ]
    scores = [row for case in cases for row in case.scores]
    if len(cases) > 1 and any(side(row, "log_score") is not None for row in scores):
        judgements[0] = judgements[0]._replace(detail=record_against_rivals(scores, noun))
    return judgements
