"""A worker's metrics, health checks, logs and live page."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from tickcast.live.monitor.interface import Monitor
from tickcast.live.monitor.settings import MonitorSettings

__all__ = ["Monitor", "MonitorSettings", "open_monitor"]

_log = logging.getLogger(__name__)


@contextmanager
def open_monitor(settings: MonitorSettings) -> Iterator[Monitor]:
    """Sets up logging, and serves until the block ends."""
    # Imported late, as every command reads the settings and few of them serve.
    from tickcast.live.monitor.logs import worker_log
    from tickcast.live.monitor.metrics import samples
    from tickcast.live.monitor.server import MonitorServer
    from tickcast.live.monitor.status import WorkerStatus

    status = WorkerStatus(settings, samples)
    with worker_log(settings), MonitorServer(status, settings.host, settings.port) as server:
        _log.info("The live page is at %s, and the metrics at /metrics.", server.url, extra={"url": server.url})
        yield status
