"""Schemas by their id, from a registry with Confluent's REST interface."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

from tickcast.connectors.environment import secret, variables
from tickcast.connectors.log import LogError
from tickcast.connectors.messages.wire import RejectedError
from tickcast.connectors.web import request_json, trusting
from tickcast.engine.base.errors import TickcastError

_PREFIX = "TICKCAST_REGISTRY"
_USERNAME, _PASSWORD, _CA_FILE = f"{_PREFIX}_USERNAME", f"{_PREFIX}_PASSWORD", f"{_PREFIX}_CA_FILE"
VARIABLES = (_USERNAME, _PASSWORD, f"{_PASSWORD}_FILE", _CA_FILE)
_NOT_REGISTERED = (40401, 40402, 40403)  # the registry's own codes: a bare 404 comes of a wrong URL


class Schema(NamedTuple):
    """`name` is that by which another schema refers to it. Protobuf's `text` is a file descriptor in base64."""

    name: str
    text: str


class Registry:
    """A registry that is away or refuses raises LogError, so that the messages wait and none is thrown away."""

    def __init__(self, url: str, timeout: float, environment: Mapping[str, str] = os.environ) -> None:
        given = variables(environment, (_PREFIX,), VARIABLES)
        password = secret(given, _PASSWORD)
        if (_USERNAME in given) != bool(password):
            raise TickcastError(f"Set both {_USERNAME} and {_PASSWORD} or {_PASSWORD}_FILE, or neither.")
        self._url, self._timeout = url.rstrip("/"), timeout
        self._login = (given[_USERNAME], password) if password else None
        self._context = trusting(given.get(_CA_FILE), _CA_FILE)

    def schemas(self, number: int, wire_format: str) -> list[Schema]:
        """All that a schema refers to, each after what it needs, and last the schema itself."""
        query = "?format=serialized" if wire_format == "protobuf" else ""
        found: list[Schema] = []
        seen: set[str] = set()

        def add(name: str, path: str) -> None:
            answer = self._get(path + query, number)
            if (kind := str(answer.get("schemaType", "avro")).lower()) != wire_format:
                raise RejectedError("schema_registry", f"Schema {number} is {kind:.20}, and not {wire_format}.")
            for one in answer.get("references") or ():
                if one["name"] not in seen:
                    seen.add(one["name"])
                    add(one["name"], f"/subjects/{quote(one['subject'], safe='')}/versions/{one['version']}")
            found.append(Schema(name, answer["schema"]))

        add(f"schema-{number}", f"/schemas/ids/{number}")
        return found

    def _get(self, path: str, number: int) -> dict[str, Any]:
        status, answer = request_json(self._url + path, self._timeout, self._context, self._login)
        if status == 200 and "schema" in answer:
            return answer
        if answer.get("error_code") in _NOT_REGISTERED:
            raise RejectedError("schema_registry", f"The registry lacks schema {number}, or one that it refers to.")
        cure = f"{_USERNAME} and {_PASSWORD}" if status in (401, 403) else "its URL"
        raise LogError(f"The registry at {self._url} answered HTTP {status} for schema {number}. Check {cure}.")
