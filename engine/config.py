"""A pipeline's configuration, with the class and the settings of its clock and of each model worked out."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pydantic import Field, StrictBool

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.base.settings import Settings, parse_settings
from tickcast.engine.models.registry import clock_class, model_class
from tickcast.engine.spec import EVERY_SERIES, PUBLISHED, PipelineSpec

DEFAULTS = "defaults"  # the key that names a release


@dataclass(frozen=True)
class Resolved:
    """A model's or the clock's table, resolved. A model that is not `reported` only feeds combiners."""

    kind: str
    build: Any
    settings: Settings
    reported: bool = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return getattr(self.settings, "inputs", ())


class _Header(Settings):
    kind: str
    """The kind of model or clock: a built-in one, or one that you have registered."""
    report: StrictBool = True
    """False keeps a model out of the outputs, so that it only feeds combiners."""


class PipelineConfig(PipelineSpec):
    """Build one with `parse`."""

    defaults: str = Field(RELEASES[-1], description="The release whose defaults and presets fill in what is not set.")

    shards: int = Field(1, ge=1, le=1000)
    """Into how many parts the targets are cut, for workers to share. No forecast depends on it."""
    shard: int | None = Field(None, ge=0)
    """Which of the parts this is. tickcast sets it."""

    @classmethod
    def parse(cls, table: Mapping[str, Any], where: str = "") -> "PipelineConfig":
        """Validates a table whole, its clock and its models included."""
        release = release_named_in(table, where)
        config = parse_settings(cls, {**table, DEFAULTS: release}, where, release)
        try:
            config.identity()
        except TickcastError as error:
            raise TickcastError(f"{where}.{error}" if where else str(error)) from None
        if DEFAULTS not in table:
            config.earlier_tables.update(dict.fromkeys(RELEASES[:-1], table))
        return config

    @cached_property
    def earlier_tables(self) -> dict[str, Mapping[str, Any]]:
        """By earlier release, the table that the user's words came to then, on the presets of that time."""
        return {}

    def as_read_by(self, release: str) -> "PipelineConfig | None":
        """What the same words meant to an earlier release. None if they meant nothing, or name their own release."""
        if release not in self.earlier_tables:
            return None
        try:
            return self.parse({**self.earlier_tables[release], DEFAULTS: release})
        except TickcastError:
            return None

    @property
    def whole_name(self) -> str:
        """The name of the pipeline that this is a shard of, or else its own."""
        return self.name.removesuffix(shard_name("", self.shard or 0))

    @property
    def whole(self) -> "PipelineConfig":
        """The config that this is a shard of, or else itself. It is the one that clocks and models see."""
        return self if self.shard is None else self.model_copy(update={"name": self.whole_name, "shard": None})

    def owns(self, target: str) -> bool:
        """Whether a target falls to this shard: by its place among those named, or else by a hash of its name."""
        if self.shard is None:
            return True
        place = zlib.crc32(target.encode()) if self.targets_everything else self._places.get(target, -1)
        return place % self.shards == self.shard

    @cached_property
    def _places(self) -> dict[str, int]:
        return {target: place for place, target in enumerate(self.targets)}

    @cached_property
    def resolved_clock(self) -> Resolved:
        return _resolve({"kind": "period", **self.clock}, clock_class, "clock", self.defaults)

    @cached_property
    def resolved_models(self) -> dict[str, Resolved]:
        """Each model after its inputs."""
        if PUBLISHED not in self.models:
            raise TickcastError(f"models: one model must be named '{PUBLISHED}'. It is the one that is published.")
        found = {
            name: _resolve(self._table_of(name), model_class, f"models.{name}", self.defaults)
            for name in sorted(self.models)
        }
        for name, model in found.items():
            for source in model.inputs:
                if source not in found:
                    raise TickcastError(f"models.{name}.inputs: no model is '{source}'. {suggestion(source, found)}")
        try:
            order = list(TopologicalSorter({name: found[name].inputs for name in found}).static_order())
        except CycleError as error:
            raise TickcastError(f"models: these feed each other in a circle: {' -> '.join(error.args[1])}.") from None
        return {name: found[name] for name in order}

    def _table_of(self, name: str) -> dict[str, Any]:
        """A model's table, laid over that of the model which it is `like`."""
        own = dict(self.models[name])
        if (like := own.pop("like", None)) is None:
            return own
        originals = [other for other, table in self.models.items() if "like" not in table]
        if like not in originals:
            hint = suggestion(str(like), originals)
            raise TickcastError(f"models.{name}.like: '{like}' is no model with settings of its own. {hint}")
        return self.models[like] | own

    def identity(self) -> dict[str, Any]:
        """Every setting, defaults filled in, by its dotted key. Two configs that agree here give the same forecasts."""
        table = self.model_dump(mode="json", exclude={"clock", "models"})
        table["target"] = EVERY_SERIES if self.targets_everything else list(self.targets)
        table["clock"] = {"kind": self.resolved_clock.kind, **self.resolved_clock.settings.model_dump(mode="json")}
        table["models"] = {
            name: {"kind": model.kind, "report": model.reported, **model.settings.model_dump(mode="json")}
            for name, model in self.resolved_models.items()
        }
        return _flatten(table)

    def chosen_keys(self, release: str) -> set[str]:
        """The keys of `identity` that are not at the defaults of a release."""
        models = {name: model.settings.changed(release) for name, model in self.resolved_models.items()}
        clock = self.resolved_clock.settings.changed(release)
        return set(_flatten(self.changed(release) | {"clock": clock, "models": models}))


def shard_name(pipeline: str, shard: int) -> str:
    return f"{pipeline}.shard-{shard}" if shard else pipeline


def release_named_in(table: Mapping[str, Any], where: str = "") -> str:
    """This release, unless the table says otherwise. TOML reads `0.2` as a number, which will do."""
    release = str(table.get(DEFAULTS, RELEASES[-1]))
    if release not in RELEASES:
        path = f"{where}.{DEFAULTS}" if where else DEFAULTS
        raise TickcastError(f"{path}: name one of the releases {', '.join(RELEASES)}, not '{release}'.")
    return release


def _resolve(table: Mapping[str, Any], find: Callable[[str], Any], where: str, release: str) -> Resolved:
    header = parse_settings(_Header, {key: table[key] for key in _Header.model_fields if key in table}, where)
    try:
        build = find(header.kind)
    except TickcastError as error:
        raise TickcastError(f"{where}: {error}") from None
    own = {key: value for key, value in table.items() if key not in _Header.model_fields}
    return Resolved(header.kind, build, parse_settings(build.Settings, own, where, release), header.report)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
