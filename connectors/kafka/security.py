"""TLS and SASL for every Kafka client, from the environment. No secret is part of a config, so none is ever saved."""

import logging
import os
import re
import ssl
from collections.abc import Callable, Mapping
from typing import Any, Self

from tickcast.connectors.environment import secret, variables
from tickcast.connectors.kafka.tokens import TokenProvider, granted
from tickcast.connectors.web import check_url, trusting
from tickcast.engine.base.errors import TickcastError

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")

_TLS = "TICKCAST_TLS"
_CA_FILE, _CERT_FILE, _KEY_FILE = f"{_TLS}_CA_FILE", f"{_TLS}_CERT_FILE", f"{_TLS}_KEY_FILE"
_KEY_PASSWORD = f"{_TLS}_KEY_PASSWORD"
_SASL = "TICKCAST_SASL"
_MECHANISM, _USERNAME, _PASSWORD = f"{_SASL}_MECHANISM", f"{_SASL}_USERNAME", f"{_SASL}_PASSWORD"
_TOKEN, _SCOPE, _EXTENSIONS = f"{_SASL}_TOKEN", f"{_SASL}_SCOPE", f"{_SASL}_EXTENSIONS"
_TOKEN_URL, _TOKEN_CA_FILE = f"{_TOKEN}_URL", f"{_TOKEN}_CA_FILE"
_OAUTH_VARIABLES = (_TOKEN, f"{_TOKEN}_FILE", _TOKEN_URL, _TOKEN_CA_FILE, _SCOPE, _EXTENSIONS)
VARIABLES = (
    *(_TLS, _CA_FILE, _CERT_FILE, _KEY_FILE, _KEY_PASSWORD, f"{_KEY_PASSWORD}_FILE"),
    *(_MECHANISM, _USERNAME, _PASSWORD, f"{_PASSWORD}_FILE"),
    *_OAUTH_VARIABLES,
)


class ConnectionFailure(logging.Handler):
    """Why a client that is opened inside its `with` block could not connect.

    kafka-python raises a bare timeout for a wrong password or certificate, and names the cause only in its log.
    """

    _SOURCE = logging.getLogger("kafka.net.manager")

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.cause = ""

    def __enter__(self) -> Self:
        self._SOURCE.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._SOURCE.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        error = next((item for item in record.args or () if isinstance(item, Exception)), None)
        if error is None or self.cause:  # the first counts, since the last is the timeout
            return
        self.cause = str(error)
        if "disconnected" in self.cause:  # the client drops a refusal that arrives together with the hang-up
            self.cause = "it hung up, as it does on a wrong password, client certificate or protocol"


def client_options(environment: Mapping[str, str] = os.environ) -> dict[str, Any]:
    """Keyword arguments for kafka-python's consumer, producer and admin client. Files are read anew at each call."""
    given = variables(environment, (_TLS, _SASL), VARIABLES)
    tls, sasl = _tls_options(given), _sasl_options(given)
    return {"security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT"), **tls, **sasl}


def _tls_options(given: Mapping[str, str]) -> dict[str, Any]:
    details = [name for name in given if name.startswith(f"{_TLS}_")]
    switch = given.get(_TLS, "true" if details else "false").lower()
    if switch not in ("true", "1", "false", "0"):
        raise TickcastError(f"{_TLS} must be true or false.")
    if switch in ("false", "0"):
        if details:
            raise TickcastError(f"{_TLS} is false, but {details[0]} is set. Unset one of them.")
        return {}
    context = trusting(given.get(_CA_FILE), _CA_FILE)
    if any(name != _CA_FILE for name in details):
        _load_client_certificate(context, given)
    return {"ssl_context": context}


def _load_client_certificate(context: ssl.SSLContext, given: Mapping[str, str]) -> None:
    if _CERT_FILE not in given:
        raise TickcastError(f"A client key is given without its certificate. Set {_CERT_FILE}.")
    password = secret(given, _KEY_PASSWORD) or ""  # with None, OpenSSL would prompt at the terminal
    try:
        context.load_cert_chain(given[_CERT_FILE], given.get(_KEY_FILE), password)
    except OSError as error:
        raise TickcastError(
            f"The client certificate cannot be loaded: {error.strerror}. {_CERT_FILE} and {_KEY_FILE} must name a PEM "
            f"certificate and its key, and {_KEY_PASSWORD} must open the key if it is encrypted."
        ) from None


def _sasl_options(given: Mapping[str, str]) -> dict[str, Any]:
    if not any(name.startswith(_SASL) for name in given):
        return {}
    mechanism, password = given.get(_MECHANISM, "").upper(), secret(given, _PASSWORD)
    if mechanism not in MECHANISMS:
        raise TickcastError(f"{_MECHANISM} must be one of {', '.join(MECHANISMS)}.")
    if mechanism == "OAUTHBEARER":
        provider = TokenProvider(_token_source(given, password), _extensions(given.get(_EXTENSIONS, "")))
        provider.token()  # here a failure names its cause, which it would not on the client's own thread
        return {"sasl_mechanism": mechanism, "sasl_oauth_token_provider": provider}
    if stray := [name for name in _OAUTH_VARIABLES if name in given]:
        raise TickcastError(f"{stray[0]} is for OAUTHBEARER, but {_MECHANISM} is {mechanism}.")
    if _USERNAME not in given or not password:
        raise TickcastError(f"SASL needs {_USERNAME}, and {_PASSWORD} or {_PASSWORD}_FILE.")
    return {"sasl_mechanism": mechanism, "sasl_plain_username": given[_USERNAME], "sasl_plain_password": password}


def _token_source(given: Mapping[str, str], password: str | None) -> Callable[[], str]:
    if bool(secret(given, _TOKEN)) == (_TOKEN_URL in given):
        raise TickcastError(f"OAUTHBEARER needs either a token, in {_TOKEN} or {_TOKEN}_FILE, or {_TOKEN_URL}.")
    if _TOKEN_URL not in given:
        return lambda: secret(given, _TOKEN) or ""
    if _USERNAME not in given or not password:
        raise TickcastError(f"{_TOKEN_URL} needs the client's id in {_USERNAME}, and its secret in {_PASSWORD}.")
    try:
        check_url(given[_TOKEN_URL])
    except ValueError as error:
        raise TickcastError(f"{_TOKEN_URL}: {error}.") from None
    trusted = given.get(_TOKEN_CA_FILE), _TOKEN_CA_FILE
    return granted(given[_TOKEN_URL], given[_USERNAME], password, given.get(_SCOPE), trusted)


def _extensions(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"\s*([A-Za-z]+)=([!-~]+)\s*", pair) for pair in text.split(",") if text]
    if not all(pairs):
        raise TickcastError(f"{_EXTENSIONS} must be NAME=VALUE, with commas between several.")
    return {pair[1]: pair[2] for pair in pairs if pair}
