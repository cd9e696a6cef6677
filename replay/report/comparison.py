"""comparison.html: several runs side by side."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from tickcast.replay.evaluation.contest import Contest, contests
from tickcast.replay.figures import listed
from tickcast.replay.report import boards, gains
from tickcast.replay.report.blocks import Cell, Page, Section, Table
from tickcast.replay.report.page import render, write_page
from tickcast.replay.report.plotting import Detail
from tickcast.replay.report.provenance import toml_value
from tickcast.replay.subject import Subject
from tickcast.replay.verdict.judgement import Judgement

_MAX_CASES = 30
_QUESTION = "Which run forecasts best?"


def write_comparison(
    forecasts: pd.DataFrame,
    scores: pd.DataFrame,
    reference: str,
    subjects: Mapping[tuple[str, str], Subject],
    notes: list[str],
    path: Path,
) -> None:
    by_case = dict(iter(scores.groupby(["pipeline", "horizon"])))
    tabs = {}
    for _, contest in zip(range(_MAX_CASES), contests(forecasts), strict=False):
        subject = subjects[contest.pipeline, next(iter(contest.entries))]
        own = by_case[contest.pipeline, contest.horizon]
        tabs[f"{contest.pipeline}, {subject.ahead(contest.horizon)}"] = _sections(contest, own, subject, reference)
    first, last = forecasts["outcome_time"].agg(["min", "max"])
    cases = next(iter(tabs)) if len(by_case) == 1 else listed(scores["pipeline"].unique())
    subtitle = f"{cases} · common outcomes from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    cut = [f"The first {_MAX_CASES} are shown; comparison.csv holds all."] * (len(by_case) > _MAX_CASES)
    opening = [Section("", [], " ".join(notes + cut))] if notes or cut else []
    page = Page(f"Comparison of {scores['model'].nunique():,} runs", subtitle, opening, tabs, [_differences(subjects)])
    write_page(render(page), path)


def _sections(contest: Contest, scores: pd.DataFrame, subject: Subject, reference: str) -> list[Section]:
    rows, entry = scores.to_dict("records"), next(iter(contest.entries.values()))
    is_return = rows[0]["judged_on"] == "var"
    accuracy = Section("Accuracy", [boards.scoreboard(rows, reference)])
    if reference in contest.entries:
        accuracy.blocks.append(gains.cumulative_chart(contest, subject, is_return, Detail(paths=250), reference))
    if is_return:
        tables = [boards.loss_table(rows, entry.labels, reference), *boards.var_tables(rows, entry.labels, reference)]
    else:
        tables = [boards.interval_table(rows, reference)]
    return [Section("", [_winner(scores)]), accuracy, Section("Calibration", [*tables])]


def _winner(scores: pd.DataFrame) -> Judgement:
    by_run = scores.sort_values("log_score", ascending=False).set_index("model")
    best, p = by_run["log_score"].idxmax(), by_run["mcs_p_log_score"]
    caution = "A run that was picked on these dates will look better here than on new ones."
    if p.isna().all():
        return Judgement(_QUESTION, "muted", "Too little evidence to tell", f"{best} has the highest log score.")
    if rivals := [run for run in p.index[p > boards.SET_LEVEL] if run != best]:
        detail = f"It has the highest log score, but {listed(rivals)} cannot be ruled out. {caution}"
        return Judgement(_QUESTION, "neutral", f"{best}, but not clearly", detail)
    return Judgement(_QUESTION, "good", best, f"It alone is in the 90% model confidence set on log score. {caution}")


def _differences(subjects: Mapping[tuple[str, str], Subject]) -> Section:
    configs = {run: subject.config for (_, run), subject in subjects.items()}
    keys = dict.fromkeys(key for config in configs.values() for key in config)
    table = pd.DataFrame(
        {run: ["" if own.get(key) is None else toml_value(own[key]) for key in keys] for run, own in configs.items()},
        index=list(keys),
    )
    table = table[table.nunique(axis=1) > 1]
    if table.empty:
        return Section("Settings that differ", [], "None: the runs have the same config.")
    table, corner = (table.T, "Run") if len(table) < len(configs) else (table, "Setting")
    rows = [list(map(Cell, row)) for row in table.itertuples()]
    return Section("Settings that differ", [Table([corner, *table.columns], rows, labels=1 + len(table.columns))])
