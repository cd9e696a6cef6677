"""The settings of `clusters`. docs/methods/clusters.md explains them."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.kernels.layouts.filters import MAX_CLUSTERS
from tickcast.engine.models.protocols import CombinerSettings


class ClustersSettings(CombinerSettings):
    clusters: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    clustering: Literal["sequential", "converged", "frozen"] = "sequential"
    centroid_rate: Annotated[float, Field(gt=0.0, le=1.0)] | Literal["counts"] = 0.99
    within: Literal["equal", "likelihood"] = "equal"
    discount: float = Field(0.99, gt=0.0, le=1.0)

    link: Literal["clusters", "members"] = "clusters"
    weight_step: float = Field(0.5, gt=0.0, le=10.0)
    reversion: float = Field(0.98, ge=0.0, le=1.0)
    incompleteness: Literal["stochastic", "constant", "none"] = "stochastic"
    incompleteness_share: float = Field(0.1, gt=0.0, le=10.0)
    incompleteness_step: float = Field(0.1, gt=0.0, le=10.0)
    step_spread: float = Field(0.0, ge=0.0, le=3.0)
    joint: bool = False

    filter: Literal["m", "bootstrap"] = "m"
    draws: int = Field(2000, ge=200, le=1_000_000)
    ess_threshold: float = Field(0.5, gt=0.0, le=1.0)

    @model_validator(mode="after")
    def _check_clusters(self) -> "ClustersSettings":
        if len(set(self.inputs)) < len(self.inputs):
            raise TickcastError("an input is named twice. Name each once.")
        for name in self.clusters:
            if name not in self.inputs:
                raise TickcastError(f"clusters names '{name}', which is no input. {suggestion(name, self.inputs)}")
        if (count := sum(self.clusters.get(name, 1) for name in self.inputs)) > MAX_CLUSTERS:
            raise TickcastError(f"the inputs make {count} clusters, and the limit is {MAX_CLUSTERS}. Ask for fewer.")
        return self

    def cluster_names(self) -> list[str]:
        """An input that is one cluster lends it its name. Those of a bank are `bank:1`, `bank:2` and so on."""
        return [
            f"{name}:{number}" if name in self.clusters else name
            for name in self.inputs
            for number in range(1, self.clusters.get(name, 1) + 1)
        ]
