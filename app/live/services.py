"""All that a live pipeline touches outside itself, in one place, so that a simulation can stand in for it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from tickcast.connectors.log import Log
from tickcast.engine.base.device import CPU
from tickcast.engine.risk.books.options import BookOptions
from tickcast.live.monitor import Monitor
from tickcast.live.settings import LiveSettings
from tickcast.placement import Placement
from tickcast.state.store import CheckpointStore


class Host:
    """The machine's clocks and threads."""

    def now(self) -> int:
        """The wall clock, in microseconds since the epoch."""
        return time.time_ns() // 1000

    def elapsed(self) -> float:
        """Seconds on a clock that is never set."""
        return time.monotonic()

    def spawn(self, task: Callable[[], None]) -> None:
        """Runs a task off the tick path. The process does not wait for it to end."""
        threading.Thread(target=task, name="tickcast-background", daemon=True).start()


@dataclass(frozen=True)
class Services:
    log: Log
    store: CheckpointStore
    settings: LiveSettings = field(default_factory=LiveSettings)
    monitor: Monitor = field(default_factory=Monitor)
    device: Placement = CPU
    host: Host = field(default_factory=Host)
    books: BookOptions = field(default_factory=BookOptions)


class BackgroundTask:
    """Runs one task at a time in the background, so that a slow store or broker cannot pile them up."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self.is_busy = False

    def start(self, task: Callable[[], None]) -> None:
        def run() -> None:
            try:
                task()
            finally:
                self.is_busy = False

        self.is_busy = True
        self._host.spawn(run)
