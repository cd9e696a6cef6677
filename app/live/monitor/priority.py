"""Ticks and the server share one interpreter, and ticks come first."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_MAX_SPELL = 1.0  # seconds of ticks to which the server gives way. More is a backlog, which must stay visible
_MIN_BREAK = 0.05  # seconds without a tick that end a spell
_POLL_SECONDS = 0.005
_REST_RATIO = 9  # after each rendering the server rests this many times as long, so a backlog keeps 90% of the time
_MAX_REST = 2.0  # seconds: well within a scrape's timeout


class Priority:
    """The pipelines' side only sets flags. All waiting is on the server's side."""

    def __init__(self) -> None:
        self._ticking: set[str] = set()
        self._spell_start = self._last_end = self._rested_at = 0.0
        self._rendering = threading.Lock()

    def tick_started(self, pipeline: str) -> None:
        if not self._ticking and (now := time.monotonic()) - self._last_end > _MIN_BREAK:
            self._spell_start = now
        self._ticking.add(pipeline)

    def tick_ended(self, pipeline: str) -> None:
        """Its forecasts are out, or never will be."""
        if pipeline in self._ticking:
            self._last_end = time.monotonic()
            self._ticking.discard(pipeline)

    def politely(self, items: Iterable[Item]) -> Iterator[Item]:
        """For the server's long loops: each item comes when no tick is in progress."""
        for item in items:
            self._give_way()
            yield item

    def _give_way(self) -> None:
        while self._ticking and time.monotonic() - self._spell_start < _MAX_SPELL:
            time.sleep(_POLL_SECONDS)

    @contextmanager
    def rendering(self) -> Iterator[None]:
        """One at a time, with rests between: however many clients ask, they wait for each other."""
        with self._rendering:
            time.sleep(max(self._rested_at - time.monotonic(), 0.0))
            self._give_way()
            start = time.thread_time()
            yield
            self._rested_at = time.monotonic() + min(_REST_RATIO * (time.thread_time() - start), _MAX_REST)
