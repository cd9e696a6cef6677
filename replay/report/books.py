"""What a report of books opens with: their risk in money, who contributes, the stress tests, and P&L against VaR."""

from collections.abc import Sequence

from tickcast.engine.risk.books.summary import RANKED_BY
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.assessment import Assessment
from tickcast.replay.books import wording
from tickcast.replay.books.wording import Summary
from tickcast.replay.figures import counted
from tickcast.replay.report import plotting
from tickcast.replay.report.blocks import Cell, Chart, Figure, Notice, Section, Table
from tickcast.replay.report.forward import forward_fan
from tickcast.replay.report.outcomes import WHY_VAR_DIFFERS
from tickcast.replay.verdict.judgement import WORST_FIRST

_MAX_DETAILED, _MAX_CAUTIONS, _MAX_ROWS = 8, 12, 3000
_CONTRIBUTORS = 12
_MAX_DAYS = 2500


def sections(assessment: Assessment) -> list[Section]:
    """The first book, or the total, is shown in full, and the next few are folded."""
    if not (books := list(assessment.record.get("books", {}).values())):
        return []
    detailed = books[:_MAX_DETAILED]
    found = [_risk(assessment, books), _contributors(detailed), _stress(detailed), _backtest(assessment, detailed)]
    return [section for section in found if section.blocks]


def _risk(assessment: Assessment, books: Sequence[Summary]) -> Section:
    subject = assessment.subject(books[0]["pipeline"])
    caption = (
        "VaR is the loss that should be passed with that probability if the positions are held, and ES the mean loss "
        "when it is. The 2.5% ES is the one that regulators call 97.5%."
    )
    table = _table(wording.risk_rows(books[:_MAX_ROWS], subject), caption, sortable=len(books) > _MAX_DETAILED)
    section = Section("Value at Risk", [table], wording.headline(books[0], subject))
    if len(latest := assessment.latest[assessment.latest["pipeline"] == subject.output_name]):
        fan = forward_fan(assessment.forecasts(subject.output_name), latest, subject, is_return=True)
        note = "Nine outcomes in ten should fall in the darker band, and 98 in 100 in the lighter."
        if subject.is_calibrated:
            note += f" The VaR need not lie on its edge: {WHY_VAR_DIFFERS}"
        section.blocks.append(Chart("Recent P&L, and the forecast from here", note, {"": fan}))
    cautions = [text for book in books for text in wording.cautions(book)]
    if grave := [text for text in cautions if text.startswith(("Limit", "Incomplete"))]:
        section.blocks.append(Notice("", grave[:_MAX_CAUTIONS], "bad"))
    if others := [text for text in cautions if text not in grave]:
        section.blocks.append(Notice("", others[:_MAX_CAUTIONS]))
    verdict = assessment.verdict
    tone = "caution" if verdict.warnings else min((one.tone for one in verdict.judgements), key=WORST_FIRST.index)
    section.blocks.append(Notice("", [verdict.trust], tone))
    return section


def _contributors(books: Sequence[Summary]) -> Section:
    def blocks(book: Summary) -> list[Table | Chart]:
        if not book["contributors"]:
            return []
        caption = "The parts add up to the published VaR. A hedge's is negative. contributions.csv has every position."
        chart = Chart("The largest parts of the 1% VaR", caption, {"": _bars(book)}, half=True)
        if (groups := wording.group_rows(book)).cells:
            caption = "The groups' own VaRs add up to more than the whole by what diversification saves."
            return [chart, _table(groups, caption, half=True)]
        return [chart, _table(wording.contributor_rows(book, _CONTRIBUTORS), "", half=True)]

    folded = [Section(f"In {wording.title(one)}", [*own], folded=True) for one in books[1:] if (own := blocks(one))]
    text = f"In {wording.title(books[0])}, {wording.in_units(books[0])}."
    return Section("Contributors", [*blocks(books[0]), *folded], text)


def _bars(book: Summary) -> Figure:
    top = sorted(book["contributors"][:_CONTRIBUTORS], key=lambda one: one["share"])
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "1% VaR",
        "x": [one[RANKED_BY] for one in top],
        "y": [plotting.text(one["series"]) for one in top],
        "text": [f"{one['share']:.0%}" for one in top],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "x+y",
        "marker": {"color": [plotting.BLUE if one["share"] > 0.0 else plotting.GREEN for one in top]},
    }
    low, high = min(top[0][RANKED_BY], 0.0), max(top[-1][RANKED_BY], 0.0)
    room = 0.14 * (high - low)  # for the labels
    x_axis = {"range": [low - room * (low < 0.0), high + room]}
    y_axis = {"type": "category", "automargin": True, "showgrid": False, "dtick": 1, "ticksuffix": " "}
    layout = {"xaxis": x_axis, "yaxis": y_axis, "hovermode": "closest", "showlegend": False, "margin": {"t": 28}}
    return {"data": [bars], "layout": layout}


def _stress(books: Sequence[Summary]) -> Section:
    caption = (
        "Today's positions, held through each. In a shock, every other series moves as it is expected to with those "
        "named. Windows that the prices do not cover are left out."
    )
    found = []
    for book in books:
        rows, sentence = wording.stress_rows(book), wording.stressed_sentence(book)
        tables = [_table(rows, caption)] if rows.cells else [Notice("", [caption], "")] * bool(sentence)
        found.append(Section(f"Of {wording.title(book)}", [*tables], sentence, folded=True))
    return Section("Stress tests", [*found[0].blocks, *(one for one in found[1:] if one.blocks)], found[0].text)


def _backtest(assessment: Assessment, books: Sequence[Summary]) -> Section:
    views, text = {}, ""
    for book in books:
        rows, horizon = assessment.forecasts(book["pipeline"]), book["risk"][0]["horizon"]
        rows = rows[(rows["model"] == PUBLISHED) & (rows["horizon"] == horizon)].dropna(subset=["actual", RANKED_BY])
        if rows.empty:
            continue
        is_hit, span = rows["actual"] < -rows[RANKED_BY], assessment.subject(book["pipeline"]).span(horizon)
        text = text or (
            f"The loss of {wording.title(book)} over {span} passed its 1% VaR {counted(int(is_hit.sum()), 'time')} in "
            f"{len(rows):,}, or {is_hit.mean():.2%}; and {counted(int(is_hit[-250:].sum()), 'time')} in the last "
            f"{min(len(rows), 250)}."
        )
        rows, is_hit = rows[-_MAX_DAYS:], is_hit[-_MAX_DAYS:]
        traces = [
            plotting.dots("P&L", rows["actual"].mask(is_hit), plotting.GREY, 3),
            plotting.line("minus the 1% VaR", -rows[RANKED_BY], plotting.BLUE, 1.2),
            plotting.dots("loss beyond the VaR", rows["actual"].where(is_hit), plotting.RED, 6),
        ]
        views[book["book"] if len(books) > 1 else ""] = plotting.over_time(rows["outcome_time"], traces)
    caption = (
        f"Each VaR was made at the close before, for the positions then held. At most the last {_MAX_DAYS:,} are drawn."
    )
    return Section("Backtest", [Chart("P&L against VaR", caption, views)] if views else [], text)


def _table(rows: wording.Rows, caption: str, half: bool = False, sortable: bool = False) -> Table:
    cells = [list(map(Cell, row)) for row in rows.cells]
    return Table(rows.headings, cells, caption, rows.labels, sortable=sortable, half=half)
