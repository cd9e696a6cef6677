"""The read-only HTTP server: metrics, health checks, the live page and its JSON."""

import logging
import socket
import socketserver
import sys
import threading
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl

from tickcast.connectors.prometheus import CONTENT_TYPE
from tickcast.engine.base.errors import TickcastError
from tickcast.live.monitor.documents import forecast_document, status_document, to_json
from tickcast.live.monitor.status import WorkerStatus

_MAX_CONNECTIONS = 32
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"  # Plotly writes inline styles
_ASSETS = {
    "/": (__package__, "page/index.html", "text/html; charset=utf-8"),
    "/static/live.css": (__package__, "page/live.css", "text/css; charset=utf-8"),
    "/static/live.js": (__package__, "page/live.js", "text/javascript; charset=utf-8"),
    "/static/books.js": (__package__, "page/books.js", "text/javascript; charset=utf-8"),
    "/static/charts.js": (__package__, "page/charts.js", "text/javascript; charset=utf-8"),
    "/static/plotly.js": ("plotly", "package_data/plotly.min.js", "text/javascript; charset=utf-8"),
}
_log = logging.getLogger(__name__)


class Reply(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    code: HTTPStatus = HTTPStatus.OK


class MonitorServer(socketserver.ThreadingTCPServer):
    """Serves, on threads of its own, while it is open as a context manager."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, worker: WorkerStatus, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise TickcastError(
                f"The metrics and the live page cannot be served on {host}:{port}: {error.strerror}. "
                "Set live.monitor.port to another port, or to 0 for any that is free, or change live.monitor.host."
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        self._worker = worker
        self._connections = threading.BoundedSemaphore(_MAX_CONNECTIONS)

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="monitor", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a browser that goes away is no fault
            _log.exception("A request to the monitor failed.")

    def answer(self, address: str) -> Reply:
        path, _, query = address.partition("?")
        worker = self._worker
        if path in _ASSETS:
            return _asset(path)
        if path in ("/healthz", "/readyz"):
            return _verdict(worker.why_unhealthy() if path == "/healthz" else worker.why_not_ready())
        with worker.priority.rendering():
            if path == "/metrics":
                return Reply(worker.exporter.text(), CONTENT_TYPE)
            if path == "/status.json":
                return Reply(to_json(status_document(worker)), "application/json")
            if path == "/forecast.json":
                return _forecast(worker, dict(parse_qsl(query)))
        return Reply(b"There is no such page.\n", code=HTTPStatus.NOT_FOUND)


class _Handler(BaseHTTPRequestHandler):
    server: MonitorServer
    timeout = 10  # seconds for which a silent client may hold its connection

    def do_GET(self) -> None:
        reply = self.server.answer(self.path)
        self.send_response_only(reply.code)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)


def _verdict(problems: list[str]) -> Reply:
    text = "".join(f"{line}\n" for line in problems or ["ok"])
    return Reply(text.encode(), code=HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK)


def _forecast(worker: WorkerStatus, query: dict[str, str]) -> Reply:
    try:
        output_name, horizon = query["pipeline"], int(query["horizon"]) if "horizon" in query else None
    except (KeyError, ValueError):
        return Reply(b"Ask for /forecast.json?pipeline=NAME, or add &horizon=NUMBER.\n", code=HTTPStatus.BAD_REQUEST)
    if document := forecast_document(worker, output_name, horizon):
        return Reply(to_json(document), "application/json")
    return Reply(b"This worker has no such forecast. /status.json lists those it has.\n", code=HTTPStatus.NOT_FOUND)


@cache
def _asset(path: str) -> Reply:
    package, name, content_type = _ASSETS[path]
    return Reply(files(package).joinpath(name).read_bytes(), content_type)
