"""The section that opens a report: the latest forecast, and how far it can be trusted."""

import statistics
from collections.abc import Sequence

import pandas as pd

from tickcast.engine.columns import level_label
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.assessment import Assessment
from tickcast.replay.figures import decimals, figure, percent
from tickcast.replay.report.blocks import Cell, Chart, Notice, Section, Table
from tickcast.replay.report.forward import forward_fan
from tickcast.replay.report.nowcast import nowcast_section
from tickcast.replay.report.outcomes import WHY_VAR_DIFFERS
from tickcast.replay.subject import Subject
from tickcast.replay.verdict.judgement import WORST_FIRST, Row

_DENSITY = {"mean": "Mean", "sd": "Std. dev.", "q05": "5% quantile", "q50": "Median", "q95": "95% quantile"}
_MAX_COLUMNS = 5  # horizons side by side
_MAX_FANS = 12
_MAX_NOWCASTS = 3  # targets that each get a section
_MAX_ROWS = 6000


def sections(assessment: Assessment) -> list[Section]:
    """A section for each pipeline. Books have their own."""
    latest, found = assessment.latest, []
    latest = latest[~latest["pipeline"].isin(assessment.record.get("books", {}))]
    pipelines = latest.groupby(latest["pipeline"].map(lambda name: name.partition("/")[0]))
    for name, rows in pipelines:
        targets = rows.groupby("pipeline")
        if assessment.subject(rows["pipeline"].iloc[0]).by_release and targets.ngroups <= _MAX_NOWCASTS:
            found += [nowcast_section(assessment, own) for _, own in targets]
        else:
            found.append(_section(assessment, rows))
        found[-1].title += f": {name}" * (pipelines.ngroups > 1)
    if found:
        verdict = assessment.verdict
        tone = "caution" if verdict.warnings else min((one.tone for one in verdict.judgements), key=WORST_FIRST.index)
        found[-1].blocks.append(Notice("", [verdict.trust], tone))
    return found


def _section(assessment: Assessment, latest: pd.DataFrame) -> Section:
    names = list(latest["pipeline"].unique())
    subjects, rows = {name: assessment.subject(name) for name in names}, latest.to_dict("records")
    subject, returns = subjects[names[0]], assessment.returns & set(names)
    columns = _columns(subject, bool(returns))
    caption = _caption(latest[latest["pipeline"].isin(returns)])
    when = f"Made with the data up to {subject.origin_name(latest['origin'].max())}."
    if len(names) == 1 and len(rows) <= _MAX_COLUMNS:
        table = _by_column(rows, subject, columns, caption)
    else:
        table = _by_row(rows, subjects, returns, columns, caption)
    charted = names if len(names) <= _MAX_FANS else _widest(latest)
    views = {
        subjects[name].target: forward_fan(
            assessment.forecasts(name), latest[latest["pipeline"] == name], subjects[name], name in returns
        )
        for name in charted
    }
    note = "Nine outcomes in ten should fall in the darker band, and 98 in 100 in the lighter."
    note += " Between the marked horizons, the bands are only joined up." * bool(latest["horizon"].diff().max() > 1)
    note += f" The menu holds the {len(charted)} targets with the widest forecasts." * (len(charted) < len(names))
    fan = Chart("Recent outcomes, and the forecast from here", note, views, half=table.half)
    units = f" Units: {subject.units}." * (latest["units"].nunique() == 1)
    return Section("Latest forecast", [table, fan], when + units)


def _columns(subject: Subject, is_return: bool) -> dict[str, str]:
    """The figures to show. For a return, VaR and ES come first, at every level that was asked for."""
    if not is_return:
        return _DENSITY
    measures = (("var", "VaR"), ("es", "ES"))
    risks = {f"{key}_{level_label(one)}": f"{percent(one)} {name}" for one in subject.levels for key, name in measures}
    return risks | _DENSITY


def _caption(returns: pd.DataFrame) -> str:
    if returns.empty:
        return "The outcome should fall between the 5% and the 95% quantile nine times in ten."
    caption = (
        "VaR is the loss that should be passed with that probability, and ES the mean loss when it is. Both are "
        "positive for a loss."
    )
    apart = (abs(returns[f"var_{label}"] + returns[f"q{label}"]) > 1e-3 * returns["sd"] for label in ("01", "05"))
    if any(own.any() for own in apart):
        caption += f" The VaR is not simply minus the quantile that the fan draws: {WHY_VAR_DIFFERS}"
    return caption


def _by_column(rows: Sequence[Row], subject: Subject, columns: dict[str, str], caption: str) -> Table:
    form = decimals(min(row["sd"] for row in rows))
    cells = [[Cell(name), *(Cell(figure(row[column], form)) for row in rows)] for column, name in columns.items()]
    return Table(["", *(_what_for(row, subject) for row in rows)], cells, caption, half=True)


def _by_row(
    rows: Sequence[Row], subjects: dict[str, Subject], returns: set[str], columns: dict[str, str], caption: str
) -> Table:
    many, dated = len(subjects) > 1, len({row["origin"] for row in rows}) > 1
    mixed, usual = len({one.units for one in subjects.values()}) > 1, statistics.median(row["sd"] for row in rows)
    table = []
    for row in rows[:_MAX_ROWS]:
        subject = subjects[row["pipeline"]]
        form = decimals(row["sd"] if mixed or row["sd"] < usual / 10 else usual)  # so that the columns line up
        words = [subject.target] * many + [_what_for(row, subject)] + [subject.origin_name(row["origin"])] * dated
        shown = columns if row["pipeline"] in returns else _DENSITY
        table.append([*map(Cell, words), *(Cell(figure(row[name], form) if name in shown else "") for name in columns)])
        table[-1] += [Cell(subject.units)] * mixed
    labels = ["Target"] * many + ["For"] + ["Data up to"] * dated
    caption += " Click a heading to sort."
    caption += f" These are {_MAX_ROWS:,} of {len(rows):,} rows." * (len(rows) > _MAX_ROWS)
    return Table([*labels, *columns.values(), *["Units"] * mixed], table, caption, len(labels), sortable=True)


def _what_for(row: Row, subject: Subject) -> str:
    period, ahead = subject.outcome_name(row["origin"], row["horizon"]), subject.ahead(row["horizon"])
    if not period and not pd.isna(row["outcome_time"]):
        period = subject.period_name(row["outcome_time"])
    return f"{period} ({ahead})" if period else ahead


def _widest(latest: pd.DataFrame) -> list[str]:
    """Among the targets whose forecast is current, if there are enough."""
    ordered = latest.sort_values(["origin", "sd"], ascending=False, kind="stable")
    return list(ordered["pipeline"].unique()[:_MAX_FANS])


def every_model(forecasts: pd.DataFrame, subject: Subject, is_return: bool) -> Table:
    """The newest forecast of each model, from the rows of one target and horizon."""
    made = forecasts.dropna(subset="q50")
    newest = sorted(
        made[made["origin"] == made["origin"].max()].to_dict("records"), key=lambda r: r["model"] != PUBLISHED
    )
    columns, form = _columns(subject, is_return), decimals(min(row["sd"] for row in newest))
    rows = [[Cell(row["model"]), *(Cell(figure(row[name], form)) for name in columns)] for row in newest]
    caption = (
        f"Made with the data up to {subject.origin_name(newest[0]['origin'])}: {_what_for(newest[0], subject)}. "
        f"Units: {subject.units}."
    )
    return Table(["Model", *columns.values()], rows, caption, strong=PUBLISHED)
