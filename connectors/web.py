"""The few HTTP requests that a worker makes: to a schema registry, and for an OAuth token."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from typing import Any

from tickcast.connectors.log import LogError
from tickcast.engine.base.errors import TickcastError

_MAX_ANSWER = 16 * 2**20  # bytes


def check_url(url: str) -> None:
    parts = urllib.parse.urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise TickcastError("a URL must start with http:// or https:// and a host")
    if "@" in parts.netloc:
        raise TickcastError("a URL must hold no user or password. Give them in the environment")


def trusting(ca_file: str | None, variable: str) -> ssl.SSLContext:
    """Trusts the file's certificates, or else the system's. `variable` is where the file was named."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise TickcastError(f"{variable} must name a file of PEM certificates: {error.strerror}.") from None


def request_json(
    url: str,
    timeout: float,
    context: ssl.SSLContext,
    login: tuple[str, str] | None = None,
    form: Mapping[str, str] | None = None,
) -> tuple[int, dict[str, Any]]:
    """The status, and the answer if it is a JSON object. A GET, or a POST of `form`. Raises LogError if none comes."""
    request = urllib.request.Request(url, None if form is None else urllib.parse.urlencode(form).encode())
    if login:  # a redirect must not carry the password to another host
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(':'.join(login).encode()).decode()}")
    try:
        try:
            response = urllib.request.urlopen(request, timeout=timeout, context=context)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            status, body = response.status, response.read(_MAX_ANSWER)
    except (OSError, http.client.HTTPException) as error:
        raise LogError(f"{url} could not be reached ({getattr(error, 'reason', error)}).") from error
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        answer = None
    return status, answer if isinstance(answer, dict) else {}
