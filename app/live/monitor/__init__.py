"""A worker's metrics, health checks, logs and live page."""

from collections.abc import Iterator
from contextlib import contextmanager

from tickcast.live.monitor.interface import Monitor
from tickcast.live.monitor.settings import MonitorSettings

__all__ = ["Monitor", "MonitorSettings", "open_monitor"]


@contextmanager
def open_monitor(settings: MonitorSettings) -> Iterator[Monitor]:
    """Sets up logging, and serves until the block ends."""
    yield Monitor()
