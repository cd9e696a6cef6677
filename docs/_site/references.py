"""The references that are written from the code, as Markdown, so that they cannot fall out of step with it."""

import json
import re
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import Any

from pydantic_core import PydanticUndefined, to_jsonable_python
from typer.main import get_command

import tickcast
from tickcast.cli import build
from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.registry import BUILT_IN_CLOCKS, BUILT_IN_MODELS, clock_class, model_class
from tickcast.engine.risk.books.options import BookOptions
from tickcast.live.settings import LiveSettings

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {
    "integer": "whole number",
    "number": "number",
    "string": "text",
    "boolean": "true or false",
    "object": "table",
}


def api() -> str:
    """mkdocstrings fills in each name from its docstring. The functions come first."""
    names = sorted(tickcast.__all__, key=lambda name: (name == "evaluation", name[0].isupper(), name))
    introduction = "Every public name, from its docstring. [The guide](../guides/python.md) shows them at work."
    return "\n\n".join(["# Python API", introduction, *(f"::: tickcast.{name}" for name in names)])


def commands() -> str:
    parts = ["# Commands", "Every command and option. `tickcast COMMAND --help` prints the same."]
    group: Any = get_command(build())
    for name, command in group.commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        usage = " ".join(["tickcast", name, *(one.metavar or one.name.upper() for one in arguments), "[OPTIONS]"])
        rows = (_parameter(one) for one in command.params if not getattr(one, "hidden", False))
        table = _table(("Argument or option", "Default", "Meaning"), rows)
        parts += [f"## {name}", f"```text\n{usage}\n```", _escaped(command.help), table]
    return "\n\n".join(parts)


def _parameter(one: Any) -> tuple[str, str, str]:
    if one.param_type_name == "argument":
        return f"`{one.metavar or one.name.upper()}`", "required" * one.required, one.help or ""
    choices = [choice.value for choice in type(one.default)] if isinstance(one.default, Enum) else []
    value = "" if one.is_flag else f" {one.metavar or one.name.upper()}"
    default = "" if one.default is None or one.default is False else f"`{getattr(one.default, 'value', one.default)}`"
    among = f" One of {', '.join(f'`{choice}`' for choice in choices)}." * bool(choices)
    return f"`{one.opts[0]}{value}`", "required" if one.required else default, (one.help or "") + among


def settings() -> str:
    parts = [
        "# Settings",
        "Every key of a config, with the values that it takes and its default. A preset may set another: "
        "`tickcast init PRESET` shows which. [Configuration](configuration.md) explains the tables.",
        *("## Top-level keys", _keys(PipelineConfig), "## Clocks", "The keys of `[clock]`, by its `kind`."),
    ]
    for kind in sorted(BUILT_IN_CLOCKS):
        parts += [f"### The {kind} clock", _keys(clock_class(kind).Settings)]
    parts += ["## Models", "The keys of `[models.NAME]`, by its `kind`. Each also takes `report` and `like`."]
    for kind in sorted(BUILT_IN_MODELS):
        parts += [f"### {kind}", _keys(model_class(kind).Settings)]
    for table, own in {"data": ReadOptions, "books": BookOptions, "live": LiveSettings}.items():
        parts += [f"## The {table} table", _keys(own)]
    return "\n\n".join(parts)


def _keys(own: type[tickcast.Settings]) -> str:
    return _table(("Key", "Takes", "Default", "Meaning"), _key_rows(own, ""))


def _key_rows(own: type[tickcast.Settings], prefix: str) -> Iterator[tuple[str, ...]]:
    schemas = own.model_json_schema()["properties"]
    for key, field in own.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "required" if default is PydanticUndefined else ""
        if not (shown or default is None or isinstance(default, tickcast.Settings)):
            shown = f"`{json.dumps(to_jsonable_python(default))}`"
        yield f"`{prefix}{key}`", _takes(schemas[field.alias or key]), shown, field.description or ""
        for inner, within in _tables_in(field.annotation, f"{prefix}{key}."):
            yield from _key_rows(inner, within)


def _tables_in(annotation: Any, prefix: str) -> Iterator[tuple[type[tickcast.Settings], str]]:
    if isinstance(annotation, type) and issubclass(annotation, tickcast.Settings):
        yield annotation, prefix
    for argument in getattr(annotation, "__args__", ()):
        yield from _tables_in(argument, prefix + "NAME." * (getattr(annotation, "__origin__", None) is dict))


def _takes(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_takes(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{json.dumps(one)}`" for one in schema.get("enum") or [schema["const"]])
    if schema.get("type") == "array":
        return f"list ({_takes(schema['items'])})" if schema.get("items") else "list"
    bounds = ", ".join(f"{sign} {schema[key]:,.10g}" for key, sign in _BOUNDS.items() if key in schema)
    return f"{_TYPES[schema.get('type', 'object')]} {bounds}".strip()


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join(f"| {' | '.join(' '.join(_escaped(cell).split()) for cell in line)} |" for line in lines)


def _escaped(text: str) -> str:
    """Outside code, the characters that Markdown would take for markup."""
    return re.sub(r"(`[^`]*`)|([*|\[\]])", lambda found: found[1] or f"\\{found[2]}", text)
