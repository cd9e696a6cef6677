"""The top-level keys of a pipeline's config: all that decides its forecasts, and nothing operational."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, field_validator

from tickcast.engine.base.settings import Settings, checked_by
from tickcast.engine.features.transforms import split_steps
from tickcast.engine.risk.calibration import CalibrationSettings

PUBLISHED = "combined"  # the name of the model whose forecast is the pipeline's
EVERY_SERIES = "*"
STANDARD_LEVELS = (0.01, 0.05)
MAX_HORIZON = 1000

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$")]  # safe in a path, a topic and a spreadsheet


class PipelineSpec(Settings):
    """What clocks and models may read of the config. docs/reference/configuration.md explains the keys."""

    name: Name = "pipeline"
    target: str | tuple[str, ...] = ()
    transform: Annotated[str, checked_by(split_steps)] = "none"
    horizons: tuple[Annotated[int, Field(ge=-1, le=MAX_HORIZON)], ...] = Field((1,), min_length=1)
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

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """The targets that are named; none for `*`."""
        names = (self.target,) if isinstance(self.target, str) else self.target
        return tuple(dict.fromkeys(name for name in names if name not in ("", EVERY_SERIES)))

    @property
    def targets_everything(self) -> bool:
        return self.target in (EVERY_SERIES, (EVERY_SERIES,))

    def output_name(self, target: str) -> str:
        """What the outputs' `pipeline` column says for one target."""
        return f"{self.name}/{target}" if self.targets_everything or len(self.targets) > 1 else self.name
