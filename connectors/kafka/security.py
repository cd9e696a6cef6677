"""TLS and SASL for every Kafka client, from the environment. No secret is part of a config, so none is ever saved."""

import logging
import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from tickcast.engine.base.errors import TickcastError, suggestion

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_TLS = "TICKCAST_TLS"
_CA_FILE, _CERT_FILE, _KEY_FILE = f"{_TLS}_CA_FILE", f"{_TLS}_CERT_FILE", f"{_TLS}_KEY_FILE"
_KEY_PASSWORD = f"{_TLS}_KEY_PASSWORD"
_SASL = "TICKCAST_SASL"
_MECHANISM, _USERNAME, _PASSWORD = f"{_SASL}_MECHANISM", f"{_SASL}_USERNAME", f"{_SASL}_PASSWORD"
VARIABLES = (
    *(_TLS, _CA_FILE, _CERT_FILE, _KEY_FILE, _KEY_PASSWORD, f"{_KEY_PASSWORD}_FILE"),
    *(_MECHANISM, _USERNAME, _PASSWORD, f"{_PASSWORD}_FILE"),
)


class _Secret(str):
    """Hidden in the repr of a dict, which is how kafka-python logs its options."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "'***'"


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
    given = {name: value for name, value in environment.items() if name.startswith((_TLS, _SASL)) and value}
    for name in given:
        if name not in VARIABLES:  # a misspelt name must not quietly leave the connection unprotected
            raise TickcastError(f"The environment variable {name} is unknown. {suggestion(name, VARIABLES)}")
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
    try:
        context = ssl.create_default_context(cafile=given.get(_CA_FILE))
    except OSError as error:
        raise TickcastError(f"{_CA_FILE} must name a file of PEM certificates: {error.strerror}.") from None
    if any(name != _CA_FILE for name in details):
        _load_client_certificate(context, given)
    return {"ssl_context": context}


def _load_client_certificate(context: ssl.SSLContext, given: Mapping[str, str]) -> None:
    if _CERT_FILE not in given:
        raise TickcastError(f"A client key is given without its certificate. Set {_CERT_FILE}.")
    password = _secret(given, _KEY_PASSWORD) or ""  # with None, OpenSSL would prompt at the terminal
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
    mechanism, password = given.get(_MECHANISM, "").upper(), _secret(given, _PASSWORD)
    if mechanism not in MECHANISMS:
        raise TickcastError(f"{_MECHANISM} must be one of {', '.join(MECHANISMS)}.")
    if _USERNAME not in given or not password:
        raise TickcastError(f"SASL needs {_USERNAME}, and {_PASSWORD} or {_PASSWORD}_FILE.")
    return {"sasl_mechanism": mechanism, "sasl_plain_username": given[_USERNAME], "sasl_plain_password": password}


def _secret(given: Mapping[str, str], name: str) -> _Secret | None:
    """From the variable, or from the file that NAME_FILE names."""
    if (path := given.get(f"{name}_FILE")) is None:
        return _Secret(given[name]) if name in given else None
    if name in given:
        raise TickcastError(f"Set {name} or {name}_FILE, not both.")
    try:
        return _Secret(Path(path).read_text(encoding="utf-8").rstrip("\r\n"))
    except (OSError, UnicodeDecodeError):  # the path is left out, since it may be the secret in the wrong variable
        raise TickcastError(f"{name}_FILE must name a readable text file.") from None
