"""How kafka-python is called: every wait bounded, and every failure one of two kinds."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import errors

from tickcast.connectors.kafka.security import ConnectionFailure, client_options
from tickcast.connectors.log import LogError
from tickcast.engine.base.errors import TickcastError

Result = TypeVar("Result")

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):\d{1,5}")
_BOOTSTRAP_SECONDS = 10  # a mistyped address or password should show soon
_CLOSE_SECONDS = 3
_WATCHED = "tickcast-kafka"
_CURES = {
    errors.AuthorizationError: "Give this user the rights that docs/guides/live.md lists.",
    errors.MessageSizeTooLargeError: "Raise the topic's max.message.bytes, or publish a smaller density.",
    errors.InvalidSessionTimeoutError: "Set live.session_timeout within the broker's limits.",
}


@dataclass(frozen=True)
class Connection:
    """`timeout` is in seconds."""

    brokers: str
    timeout: float

    def __post_init__(self) -> None:
        if not all(_ADDRESS.fullmatch(address) for address in self._addresses):
            raise TickcastError("Give the brokers as HOST:PORT, such as localhost:9092, with commas between several.")

    @property
    def _addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    def open(self, client: Callable[..., Result], **own: Any) -> Result:
        options = {
            "bootstrap_servers": self._addresses,
            "client_id": "tickcast",
            "bootstrap_timeout_ms": 1000 * min(self.timeout, _BOOTSTRAP_SECONDS),
            "request_timeout_ms": int(1000 * self.timeout),
            "reconnect_backoff_max_ms": 1000,  # by default a client can sleep for 30 s after its broker is back
            **client_options(),
        }
        try:
            with ConnectionFailure() as failure:
                return client(**options | own)
        except (errors.KafkaError, OSError) as error:
            raise LogError(
                f"Kafka at {self.brokers} could not be reached ({failure.cause or type(error).__name__}). Check the "
                "address, and the TICKCAST_TLS and TICKCAST_SASL variables."
            ) from error

    def bounded(self, action: str, call: Callable[[], Result]) -> Result:
        """The watchdog: a commit, for one, has no timeout of its own. A call that overruns is left behind."""
        with plain_errors(action):
            if threading.current_thread().name == _WATCHED:  # part of another such call; a second thread costs time
                return call()
            try:
                return _in_thread(call).result(self.timeout)
            except TimeoutError:
                raise LogError(f"{action} took more than {self.timeout:g} s.") from None


@contextlib.contextmanager
def plain_errors(action: str) -> Iterator[None]:
    """TickcastError if trying again cannot help. Else LogError: a broken client raises all sorts."""
    try:
        yield
    except LogError:
        raise
    except Exception as error:
        for kind, cure in _CURES.items():
            if isinstance(error, kind):
                raise TickcastError(f"{action} was refused ({error}). {cure}") from error
        raise LogError(f"{action} failed ({error or type(error).__name__}).") from error


def quietly_close(close: Callable[[], object]) -> None:
    """A client whose broker is gone may hang or raise as it closes, and neither matters."""
    with contextlib.suppress(Exception):
        _in_thread(close).result(_CLOSE_SECONDS)


def _in_thread(call: Callable[[], Result]) -> "Future[Result]":
    """Not an executor, whose threads are joined at exit: one that hangs would keep the process alive."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_WATCHED, daemon=True).start()
    return future
