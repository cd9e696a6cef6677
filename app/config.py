"""Reads a config: the name of a preset or of a kind of model, a TOML file or a mapping, with overrides on top."""

import contextlib
import logging
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from tickcast.connectors.files.formats.decoding import find_encoding
from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.base.errors import TickcastError, require_type, suggestion
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.config import DEFAULTS, PipelineConfig, release_named_in
from tickcast.engine.models.registry import BUILT_IN_MODELS
from tickcast.engine.risk.books.options import BookOptions
from tickcast.kinds import kind_table, with_short_keys
from tickcast.live.settings import LiveSettings
from tickcast.presets import preset_names, preset_text

ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Table: TypeAlias = dict[str, Any]

_OPERATIONAL = ("live", "data", "books")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Config:
    pipelines: tuple[PipelineConfig, ...]
    live: LiveSettings
    data: ReadOptions
    books: BookOptions = field(default_factory=BookOptions)


def load_config(
    source: ConfigSource, target: str | Sequence[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """`target` replaces each pipeline's. `overrides` maps dotted keys, such as `clock.period`, to values."""
    table, target = _read(source), _target_names(target)
    require_type(overrides, Mapping | None, "settings", "a dict from dotted keys to values")
    if overrides and is_kind(source):
        overrides = with_short_keys(str(source), overrides)
    for key, value in (overrides or {}).items():
        require_type(key, str, "A key of settings", "text, such as clock.period")
        table = _merged(table, _nested(key, value))
    operational = {name: table.pop(name, {}) for name in _OPERATIONAL}
    several = table.pop("pipelines", None)
    if several is None:
        tables = {"": table}
    elif isinstance(several, dict) and several and all(isinstance(own, dict) for own in several.values()):
        tables = {f"pipelines.{name}": _merged(table, {"name": name, **own}) for name, own in several.items()}
    else:
        raise TickcastError("pipelines: write one table for each pipeline, as [pipelines.NAME].")
    pipelines = []
    for where, own in tables.items():
        laid = _on_preset(own, release_named_in(own, where))
        operational = {name: _merged(laid.get(name, {}), given) for name, given in operational.items()}
        pipelines.append(_pipeline({**own, "target": target} if target else own, where))
    if len({pipeline.name for pipeline in pipelines}) < len(pipelines):
        raise TickcastError("pipelines: two pipelines have the same name.")
    return Config(
        tuple(pipelines),
        parse_settings(LiveSettings, operational["live"], "live"),
        parse_settings(ReadOptions, operational["data"], "data"),
        parse_settings(BookOptions, operational["books"], "books"),
    )


def is_kind(source: ConfigSource) -> bool:
    """Whether a config that has been read was given as the name of a kind of model."""
    return not isinstance(source, Mapping) and str(source) not in preset_names() and not Path(source).is_file()


def parse_overrides(assignments: Iterable[str]) -> Table:
    """From `KEY=VALUE` texts. A value is read as TOML, and as plain text if it is none."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise TickcastError(f"--set takes KEY=VALUE, such as clock.period=5m, not '{assignment}'.")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip()
    return overrides


def _target_names(target: object) -> str | list[str] | None:
    """Any collection of names will do, such as a table's columns."""
    if target is None or isinstance(target, str):
        return target
    names: list[Any] = list(target) if isinstance(target, Iterable) else [target]
    for name in names:
        require_type(name, str, "A target", "the name of a series")
    return names


def _read(source: ConfigSource) -> Table:
    require_type(source, str | os.PathLike | Mapping, "config", "a preset's name, the path of a TOML file, or a dict")
    if isinstance(source, Mapping):
        return deepcopy(dict(source))
    path = Path(source)
    if str(source) in preset_names():
        return {"preset": str(source)}
    if not path.is_file():
        if table := kind_table(str(source)):
            return table
        hint = "" if path.suffix else f" {suggestion(str(source), [*preset_names(), *BUILT_IN_MODELS], most=40)}"
        raise TickcastError(f"The config '{source}' is neither a file nor a preset.{hint}")
    try:
        return tomllib.loads(_text_of(path))
    except tomllib.TOMLDecodeError as error:
        raise TickcastError(f"The config {path} is not valid TOML: {error}.") from None


def _text_of(path: Path) -> str:
    """In any encoding that a data file may have: Notepad and PowerShell write UTF-16."""
    try:
        return path.read_text(find_encoding(Input(str(path), path), None, [])).removeprefix("\ufeff")
    except (TickcastError, UnicodeError, EOFError):
        raise TickcastError(
            f"The config {path} is not text in an encoding that can be told. Save it as UTF-8."
        ) from None


def _pipeline(own: Table, where: str) -> PipelineConfig:
    """From the user's words for one pipeline. It remembers what they came to on the presets of earlier releases."""

    def table_in(release: str) -> Table:
        return {key: value for key, value in _on_preset(own, release).items() if key not in _OPERATIONAL}

    earlier = {}
    for release in () if DEFAULTS in own else RELEASES[:-1]:
        with contextlib.suppress(TickcastError):  # the preset is newer
            earlier[release] = table_in(release)
    try:
        config = PipelineConfig.parse(table_in(release_named_in(own, where)), where)
    except TickcastError as error:
        # Changes that were written for an earlier preset, such as a weight for each of its models, keep working.
        for release, table in reversed(earlier.items()):
            if "preset" in own and _names_only_models_of(own, release):
                with contextlib.suppress(TickcastError):
                    config = PipelineConfig.parse({**table, DEFAULTS: release}, where)
                    _log.warning(
                        "'%s' is read with the preset and defaults of release %s, as today's do not suit it: %s",
                        *(config.name, release, error),
                    )
                    break
        else:
            raise
    config.earlier_tables.clear()
    config.earlier_tables.update(earlier)
    return config


def _names_only_models_of(own: Table, release: str) -> bool:
    """Whether every model that the user removes was in that release's preset."""
    models, known = own.get("models", {}), _on_preset({"preset": own["preset"]}, release)["models"]
    return isinstance(models, dict) and all(name in known for name, model in models.items() if model is False)


def _on_preset(table: Table, release: str) -> Table:
    """The table laid over the preset that it names. A model set to `false` is removed."""
    table = dict(table)
    if "preset" in table:
        table = _merged(_on_preset(tomllib.loads(preset_text(table.pop("preset"), release)), release), table)
    if isinstance(models := table.get("models"), dict):
        table["models"] = {name: model for name, model in models.items() if model is not False}
    return table


def _nested(dotted_key: str, value: Any) -> Table:
    first, _, rest = dotted_key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _merged(base: Any, changes: Any) -> Any:
    """Tables merge key by key, unless the change names another `kind`. Anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(changes, Mapping)):
        return deepcopy(changes)
    if "kind" in base and changes.get("kind", base["kind"]) != base["kind"]:
        return deepcopy(changes)
    return deepcopy(base) | {key: _merged(base.get(key), value) for key, value in changes.items()}
