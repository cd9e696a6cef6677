"""Books' risk as samples. Their names come from the feed, so only a bounded number become labels."""

from collections.abc import Iterator, Mapping
from typing import Any

from tickcast.connectors.prometheus import Metric, Sample
from tickcast.engine.positions import TOTAL
from tickcast.engine.risk.books.summary import RANKED_BY

Summary = Mapping[str, Any]
MAX_BOOKS, MAX_CONTRIBUTORS = 50, 3


def most_urgent(books: Mapping[str, Summary], count: int) -> list[Summary]:
    """Those in breach, then the incomplete, so that an alert fires however many there are. Then the largest."""

    def urgency(book: Summary) -> tuple[bool, bool, bool, float, float]:
        use = (book["limit"] or {}).get("use") or 0.0
        return use > 1.0, book["incomplete"], book["book"] == TOTAL, use, book["risk"][0][RANKED_BY] or 0.0

    ranked = sorted(dict(books).values(), key=urgency, reverse=True)
    incomplete = [book for book in ranked if book["incomplete"]][:1]
    return ranked[:count] + [book for book in incomplete if book not in ranked[:count]]


def book_samples(pipeline: str, books: Mapping[str, Summary]) -> Iterator[Sample]:
    for book in most_urgent(books, MAX_BOOKS):
        labels = pipeline, book["book"]
        for own in book["risk"]:
            figures = ((name, value) for name, value in own.items() if name != "horizon" and value is not None)
            yield from (Sample(Metric.BOOK_RISK, (*labels, own["horizon"], name), value) for name, value in figures)
        if book["limit"] and book["limit"]["use"] is not None:
            yield Sample(Metric.BOOK_LIMIT_USE_RATIO, labels, book["limit"]["use"])
        for one in book["contributors"][:MAX_CONTRIBUTORS]:
            yield Sample(Metric.BOOK_CONTRIBUTION, (*labels, one["series"]), one[RANKED_BY])
        yield Sample(Metric.BOOK_INCOMPLETE, labels, book["incomplete"])
        yield Sample(Metric.BOOK_PROXIED_RATIO, labels, book["proxied_share"])
        yield Sample(Metric.BOOK_STALE_RATIO, labels, book["stale_share"])
