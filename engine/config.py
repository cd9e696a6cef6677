"""A pipeline's configuration: all that decides its forecasts, and nothing operational."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import Field, StrictBool, field_validator

from tickcast.engine.calibration import CalibrationSettings
from tickcast.engine.errors import TickcastError, suggestion
from tickcast.engine.registry import clock_class, model_class
from tickcast.engine.settings import Settings, checked_by, parse_settings
from tickcast.engine.transforms import split_steps

PUBLISHED = "combined"  # the name of the model whose forecast is the pipeline's
EVERY_SERIES = "*"
STANDARD_LEVELS = (0.01, 0.05)
LONGEST_HORIZON = 1000

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$")]  # safe in a path, a topic and a spreadsheet


@dataclass(frozen=True)
class Component:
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
    report: StrictBool = True


class PipelineConfig(Settings):
    """Build one with `parse`. docs/configuration.md explains the keys."""

    name: Name = "pipeline"
    target: str | tuple[str, ...] = ()
    transform: Annotated[str, checked_by(split_steps)] = "none"
    horizons: tuple[Annotated[int, Field(ge=-1, le=LONGEST_HORIZON)], ...] = Field((1,), min_length=1)
    cumulative: bool = False
    levels: tuple[Annotated[float, Field(ge=1e-6, le=0.5)], ...] = STANDARD_LEVELS
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    ignore: tuple[str, ...] = ()
    max_series: int = Field(20_000, ge=1)
    seed: int = 0
    clock: dict[str, Any] = Field(default_factory=dict)
    models: dict[Name, dict[str, Any]]

    @field_validator("horizons")
    @classmethod
    def _in_order(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(horizons)))

    @field_validator("levels")
    @classmethod
    def _with_standard_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted({*levels, *STANDARD_LEVELS}))

    @classmethod
    def parse(cls, table: Mapping[str, Any], where: str = "") -> "PipelineConfig":
        """Validates a table whole, its clock and its models included."""
        config = parse_settings(cls, table, where)
        try:
            config.identity()
        except TickcastError as error:
            raise TickcastError(f"{where}.{error}" if where else str(error)) from None
        return config

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """The targets that are named; none for `*`."""
        names = (self.target,) if isinstance(self.target, str) else self.target
        return tuple(dict.fromkeys(name for name in names if name not in ("", EVERY_SERIES)))

    @property
    def targets_everything(self) -> bool:
        return self.target in (EVERY_SERIES, (EVERY_SERIES,))

    def lane_name(self, target: str) -> str:
        """What the outputs' `pipeline` column says for one target."""
        return f"{self.name}/{target}" if self.targets_everything or len(self.targets) > 1 else self.name

    @cached_property
    def clock_component(self) -> Component:
        return _resolve({"kind": "period", **self.clock}, clock_class, "clock")

    @cached_property
    def model_components(self) -> dict[str, Component]:
        """Each model after its inputs."""
        if PUBLISHED not in self.models:
            raise TickcastError(f"models: one model must be named '{PUBLISHED}'. It is the one that is published.")
        found = {name: _resolve(self._table_of(name), model_class, f"models.{name}") for name in sorted(self.models)}
        for name, component in found.items():
            for source in component.inputs:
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
        table["clock"] = {"kind": self.clock_component.kind, **self.clock_component.settings.model_dump(mode="json")}
        table["models"] = {
            name: {"kind": model.kind, "report": model.reported, **model.settings.model_dump(mode="json")}
            for name, model in self.model_components.items()
        }
        return _flatten(table)


def _resolve(table: Mapping[str, Any], find: Callable[[str], Any], where: str) -> Component:
    header = parse_settings(_Header, {key: table[key] for key in _Header.model_fields if key in table}, where)
    try:
        build = find(header.kind)
    except TickcastError as error:
        raise TickcastError(f"{where}: {error}") from None
    own = {key: value for key, value in table.items() if key not in _Header.model_fields}
    return Component(header.kind, build, parse_settings(build.Settings, own, where), header.report)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
