"""A case is one target at one horizon. This makes its verdict and its part of the page."""

from dataclasses import dataclass

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Contest
from tickcast.replay.evaluation.coverage import BASEL_WINDOW
from tickcast.replay.report import boards, outcomes, verdict
from tickcast.replay.report.blocks import Judgement, Section
from tickcast.replay.report.diagnostics import insides
from tickcast.replay.report.plotting import Detail
from tickcast.replay.report.subject import Subject


@dataclass(frozen=True)
class Case:
    """`scores` has a row for each model. `span` is the first and the last outcome's time."""

    subject: Subject
    horizon: int
    scores: pd.DataFrame
    is_return: bool
    span: tuple[int, int]
    accuracy: Judgement
    calibration: Judgement

    @classmethod
    def of(cls, contest: Contest, scores: pd.DataFrame, subject: Subject) -> "Case":
        entry = contest.entries[PUBLISHED]
        is_return = subject.is_return(entry)
        judge = verdict.judge_var if is_return else verdict.judge_intervals
        calibration = judge(scores[scores["model"] == PUBLISHED].iloc[0], entry, contest.overlap)
        span = int(entry.outcome_times[0]), int(entry.outcome_times[-1])
        return cls(subject, contest.horizon, scores, is_return, span, verdict.judge_accuracy(scores), calibration)

    def sections(
        self, contest: Contest, forecasts: pd.DataFrame, diagnostics: pd.DataFrame, detail: Detail
    ) -> list[Section]:
        """`forecasts` and `diagnostics` hold the target's rows, at every horizon."""
        entry, quantity = contest.entries[PUBLISHED], self.subject.quantity
        own, own_diagnostics = (table[table["horizon"] == self.horizon] for table in (forecasts, diagnostics))
        accuracy = Section("Accuracy", [boards.scoreboard(self.scores), outcomes.fan_chart(entry, quantity, detail)])
        if len(contest.entries) > 1:
            accuracy.blocks.append(outcomes.cumulative_chart(contest, detail))
        if self.subject.by_release:
            accuracy.blocks += outcomes.release_charts(forecasts, self.subject)
        return [
            accuracy,
            self._calibration(contest, detail),
            *insides(own_diagnostics, own, self.subject.recessions, detail),
            Section("Latest forecast", [boards.latest_table(own, self.is_return)]),
        ]

    def _calibration(self, contest: Contest, detail: Detail) -> Section:
        entry = contest.entries[PUBLISHED]
        section = Section("Value at risk" if self.is_return else "Calibration", [])
        if contest.overlap > 1:
            section.text = (
                f"Up to {contest.overlap} of these forecasts are open at once, so their misses come in runs. The tests "
                "allow for that, at a cost in power."
            )
        if self.is_return:
            adapted = self.subject.config["calibration.enabled"]
            section.blocks += [
                outcomes.var_chart(entry, self.subject.quantity, adapted, detail),
                boards.var_table(self.scores),
            ]
            if contest.overlap == 1 and len(entry) > BASEL_WINDOW:
                section.blocks.append(outcomes.traffic_light_chart(entry, detail))
        else:
            section.blocks.append(boards.interval_table(self.scores))
        section.blocks.append(outcomes.pit_chart(entry, contest.overlap))
        return section
