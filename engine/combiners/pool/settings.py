"""The settings of `pool`."""

from typing import Literal

from pydantic import Field

from tickcast.engine.models.protocols import CombinerSettings


class WindowSettings(CombinerSettings):
    window: int = Field(1250, ge=10, le=100_000)
    """How many of the latest outcomes the optimal weights are fitted to."""
    prior: float = Field(1.0, ge=0.001)
    """Pulls the optimal weights toward equal ones, as this many outcomes for each input would."""


class PoolSettings(WindowSettings):
    method: Literal["equal", "bma", "dma", "optimal"] = "optimal"
    """The weights: equal, by past likelihood (`bma`), by discounted likelihood (`dma`), or for the best log score."""
    alpha: float = Field(0.99, gt=0.0, le=1.0)
    """With `method = "dma"`: the power to which the weights are raised after each outcome."""
