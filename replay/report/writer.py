"""report.html: a replay's verdict, evidence and provenance, in one file that opens offline."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tickcast.engine.base.times import to_iso
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import contests
from tickcast.replay.report import boards, verdict
from tickcast.replay.report.blocks import Cell, Judgement, Page, Section, Table
from tickcast.replay.report.cases import Case
from tickcast.replay.report.overview import overview
from tickcast.replay.report.page import render, write_page
from tickcast.replay.report.plotting import Detail
from tickcast.replay.report.provenance import provenance
from tickcast.replay.report.subject import Subject

_MAX_CHARTED = 30  # cases; a pipeline with more, or with more targets than below, gets an overview
_MAX_TARGETS = 6
_MAX_PAGE = 4_000_000  # characters; the charting library adds about 5 MB
_REDUCTIONS = (1, 3, 10, 30)


def write_report(
    forecasts: pd.DataFrame, scores: pd.DataFrame, diagnostics: pd.DataFrame, record: Mapping[str, Any], path: Path
) -> None:
    by_case = dict(iter(scores.groupby(["pipeline", "horizon"])))
    cases = [
        Case.of(contest, by_case[contest.pipeline, contest.horizon], Subject.of(contest.pipeline, record))
        for contest in contests(forecasts)
        if PUBLISHED in contest.entries
    ]
    cases.sort(key=lambda case: (case.subject.output_name, case.horizon != 0))  # a nowcast comes first
    page = Page(
        _title(cases, record), _subtitle(cases, record), [_verdict(cases, forecasts, scores)], {}, provenance(record)
    )
    for reduction in _REDUCTIONS:
        page.tabs = _tabs(cases, forecasts, diagnostics, Detail().reduced(reduction * max(len(cases) / 8, 1) ** 0.5))
        if len(rendered := render(page)) <= _MAX_PAGE:
            break
    write_page(rendered, path)


def _title(cases: Sequence[Case], record: Mapping[str, Any]) -> str:
    targets = list(dict.fromkeys(case.subject.target for case in cases)) or list(record["pipelines"])
    return f"Backtest of {verdict.listed(targets) if len(targets) <= _MAX_TARGETS else f'{len(targets):,} targets'}"


def _subtitle(cases: Sequence[Case], record: Mapping[str, Any]) -> str:
    parts = [f"tickcast pipeline{'s' * (len(record['pipelines']) > 1)}: {verdict.listed(record['pipelines'])}"]
    if cases:
        first, last = min(case.span[0] for case in cases), max(case.span[1] for case in cases)
        quantities = {case.subject.quantity for case in cases}
        parts += [quantities.pop()] * (len(quantities) == 1)
        parts += [cases[0].subject.ahead(cases[0].horizon)] * (len({case.horizon for case in cases}) == 1)
        parts.append(f"outcomes from {to_iso(first)} to {to_iso(last)}")
    if any("not_real_time" in own["set_aside"] for own in record["pipelines"].values()):
        parts.append("some data is NOT REAL-TIME: see the notes")
    if record["interrupted"]:
        parts.append("INTERRUPTED before the end of the data")
    return " · ".join(filter(None, parts))


def _names(cases: Sequence[Case]) -> list[str]:
    """The shortest names that tell the cases apart."""
    output_names = {case.subject.output_name: case.subject.target for case in cases}
    by_target = len(set(output_names.values())) == len(output_names)
    horizons = len({case.horizon for case in cases}) > 1
    return [
        " ".join(
            [case.subject.target if by_target else case.subject.output_name] * (len(output_names) > 1)
            + [case.subject.ahead(case.horizon)] * (horizons or len(output_names) == 1)
        )
        for case in cases
    ]


def _verdict(cases: Sequence[Case], forecasts: pd.DataFrame, scores: pd.DataFrame) -> Section:
    if not cases:
        detail = "No combined forecast has met its outcome in the period scored."
        section = Section("", [Judgement(verdict.ACCURACY, "muted", "Nothing to judge yet", detail)])
        alone = forecasts.groupby(["pipeline", "horizon"]).ngroups == 1
        section.blocks += [boards.latest_table(forecasts, is_return=False)] if alone else []
        return section
    named = list(zip(_names(cases), cases, strict=True))
    output_names = len({case.subject.output_name for case in cases})
    noun = (
        "horizons"
        if output_names == 1
        else "targets"
        if len({case.subject.target for case in cases}) == len(cases)
        else "cases"
    )
    accuracy = verdict.summarise([(name, case.accuracy) for name, case in named], noun)
    if len(cases) > 1 and scores["dm_p_log_score"].notna().any():
        accuracy = accuracy._replace(detail=verdict.record_against_rivals(scores))
    calibration = verdict.summarise([(name, case.calibration) for name, case in named], noun)
    section = Section("", [accuracy, calibration])
    if len(cases) > 1 and not _crowded(cases):
        rows = [
            [Cell(name), *(Cell(one.headline, one.tone) for one in (case.accuracy, case.calibration))]
            for name, case in named
        ]
        section.blocks.append(
            Table([noun[:-1].capitalize(), "Better than the benchmarks?", "Calibrated?"], rows, labels=3)
        )
    return section


def _crowded(cases: Sequence[Case]) -> set[str]:
    """The pipelines that get an overview."""
    targets = Counter(output_name.partition("/")[0] for output_name in {case.subject.output_name for case in cases})
    counts = Counter(case.subject.config["name"] for case in cases)
    return {name for name in counts if targets[name] > _MAX_TARGETS or counts[name] > _MAX_CHARTED}


def _tabs(
    cases: Sequence[Case], forecasts: pd.DataFrame, diagnostics: pd.DataFrame, detail: Detail
) -> dict[str, list[Section]]:
    crowded = _crowded(cases)
    tabs: dict[str, list[Section]] = {}
    groups: dict[str, list[Case]] = {}
    for name, case in zip(_names(cases), cases, strict=True):
        output_name, pipeline = case.subject.output_name, case.subject.config["name"]
        if pipeline in crowded:
            groups.setdefault(f"{pipeline}, {case.subject.ahead(case.horizon)}", []).append(case)
            continue
        own, own_diagnostics = (table[table["pipeline"] == output_name] for table in (forecasts, diagnostics))
        contest = next(contests(own[own["horizon"] == case.horizon]))
        answers = [Section("", [case.accuracy, case.calibration])] * (len(cases) > 1)
        tabs[name] = answers + case.sections(contest, own, own_diagnostics, detail)
    return tabs | {name: overview(group, detail.outcomes) for name, group in groups.items()}
