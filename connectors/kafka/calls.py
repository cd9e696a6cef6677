"""How kafka-python is called: every wait bounded, and every failure one of two kinds."""

import contextlib
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, TypeVar

from kafka import errors

from tickcast.connectors.kafka.security import ConnectionFailure, client_options
from tickcast.connectors.log import LogError, RefusedError
from tickcast.engine.base.errors import TickcastError

Result = TypeVar("Result")

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):\d{1,5}")
_BOOTSTRAP_SECONDS = 10  # a mistyped address or password should show soon
_HEAD_START_SECONDS = 0.5  # of each address over the next
_CLOSE_SECONDS = 3
_REFUSAL = re.compile("Authentication|SASL|SSL|certificate", re.IGNORECASE)
_WATCHED = "tickcast-kafka"
_CURES = {
    errors.AuthorizationError: "`tickcast doctor` names the rights that this user lacks.",
    errors.MessageSizeTooLargeError: "Raise the topic's max.message.bytes, or publish a smaller density.",
    errors.InvalidSessionTimeoutError: "Set live.session_timeout within the broker's limits.",
}


class Connection:
    """`timeout` is in seconds."""

    def __init__(self, brokers: str, timeout: float) -> None:
        self.brokers, self.timeout = brokers, timeout
        self._addresses = [address.strip() for address in brokers.split(",")]  # the last to answer comes first
        if not all(_ADDRESS.fullmatch(address) for address in self._addresses):
            raise TickcastError("Give the brokers as HOST:PORT, such as localhost:9092, with commas between several.")
        self._clients: weakref.WeakSet[Any] = weakref.WeakSet()
        self._lock = threading.Lock()

    def clients(self) -> list[Any]:
        """Those that it has opened. Some may be closed."""
        with self._lock:
            return list(self._clients)

    def open(self, client: Callable[..., Result], **own: Any) -> Result:
        options = {
            "client_id": "tickcast",
            "bootstrap_timeout_ms": 1000 * min(self.timeout, _BOOTSTRAP_SECONDS),
            "request_timeout_ms": int(1000 * self.timeout),
            "reconnect_backoff_max_ms": 1000,  # by default a client can sleep for 30 s after its broker is back
            **client_options(),
            **own,
        }
        try:
            with ConnectionFailure() as failure:
                opened = self._first_to_answer(lambda address: client(bootstrap_servers=[address], **options))
        except (errors.KafkaError, OSError) as error:
            raise self._unreachable(failure.cause or type(error).__name__) from error
        with self._lock:
            self._clients.add(opened)
        return opened

    def _first_to_answer(self, connect: Callable[[str], Result]) -> Result:
        """Given them all, kafka-python spends its whole timeout on one that is mute. Here each has its own."""
        untried, attempts = list(self._addresses), dict[Future[Result], str]()
        while True:
            if untried:
                address = untried.pop(0)
                attempts[in_thread(partial(connect, address))] = address
            done, _ = wait(attempts, _HEAD_START_SECONDS if untried else None, FIRST_COMPLETED)
            for attempt in done:
                address = attempts.pop(attempt)
                if attempt.exception() is None or not (attempts or untried):
                    for loser in attempts:
                        loser.add_done_callback(_discard)
                    self._addresses = sorted(self._addresses, key=lambda other: other != address)
                    return attempt.result()

    def _unreachable(self, cause: str) -> LogError:
        start = f"Kafka at {self.brokers} could not be reached"
        if re.search("timed? ?out|ECONNREFUSED|Connection refused", cause, re.IGNORECASE):
            return LogError(f"{start}: no broker answered ({cause}). Check the address, and that Kafka is running.")
        kind = RefusedError if _REFUSAL.search(cause) else LogError
        return kind(f"{start} ({cause}). Check the address, and the TICKCAST_TLS and TICKCAST_SASL variables.")

    def bounded(self, action: str, call: Callable[[], Result]) -> Result:
        """The watchdog: a commit, for one, has no timeout of its own. A call that overruns is left behind."""
        with plain_errors(action):
            if threading.current_thread().name == _WATCHED:  # part of another such call; a second thread costs time
                return call()
            try:
                return in_thread(call).result(self.timeout)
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
        in_thread(close).result(_CLOSE_SECONDS)


def _discard(attempt: "Future[Any]") -> None:
    if attempt.exception() is None:
        quietly_close(attempt.result().close)


def in_thread(call: Callable[[], Result]) -> "Future[Result]":
    """Not an executor, whose threads are joined at exit: one that hangs would keep the process alive."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_WATCHED, daemon=True).start()
    return future
