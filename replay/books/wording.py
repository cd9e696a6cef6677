"""A book's summary in words and rows of text, the same in the terminal and in the report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from tickcast.engine.risk.books.risk import PERCENT
from tickcast.engine.risk.books.summary import RANKED_BY
from tickcast.replay.figures import counted, decimals, listed
from tickcast.replay.subject import Subject

Summary = Mapping[str, Any]


class Rows(NamedTuple):
    """The first `labels` columns hold words."""

    headings: list[str]
    cells: list[list[str]]
    labels: int = 1


def measure_name(measure: str) -> str:
    """`2.5% ES` for `es_025`."""
    kind, _, digits = measure.partition("_")
    return f"{100 * float('0.' + digits):g}% {'VaR' if kind == 'var' else 'ES'}"


def in_units(book: Summary) -> str:
    return {PERCENT: "in percent of the book", "": "in the currency of the prices"}.get(
        book["units"], f"in {book['units']}"
    )


def money(book: Summary) -> Callable[[float | None], str]:
    """Writes amounts to the precision of the book's VaR."""
    form = decimals(book["risk"][0][RANKED_BY] or 100.0)
    return lambda value: "-" if value is None else format(value, form)


def title(book: Summary) -> str:
    return "the book" if "/" not in book["pipeline"] else "all books" if book["book"] == "total" else str(book["book"])


def headline(book: Summary, subject: Subject) -> str:
    first, shown = book["risk"][0], money(book)
    if first[RANKED_BY] is None:
        return f"There is no figure for {title(book)} yet: its prices have too short a history."
    return (
        f"At the close of {book['origin']}, the 1% VaR of {title(book)} over {subject.span(first['horizon'])} is "
        f"{shown(first[RANKED_BY])}, {in_units(book)}. It has {counted(book['positions'], 'position')}, worth "
        f"{shown(book['gross'])} gross and {shown(book['net'])} net."
    )


def cautions(book: Summary) -> list[str]:
    """What a reader must know beside the figures."""
    name, shown, found = title(book), money(book), []
    if (limit := book["limit"]) and limit["breached"]:
        found.append(
            f"Limit breached: the {measure_name(limit['measure'])} of {name} is {shown(limit['figure'])}, against "
            f"{shown(limit['amount'])}."
        )
    if book["incomplete"]:
        found.append(f"Incomplete: the figures of {name} leave out {listed(book['unpriced'])}, for want of a price.")
    if book["proxied"]:
        found.append(
            f"{book['proxied_share']:.1%} of the gross value of {name} has too little history, or is halted, so a "
            f"proxy stands in for some of its days: {listed(book['proxied'])}."
        )
    if book["stale"]:
        found.append(
            f"{book['stale_share']:.1%} of the gross value of {name} is at an old price: {listed(book['stale'])}."
        )
    if since := book.get("since"):
        found.append(
            f"The positions of {name} have changed since that close. With those of {since['as_of']}, at the same "
            f"prices, the 1% VaR is {shown(since['risk'][0][RANKED_BY])}."
        )
    return found


def risk_rows(books: Sequence[Summary], subject: Subject) -> Rows:
    measures = [name for name in books[0]["risk"][0] if name != "horizon"]
    several, limited = len(books) > 1, any(book["limit"] for book in books)
    mixed = len({book["units"] for book in books}) > 1
    cells = []
    for book in books:
        for own in book["risk"]:
            limit = book["limit"] if book["limit"] and book["limit"]["horizon"] == own["horizon"] else None
            use = (
                f"{limit['use']:.0%} of {measure_name(limit['measure'])}" if limit and limit["use"] is not None else ""
            )
            words = [book["book"]] * several + [book["units"] or "money"] * mixed + [subject.span(own["horizon"])]
            cells.append([*words, *(money(book)(own[name]) for name in measures), *[use] * limited])
    labels = ["Book"] * several + ["In"] * mixed + ["Over"]
    return Rows([*labels, *map(measure_name, measures), *["Limit used"] * limited], cells, len(labels))


def contributor_rows(book: Summary, count: int) -> Rows:
    shown, top = money(book), book["contributors"][:count]
    cells = [[one["series"], shown(one[RANKED_BY]), f"{one['share']:z.1%}"] for one in top]
    if top and abs(rest := 1.0 - sum(one["share"] for one in top)) > 1e-9:
        cells.append(["all others", shown(rest * book["risk"][0][RANKED_BY]), f"{rest:z.1%}"])
    return Rows(["Contributor", "To the 1% VaR", "Share"], cells)


def group_rows(book: Summary) -> Rows:
    shown, groups = money(book), sorted(book.get("groups", ()), key=lambda one: -one.get(RANKED_BY, 0.0))
    columns = "value", RANKED_BY, f"standalone_{RANKED_BY}"
    cells = [[one["group"], *(shown(one.get(column)) for column in columns)] for one in groups]
    if len(groups) > 1:
        cells.append(["sum", *(shown(sum(one.get(column, 0.0) for one in groups)) for column in columns)])
    return Rows(
        ["Book" if book["book"] == "total" else "Group", "Net value", "To the 1% VaR", "1% VaR by itself"], cells
    )


def stress_rows(book: Summary) -> Rows:
    """Windows and shocks, the worst first."""
    tests = sorted((one for one in book.get("stress", ()) if "pnl" in one), key=lambda one: one["pnl"])
    proxied = any(one.get("proxied_share") for one in tests)
    cells = [
        [one["scenario"], one.get("shocks") or _dates(one), money(book)(one["pnl"])]
        + [f"{one['proxied_share']:.0%}" if one.get("proxied_share") else ""] * proxied
        for one in tests
    ]
    return Rows(["Stress test", "What happens", "P&L", *["Proxied"] * proxied], cells, 2)


def stressed_sentence(book: Summary) -> str:
    worst = next((one for one in book.get("stress", ()) if one["kind"] == "worst_period"), None)
    if worst is None:
        return ""
    shown, es = money(book), "es_025" if "es_025" in worst else "es_01"
    proxied = f" Up to {worst['proxied_share']:.0%} of the book is proxied there." * bool(worst["proxied_share"])
    return (
        f"Over its worst 250 days, {_dates(worst)}, the stressed one-day 1% VaR is {shown(worst[RANKED_BY])} and the "
        f"{measure_name(es)} is {shown(worst[es])}.{proxied}"
    )


def _dates(test: Summary) -> str:
    return " to ".join(dict.fromkeys((test["start"], test["end"])))
