"""The settings of `pool`."""

from difflib import get_close_matches
from typing import Literal

from pydantic import Field, PositiveFloat, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.models.protocols import CombinerSettings


class WindowSettings(CombinerSettings):
    window: int = Field(1250, ge=10, le=100_000)
    """How many of the latest outcomes the optimal weights are fitted to."""
    prior: float = Field(1.0, ge=0.001)
    """Pulls the optimal weights toward equal ones, as this many outcomes for each input would."""


class PoolSettings(WindowSettings):
    method: Literal["equal", "bma", "dma", "optimal", "crps"] = "optimal"
    """The weights: equal, by past likelihood (`bma`), by discounted likelihood (`dma`), for the best past log score
    (`optimal`), or for the best past CRPS.
    """
    alpha: float = Field(0.99, gt=0.0, le=1.0)
    """With `method = "dma"`: the power to which the weights are raised after each outcome."""
    weights: dict[str, PositiveFloat] = Field(default_factory=dict)
    """An input's weight against the 1 of those left out: fixed for `equal`, and the prior for `bma` and `dma`."""
    width: Literal["mixture", "members"] = "mixture"
    """`members` narrows the pool about its mean until its sd is the weighted mean of its inputs' sds."""
    width_factor: float = Field(1.0, ge=0.5, le=2.0)
    """With `width = "members"`: multiplies that sd, as an average of forecasts errs less than its members do."""

    @model_validator(mode="after")
    def _names_inputs(self) -> "PoolSettings":
        """A preset's weight may be left over from an input that was taken out, so only a misspelt one is refused."""
        for name in sorted(self.weights.keys() - set(self.inputs)):
            if near := get_close_matches(name, set(self.inputs) - self.weights.keys(), 1, 0.8):
                raise TickcastError(f"weights names '{name}', which is no input. Did you mean '{near[0]}'?")
        return self
