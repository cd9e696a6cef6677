"""The top-level keys of a pipeline's config: all that decides its forecasts, and nothing operational."""

import re
from functools import cached_property
from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings, checked_by
from tickcast.engine.features.transforms import split_steps
from tickcast.engine.risk.calibration import CalibrationSettings

PUBLISHED = "combined"  # the name of the model whose forecast is the pipeline's
EVERY_SERIES = "*"
STANDARD_LEVELS = (0.01, 0.05)
MAX_HORIZON = 1000


def _check_name(name: str) -> None:
    """Such a name is safe in a path, a topic and a spreadsheet."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}", name):
        example = re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("_.-")[:100] or "forecast"
        raise TickcastError(
            f"'{name}' cannot be a name, as names go into paths and topics. A name has 1 to 100 characters: letters "
            f"without accents and digits, and after the first also '_', '.' and '-'. Try '{example}'."
        )


Name = Annotated[str, checked_by(_check_name)]


class PipelineSpec(Settings):
    """What clocks and models may read of the config."""

    name: Name = "pipeline"
    """Names the pipeline in outputs, topics and checkpoints. Letters, digits, `_`, `.` and `-`."""
    target: str | tuple[str, ...] = ()
    """The series to forecast, a list of them, or `"*"` for all."""
    transform: Annotated[str, checked_by(split_steps)] = "none"
    """The steps from the target's values to what is forecast, such as `log_return`. A panel gets the same."""
    horizons: tuple[Annotated[int, Field(ge=-1, le=MAX_HORIZON)], ...] = Field((1,), min_length=1)
    """How many ticks ahead to forecast. On the release clock they count periods, and 0 is the nowcast."""
    cumulative: bool = False
    """Forecast the sum over the next h ticks, such as a 10-day return, and not the value at the last."""
    levels: tuple[Annotated[float, Field(ge=1e-6, le=0.5)], ...] = STANDARD_LEVELS
    """The tail probabilities at which VaR and ES are published. 0.01 and 0.05 are always among them."""
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    """How the published VaR and ES adapt to their own hits."""
    skip_zeros: bool | None = None
    """Take a value of exactly 0 for a stale price: learn nothing from it, and go on forecasting the next move. By
    default this is on where the transform ends in `log_return` and the clock is the period clock."""
    ignore: tuple[str, ...] = ()
    """Series to leave out of a panel, or of the target `"*"`."""
    max_series: int = Field(20_000, ge=1)
    """The most series that a pipeline follows. Further ones are counted and skipped."""
    seed: int = 0
    """Seeds the models that draw random numbers."""
    clock: dict[str, Any] = Field(default_factory=dict)
    """When a tick happens. Its `kind` is `"period"` (the default), `"bars"`, `"release"` or `"book"`."""
    models: dict[Name, dict[str, Any]]
    """A table for each expert and combiner, by its name. The one named `combined` is published."""

    earlier_defaults: ClassVar = {"0.2": {"skip_zeros": False}}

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

    @cached_property
    def skips_zeros(self) -> bool:
        """`skip_zeros`, with its default worked out."""
        if self.skip_zeros is not None:
            return self.skip_zeros
        return split_steps(self.transform)[-1:] == ("log_return",) and self.clock.get("kind", "period") == "period"

    def output_name(self, target: str) -> str:
        """What the outputs' `pipeline` column says for one target."""
        return f"{self.name}/{target}" if self.targets_everything or len(self.targets) > 1 else self.name
