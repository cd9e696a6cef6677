"""Linear pools: equal weights, BMA, DMA weights, and the weights with the best past log score."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.combiners.pool.window import OutcomeWindow, relative_log_densities
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, CombinerSettings, Prediction

_REDUCE_ABOVE = 64  # components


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


def densities_of(inputs: Sequence[Prediction | None]) -> list[Density | None]:
    return [None if prediction is None else prediction.density for prediction in inputs]


def shares(weights: Sequence[float], densities: Sequence[Density | None]) -> list[float]:
    """The weights, made to add up to one over the experts that are present."""
    kept = [0.0 if density is None else weight for weight, density in zip(weights, densities, strict=True)]
    total = sum(kept)
    return [weight / total for weight in kept]


def linear_pool(densities: Sequence[Density | None], weights: Sequence[float]) -> Density:
    present = [density for density in densities if density is not None]
    if len(present) == 1:
        return present[0]
    pool = Density.pool(present, [weight for weight, one in zip(weights, densities, strict=True) if one is not None])
    return pool.reduced() if pool.components.shape[1] > _REDUCE_ABOVE else pool


class _Probabilities(Stateful):
    """Bayes' rule, then p^alpha. An absent expert is scored as the pool was, so it neither gains nor loses."""

    state_fields = ("logs",)

    def __init__(self, experts: int, alpha: float) -> None:
        self.logs = [0.0] * experts
        self.alpha = alpha

    def weights(self) -> list[float]:
        return [math.exp(max(value, -600.0)) for value in self.logs]

    def add(self, densities: Sequence[Density | None], outcome: float) -> None:
        scores = relative_log_densities(densities, outcome)
        pairs = zip(shares(self.weights(), densities), scores, strict=True)
        pooled = math.log(sum(share * math.exp(score) for share, score in pairs if score == score))
        logs = [old + (score if score == score else pooled) for old, score in zip(self.logs, scores, strict=True)]
        best = max(logs)
        self.logs = [self.alpha * (value - best) for value in logs]


class Pool(Combiner):
    Settings = PoolSettings
    state_fields = ("learners",)

    def __init__(self, settings: PoolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.method = settings.method
        self.names = [f"weight/{name}" for name in settings.inputs]
        self.learners = {
            horizon: OutcomeWindow(len(self.names), 0, settings.window, settings.prior)
            if self.method == "optimal"
            else _Probabilities(len(self.names), settings.alpha if self.method == "dma" else 1.0)
            for horizon in context.config.horizons
        }

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | None:
        densities, learner = densities_of(inputs), self.learners[horizon]
        if not any(densities):
            return None
        learnt = learner.linear[:, 0].tolist() if isinstance(learner, OutcomeWindow) else learner.weights()
        weights = shares(learnt, densities)
        memo = None if self.method == "equal" else {"densities": densities}
        return Prediction(linear_pool(densities, weights), dict(zip(self.names, weights, strict=True)), memo=memo)

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        self.learners[horizon].add(memo["densities"], outcome)
