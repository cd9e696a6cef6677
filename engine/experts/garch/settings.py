"""The settings of a `garch` model."""

from typing import ClassVar, Literal

from pydantic import Field, StrictBool, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.experts.returns import DEFAULT_PATHS, Paths, require_room
from tickcast.engine.features.transforms import MAX_WINDOW


class GarchSettings(Settings):
    series: Literal["target", "panel"] = "target"
    """A model of the target, or a bank with one for every other series."""
    distribution: Literal["normal", "t", "skewed_t"] = "t"
    """The distribution of the shocks: Normal, Student-t, or Hansen's skewed t."""
    variance: Literal["garch", "gjr", "egarch"] = "garch"
    """The recursion of the variance: GARCH(1,1), GJR or EGARCH."""
    window: int = Field(1250, ge=30, le=MAX_WINDOW)
    """How many of the latest values a fit uses."""
    minimum: int = Field(250, ge=30)
    """How many values come before the first fit."""
    refit_every: int = Field(21, ge=1, le=MAX_WINDOW)
    """How many values come between fits."""
    outlier_starts: StrictBool = True
    """For Normal GARCH and GJR: fit a window that holds an outlier from more starts, since it has more peaks."""
    largest_shock: float = Field(4.0, ge=1.0)
    """For EGARCH: the size, in sds, at which a shock is clipped."""
    rescale: StrictBool = False
    """For a panel: multiply each series by the target's EWMA sd over its own."""
    rescale_decay: float = Field(0.94, ge=0.5, le=1.0)
    """The decay of the EWMAs behind `rescale`."""
    paths: Paths = DEFAULT_PATHS
    """How many paths are simulated for horizons above 1."""

    earlier_defaults: ClassVar = {"0.2": {"outlier_starts": False}}

    @model_validator(mode="after")
    def _consistent(self) -> "GarchSettings":
        require_room(self.minimum, self.window)
        if self.rescale and self.series != "panel":
            raise TickcastError('rescale scales other series to the target: set series = "panel", or leave it out')
        return self

    def bank_key(self) -> str:
        """The same for all models that can share their fits."""
        changed = {name: value for name, value in self.changed().items() if name not in ("rescale", "paths")}
        return " ".join(["garch", *(f"{name}={value}" for name, value in sorted(changed.items()))])
