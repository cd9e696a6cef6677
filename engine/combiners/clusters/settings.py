"""The settings of `clusters`. docs/methods/clusters.md explains them."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.kernels.layouts.filters import MAX_CLUSTERS
from tickcast.engine.models.protocols import CombinerSettings


class ClustersSettings(CombinerSettings):
    clusters: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    """How many clusters each bank makes, as `{ stocks = 2 }`. Any other input is one cluster."""
    clustering: Literal["sequential", "converged", "frozen"] = "sequential"
    """At each tick: one k-means step, steps until no member moves, or each member keeps its first cluster."""
    centroid_rate: Annotated[float, Field(gt=0.0, le=1.0)] | Literal["counts"] = 0.99
    """The share of the way that a centroid moves to its members' mean. `"counts"` averages all members so far."""
    within: Literal["equal", "likelihood"] = "equal"
    """The weights within a cluster: equal, or by each member's mean density at past outcomes."""
    discount: float = Field(0.99, gt=0.0, le=1.0)
    """With `within = "likelihood"`: the factor on past densities, for each outcome."""

    link: Literal["clusters", "members"] = "clusters"
    """Whether the softmax is taken over the clusters (the 2022 paper) or over their members (the 2019 paper)."""
    weight_step: float = Field(0.5, gt=0.0, le=10.0)
    """The variance of a tick's step in the logit of each cluster's weight."""
    reversion: float = Field(0.98, ge=0.0, le=1.0)
    """The AR(1) coefficient of the logits and of log incompleteness. 1 is the papers' random walk."""
    incompleteness: Literal["stochastic", "constant", "none"] = "stochastic"
    """The variance that is added to each cluster for what its models miss: filtered, fixed or absent."""
    incompleteness_share: float = Field(0.1, gt=0.0, le=10.0)
    """The central value of that variance, as a share of the variance of past outcomes."""
    incompleteness_step: float = Field(0.1, gt=0.0, le=10.0)
    """The variance of a tick's step in each cluster's log incompleteness."""
    step_spread: float = Field(0.0, ge=0.0, le=3.0)
    """Above 0, the two step variances are learnt, and this is the prior sd of their logs."""
    joint: bool = False
    """All targets share the clusters, their weights and their incompleteness, and the likelihoods multiply."""

    filter: Literal["m", "bootstrap"] = "m"
    """The M-Filter, which has a small state, or the bootstrap particle filter."""
    draws: int = Field(2000, ge=200, le=1_000_000)
    """The filter's draws or particles, rounded up to an odd multiple of 32."""
    ess_threshold: float = Field(0.5, gt=0.0, le=1.0)
    """Below this share of effective draws, the M-Filter adapts its candidate and the bootstrap filter resamples."""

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

    @property
    def ties_targets(self) -> str | None:
        """The key, if any, by which a target's forecasts depend on the other targets."""
        return "joint" if self.joint else None

    def cluster_names(self) -> list[str]:
        """An input that is one cluster lends it its name. Those of a bank are `bank:1`, `bank:2` and so on."""
        return [
            f"{name}:{number}" if name in self.clusters else name
            for name in self.inputs
            for number in range(1, self.clusters.get(name, 1) + 1)
        ]
