"""Combines thousands of densities through a few clusters, whose weights and incompleteness are filtered.

    y ~ sum_j z_j g_j(y; s_j),   z = softmax(v),

where g_j is cluster j's pool with each member widened by the variance s_j, and v and log s revert to their start.
"""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.combiners.clusters.filtering import Evidence
from tickcast.engine.combiners.clusters.learning import Learning
from tickcast.engine.combiners.clusters.members import MemberWeights
from tickcast.engine.combiners.clusters.pools import Pools
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.densities.density import Density
from tickcast.engine.features.transforms import Standardise
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.kernels.layouts.filters import LOWEST_NODE, MIN_LOG_WEIGHT, NODE_STEP, NODES
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, Members, Prediction

_ENOUGH_OUTCOMES = 20  # until then, the narrowest input's variance stands in for the target's


class Clusters(Combiner):
    Settings = ClustersSettings
    state_fields = ("banks", "outcomes", "tilts")

    def __init__(self, settings: ClustersSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.settings = settings
        self.names = settings.cluster_names()
        key = f"clusters/{context.name}" if settings.joint else f"clusters/{context.name}/{context.target}"
        self.learning = context.shared(key, lambda: Learning(settings, context))
        self.banks = {bank: MemberWeights(settings, self.device) for bank in self.learning.allocations}
        self.outcomes = {horizon: Standardise() for horizon in context.config.horizons}
        self.tilts = {horizon: np.zeros(len(self.names)) for horizon in context.config.horizons}  # the last mean of v
        stochastic = settings.incompleteness == "stochastic"
        grid = np.exp(LOWEST_NODE + NODE_STEP * np.arange(NODES)) if stochastic else np.ones(1)
        self._shares = grid * (0.0 if settings.incompleteness == "none" else settings.incompleteness_share)

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | None:
        if not any(inputs):
            return None
        pools, sizes = self._gather(horizon, inputs)
        if not sizes.any():
            return None
        origin, learner = self.learning.tick, self.learning.filters[horizon]
        masses, self.tilts[horizon] = learner.forecast(origin, pools.offsets, pools.slopes)
        memo: State = {"origin": origin, "pools": [getattr(pools, field.name) for field in fields(pools)], "issued": {}}
        if self.settings.within == "likelihood":
            for name, prediction in zip(self.settings.inputs, inputs, strict=True):
                if prediction and name in self.settings.clusters:
                    memo["issued"][f"{name}/{horizon}"] = self.device.download(
                        self._members(name, prediction).components
                    )
        return Prediction(pools.mix(masses), learner.diagnostics | self._describe(pools, masses, sizes), memo=memo)

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        pools = Pools(*memo["pools"])
        table = pools.tabulate(outcome, self.device)
        self.learning.add(horizon, memo["origin"], Evidence(pools.offsets, pools.slopes, table))
        for bank, components in memo["issued"].items():
            self.banks[bank].record(components, outcome)
        self.outcomes[horizon](outcome)

    def _gather(self, horizon: int, inputs: Sequence[Prediction | None]) -> tuple[Pools, Floats]:
        """This tick's clusters, and how many members each has."""
        components, groups = [np.empty((COMPONENT_ROWS, 0))], [np.empty(0, np.int64)]
        whole: list[Density | None] = [None] * len(self.names)
        sums, tilts, first = np.zeros((len(self.names), 3)), self.tilts[horizon], 0
        for name, prediction in zip(self.settings.inputs, inputs, strict=True):
            stop = first + self.settings.clusters.get(name, 1)
            if prediction and name in self.settings.clusters:
                bank, members = f"{name}/{horizon}", self._members(name, prediction)
                labels = self.learning.labels(bank, members)
                own_components, own_groups, sums[first:stop] = self.banks[bank].pool(members, labels, tilts[first:stop])
                components.append(own_components)
                groups.append(own_groups + first)
            elif prediction:
                weight = math.exp(max(min(tilts[first], 0.0), MIN_LOG_WEIGHT))  # as `weigh` gives it for one member
                sums[first] = 1.0, weight, weight
                if prediction.density.region_weights.size:
                    whole[first] = prediction.density
                else:
                    components.append(prediction.density.components)
                    groups.append(np.full(components[-1].shape[1], first))
            first = stop
        variances = self._shares * self._variance(horizon, inputs)
        pools = Pools(
            np.concatenate(components, axis=1), np.concatenate(groups), whole, *self._link(sums, tilts), variances
        )
        return pools, sums[:, 0]

    def _link(self, sums: Floats, tilts: Floats) -> tuple[Floats, Floats]:
        """Each cluster's logit as offset + slope v, from the sums of `weigh`.

        Under w = softmax(B v) it is log sum_i exp(b_i v). That is a line for equal b, and else is taken as its tangent.
        """
        present = sums[:, 0] > 0.0
        if self.settings.link == "clusters":
            return np.where(present, 0.0, -np.inf), np.ones(present.size)
        totals = np.where(present, sums[:, 1], 1.0)
        slopes = sums[:, 2] / totals
        return np.where(present, np.log(totals) + np.maximum(tilts, 0.0) - slopes * tilts, -np.inf), slopes

    def _variance(self, horizon: int, inputs: Sequence[Prediction | None]) -> float:
        past = self.outcomes[horizon]
        if past.count >= _ENOUGH_OUTCOMES and past.sd:
            return past.sd**2
        return min(prediction.density.sd for prediction in inputs if prediction) ** 2

    def _members(self, name: str, prediction: Prediction) -> Members:
        if prediction.members is None:
            where = f"models.{self.context.name}.clusters"
            raise TickcastError(f"{where}: '{name}' is one density, not a bank of them. Take it out of this table.")
        return prediction.members

    def _describe(self, pools: Pools, masses: Floats, sizes: Floats) -> dict[str, float]:
        weights = masses.sum(axis=1)
        groups = {"weight": weights, "size": sizes}
        if self.settings.incompleteness != "none":
            widened = [density is None for density in pools.whole]
            groups["incompleteness"] = widened * (masses @ pools.variances) / np.maximum(weights, 1e-300)
        return {
            f"{group}/{name}": value
            for group, values in groups.items()
            for name, value in zip(self.names, values.tolist(), strict=True)
        }
