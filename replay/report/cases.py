"""The part of a report that gives the evidence on one target at one horizon."""

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Contest, contests
from tickcast.replay.evaluation.coverage import BASEL_WINDOW
from tickcast.replay.report import boards, gains, outcomes
from tickcast.replay.report.blocks import Section
from tickcast.replay.report.diagnostics import diagnostics_sections
from tickcast.replay.report.latest import every_model
from tickcast.replay.report.plotting import Detail
from tickcast.replay.verdict.case import Case


def case_sections(case: Case, forecasts: pd.DataFrame, diagnostics: pd.DataFrame, detail: Detail) -> list[Section]:
    """`forecasts` and `diagnostics` hold the target's rows, at every horizon."""
    own, own_diagnostics = (table[table["horizon"] == case.horizon] for table in (forecasts, diagnostics))
    contest, subject = next(contests(own)), case.subject
    fan = outcomes.fan_chart(contest.entries[PUBLISHED], subject, detail)
    accuracy = Section("Accuracy", [boards.scoreboard(case.scores), fan])
    if len(contest.entries) > 1:
        accuracy.blocks.append(gains.cumulative_chart(contest, subject, case.is_return, detail))
    if subject.by_release:
        accuracy.blocks += outcomes.release_charts(forecasts, subject)
    return [
        accuracy,
        _calibration(case, contest, detail),
        *diagnostics_sections(own_diagnostics, own, subject, detail),
        Section("Each model's latest forecast", [every_model(own, subject, case.is_return)]),
    ]


def _calibration(case: Case, contest: Contest, detail: Detail) -> Section:
    entry = contest.entries[PUBLISHED]
    section = Section("Value at risk" if case.is_return else "Calibration", [])
    if contest.overlap > 1:
        section.text = (
            f"Up to {contest.overlap} of these forecasts are open at once, so their misses come in runs. The tests "
            "allow for that, at a cost in power."
        )
    if case.is_return:
        section.blocks += [
            outcomes.var_chart(entry, case.subject, detail),
            boards.loss_table(case.scores, case.labels),
            *boards.var_tables(case.scores, case.labels),
        ]
        if contest.overlap == 1 and len(entry) > BASEL_WINDOW:
            section.blocks.append(outcomes.traffic_light_chart(entry, detail))
    else:
        section.blocks.append(boards.interval_table(case.scores))
    section.blocks.append(outcomes.pit_chart(entry, contest.overlap))
    return section
