"""The worker's log on standard error: a JSON object a line, or plain text at a terminal."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from tickcast.live.monitor.settings import MonitorSettings

_REPEAT_SECONDS = 30.0
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


@contextmanager
def worker_log(settings: MonitorSettings) -> Iterator[None]:
    as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    handler.addFilter(_LibraryFilter())
    root, own = logging.getLogger(), logging.getLogger("tickcast")
    earlier_level = own.level
    own.setLevel(settings.log_level.upper())
    root.addHandler(handler)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.removeHandler(handler)
        own.setLevel(earlier_level)


class _LibraryFilter(logging.Filter):
    """Passes a library's warnings and errors, each kind now and then: a client that retries repeats itself at length.

    What lies below is never passed, since the Kafka and S3 clients log their authentication requests at debug level.
    """

    def __init__(self) -> None:
        super().__init__()
        self._last_passed: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.partition(".")[0] == "tickcast":
            return True
        place = record.pathname, record.lineno
        if record.levelno < logging.WARNING or record.created - self._last_passed.get(place, 0.0) < _REPEAT_SECONDS:
            return False
        self._last_passed[place] = record.created
        return True


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {
            "time": time,
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        pipeline = f"[{record.pipeline}] " if hasattr(record, "pipeline") else ""
        # A message may quote the feed, which must not forge a line or drive the terminal.
        message = "".join(letter if letter.isprintable() else " " for letter in record.message)
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():<7} {pipeline}{message}"
