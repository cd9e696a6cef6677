"""Publishes books' risk whenever their prices or their positions change."""

import logging
from collections.abc import Iterable
from typing import Any

from tickcast.connectors.log import Message
from tickcast.connectors.messages.wire import pack
from tickcast.engine.risk.books import measuring
from tickcast.engine.risk.books.books import Books
from tickcast.engine.risk.books.summary import RANKED_BY, summary
from tickcast.live.services import Services

Summary = dict[str, Any]
_log = logging.getLogger(__name__)


class BookNews:
    """For a pipeline that has recovered: all that its journal holds has been published."""

    def __init__(self, books: Books, services: Services) -> None:
        self._books, self._services, self._name = books, services, books.config.name
        self._unreported: dict[str, Summary] = {}
        self._troubles: dict[str, tuple[bool, list[str]]] = {}
        books.changed = set()
        self._summaries(None)
        self.report()

    def follow(self, books: Books) -> None:
        """Takes the books of a pipeline that was restated, all of which have changed."""
        self._books = books

    def messages(self) -> list[Message]:
        """For the books that have changed since the last call."""
        changed, self._books.changed = self._books.changed, set()
        found = []
        for one in self._summaries(changed) if changed else ():
            found.append(self._message("book_risk", one))
            if one["limit"] and one["limit"]["breached"]:
                names = {key: one[key] for key in ("pipeline", "book", "origin", "as_of", "restated", "units")}
                found.append(self._message("limit_breach", names | one["limit"]))
        return found

    def report(self) -> None:
        """Once the messages are committed. Trouble is logged when it starts or changes."""
        summaries, self._unreported = list(self._unreported.values()), {}
        self._services.monitor.books(self._name, summaries)
        for one in summaries:
            is_over, unpriced = trouble = bool(one["limit"] and one["limit"]["breached"]), one["unpriced"]
            was_over, was_unpriced = self._troubles.get(one["pipeline"], (False, []))
            self._troubles[one["pipeline"]], extra = trouble, {"pipeline": self._name}
            if is_over and not was_over:
                _log.warning("%s is at %.0f%% of its limit.", one["pipeline"], 100 * one["limit"]["use"], extra=extra)
            if unpriced and unpriced != was_unpriced:
                text = "%s is incomplete. Its risk leaves out what has no price or exchange rate: %s."
                _log.warning(text, one["pipeline"], ", ".join(unpriced), extra=extra)

    def _summaries(self, names: Iterable[str] | None) -> list[Summary]:
        found = [summary(risk, self._services.books) for risk in measuring.latest(self._books, names, (RANKED_BY,))]
        self._unreported |= {one["pipeline"]: one for one in found}
        return found

    def _message(self, kind: str, fields: Summary) -> Message:
        settings = self._services.settings
        return Message(settings.topics.risk, fields["pipeline"].encode(), pack(kind, fields, settings.format))
