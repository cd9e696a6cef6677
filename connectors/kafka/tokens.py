"""Tokens for SASL OAUTHBEARER: given, or fetched by OAuth's client credentials grant."""

import functools
import threading
import time
from collections.abc import Callable, Mapping
from urllib.parse import quote_plus

from kafka.net.sasl.oauth import AbstractTokenProvider

from tickcast.connectors.log import LogError
from tickcast.connectors.web import request_json, trusting

_TIMEOUT = 10.0  # seconds; the client's network thread waits meanwhile
_RENEW_AT = 0.75  # of a token's life
_ASSUMED_LIFE = 60.0  # seconds, if the server does not say


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """kafka-python asks at each new connection, and when a broker wants it to authenticate again."""

    def __init__(self, source: Callable[[], str], extensions: Mapping[str, str]) -> None:
        self._source, self._extensions = source, dict(extensions)

    def token(self) -> str:
        return self._source()

    def extensions(self) -> dict[str, str]:
        return self._extensions


class _Grant:
    def __init__(self, url: str, client: str, password: str, scope: str | None, ca: tuple[str | None, str]) -> None:
        self._url, self._login, self._ca = url, (quote_plus(client), quote_plus(password)), ca
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    def __call__(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, life = self._fetch()
                    self._renew_at, self._expires_at = now + _RENEW_AT * life, now + life
                except LogError:
                    if time.monotonic() >= self._expires_at:
                        raise
            return self._token

    def _fetch(self) -> tuple[str, float]:
        status, answer = request_json(self._url, _TIMEOUT, trusting(*self._ca), self._login, self._form)
        if status != 200 or not isinstance(token := answer.get("access_token"), str):
            cause = f"HTTP {status}, {answer.get('error', 'no access_token')!s:.60}"
            raise LogError(f"{self._url} gave no token ({cause}). Check the TICKCAST_SASL variables.")
        life = str(answer.get("expires_in"))
        return token, float(life) if life.replace(".", "", 1).isdecimal() else _ASSUMED_LIFE


@functools.lru_cache(maxsize=4)
def granted(url: str, client: str, password: str, scope: str | None, ca: tuple[str | None, str]) -> Callable[[], str]:
    """One token serves all of a process's clients. `ca` is a file of certificates, and the variable that names it."""
    return _Grant(url, client, password, scope, ca)
