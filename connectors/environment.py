"""Secrets from the environment. None is part of a config, so none is ever saved."""

from collections.abc import Collection, Mapping
from pathlib import Path

from tickcast.engine.base.errors import TickcastError, suggestion


class Secret(str):
    """Hidden in the repr of a dict, which is how kafka-python logs its options."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "'***'"


def variables(environment: Mapping[str, str], prefixes: tuple[str, ...], known: Collection[str]) -> dict[str, str]:
    """Those that start with a prefix and are not empty."""
    given = {name: value for name, value in environment.items() if name.startswith(prefixes) and value}
    for name in given:
        if name not in known:  # a misspelt name must not quietly leave the connection unprotected
            raise TickcastError(f"The environment variable {name} is unknown. {suggestion(name, known)}")
    return given


def secret(given: Mapping[str, str], name: str) -> Secret | None:
    """From the variable, or from the file that NAME_FILE names."""
    if (path := given.get(f"{name}_FILE")) is None:
        return Secret(given[name]) if name in given else None
    if name in given:
        raise TickcastError(f"Set {name} or {name}_FILE, not both.")
    try:
        return Secret(Path(path).read_text(encoding="utf-8").rstrip("\r\n"))
    except (OSError, UnicodeDecodeError):  # the path is left out, since it may be the secret in the wrong variable
        raise TickcastError(f"{name}_FILE must name a readable text file.") from None
