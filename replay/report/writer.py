"""report.html: a replay's latest forecast, verdict, evidence and provenance, in one file that opens offline."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tickcast.replay.assessment import Assessment
from tickcast.replay.figures import listed
from tickcast.replay.report.blocks import Cell, Notice, Page, Section, Table
from tickcast.replay.report.cases import case_sections
from tickcast.replay.report.openings import OPENINGS
from tickcast.replay.report.overview import overview
from tickcast.replay.report.page import render, write_page
from tickcast.replay.report.plotting import Detail
from tickcast.replay.report.provenance import provenance
from tickcast.replay.verdict.case import Case
from tickcast.replay.verdict.overall import case_names, case_noun

_MAX_CHARTED = 30  # cases; a pipeline with more, or with more targets than below, gets an overview
_MAX_TARGETS = 6
_MAX_WARNINGS = 5  # further ones are folded
_MAX_PAGE = 4_000_000  # characters; the charting library adds about 5 MB
_REDUCTIONS = (1, 3, 10, 30)


def write_report(assessment: Assessment, path: Path) -> None:
    opening = [*(section for sections in OPENINGS for section in sections(assessment)), _verdict(assessment)]
    page = Page(_title(assessment), _subtitle(assessment), opening, {}, provenance(assessment.record))
    for reduction in _REDUCTIONS:
        page.tabs = _tabs(assessment, reduction)
        if len(rendered := render(page)) <= _MAX_PAGE:
            break
    write_page(rendered, path)


def _title(assessment: Assessment) -> str:
    subjects = [case.subject for case in assessment.cases] or map(assessment.subject, assessment.latest["pipeline"])
    targets = list(dict.fromkeys(subject.target for subject in subjects)) or list(assessment.record["pipelines"])
    return (
        f"Forecast and backtest of {listed(targets) if len(targets) <= _MAX_TARGETS else f'{len(targets):,} targets'}"
    )


def _subtitle(assessment: Assessment) -> str:
    cases, record = assessment.cases, assessment.record
    parts = [f"tickcast pipeline{'s' * (len(record['pipelines']) > 1)}: {listed(record['pipelines'])}"]
    if cases:
        span = min(case.span[0] for case in cases), max(case.span[1] for case in cases)
        first, last = (cases[0].subject.period_name(pd.Timestamp(time, unit="us")) for time in span)
        parts.append(f"outcomes from {first} to {last}")
    if any("not_real_time" in own["set_aside"] for own in record["pipelines"].values()):
        parts.append("some data is NOT REAL-TIME")
    if record["interrupted"]:
        parts.append("INTERRUPTED before the end of the data")
    return " · ".join(parts)


def _verdict(assessment: Assessment) -> Section:
    cases, verdict = assessment.cases, assessment.verdict
    section = Section("Verdict", [*verdict.judgements])
    if warnings := verdict.warnings:
        section.blocks.insert(0, Notice("Warning" + "s" * (len(warnings) > 1), warnings[:_MAX_WARNINGS]))
    if more := warnings[_MAX_WARNINGS:]:
        section.blocks.insert(1, Section(f"{len(more):,} more", [Notice("", more)], folded=True))
    if len(cases) > 1 and not _crowded(cases):
        questions = ["Better than the benchmarks?", "Calibrated?", "A better VaR?"][: len(verdict.judgements)]
        rows = [
            [Cell(name), *(Cell(one.headline, one.tone) for one in case.judgements)]
            for name, case in zip(case_names(cases), cases, strict=True)
        ]
        table = Table(["", *questions], rows, labels=4)
        title = f"The answers for each {case_noun(cases).replace('case', 'target and horizon')}"
        section.blocks.append(Section(title, [table], folded=True) if len(rows) > _MAX_TARGETS else table)
    return section


def _crowded(cases: Sequence[Case]) -> set[str]:
    """The pipelines that get an overview."""
    targets = Counter(output_name.partition("/")[0] for output_name in {case.subject.output_name for case in cases})
    counts = Counter(case.subject.config["name"] for case in cases)
    return {name for name in counts if targets[name] > _MAX_TARGETS or counts[name] > _MAX_CHARTED}


def _tabs(assessment: Assessment, reduction: int) -> dict[str, list[Section]]:
    cases, crowded = assessment.cases, _crowded(assessment.cases)
    charted = sum(case.subject.config["name"] not in crowded for case in cases)
    detail = Detail().reduced(reduction * max(charted / 8, 1) ** 0.5)
    tabs: dict[str, list[Section]] = {}
    groups: dict[str, list[Case]] = {}
    tables: dict[str, tuple[pd.DataFrame, pd.DataFrame]] = {}  # of one target at a time
    for name, case in zip(case_names(cases), cases, strict=True):
        output_name, pipeline = case.subject.output_name, case.subject.config["name"]
        if pipeline in crowded:
            groups.setdefault(f"{pipeline}, {case.subject.ahead(case.horizon)}", []).append(case)
            continue
        if output_name not in tables:
            tables = {output_name: (assessment.forecasts(output_name), assessment.diagnostics(output_name))}
        answers = [Section("", [*case.judgements])] * (len(cases) > 1)
        tabs[name] = answers + case_sections(case, *tables[output_name], detail)
    max_rows = max(Detail().reduced(reduction).outcomes // max(len(groups), 1), 10)
    return tabs | {name: overview(group, assessment.scores, max_rows) for name, group in groups.items()}
