"""The generalised pool of Kapetanios, Mitchell, Price and Fawcett (2015): a weight for each expert and region."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.stateful import State
from tickcast.engine.combiners.generalised_pool.search import LINEAR, Search
from tickcast.engine.combiners.generalised_pool.settings import GeneralisedPoolSettings
from tickcast.engine.combiners.pool.mixing import linear_pool, shares
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, Prediction


class GeneralisedPool(Combiner):
    """Standardised thresholds and smoothing count standard deviations of the linear pool, from its mean."""

    Settings = GeneralisedPoolSettings
    state_fields = ("searches",)

    def __init__(self, settings: GeneralisedPoolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.settings = settings
        self.searches = {horizon: Search(settings) for horizon in context.config.horizons}

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | None:
        densities, search = [one.density if one else None for one in inputs], self.searches[horizon]
        if not any(densities):
            return None
        density = linear_pool(densities, shares(search.window.linear[:, 0].tolist(), densities))
        centre, scale = density.moments() if self.settings.standardised else (0.0, 1.0)
        thresholds = [centre + scale * threshold for threshold in self.settings.thresholds]
        chosen = search.chosen()
        positions = (search.cuts[chosen][1:-1] - 1).tolist()
        present = [number for number, one in enumerate(densities) if one is not None]
        weights = search.weights_of(chosen)[present]
        if chosen != LINEAR:
            edges = np.array([thresholds[position] for position in positions])
            density = Density.by_region(list(filter(None, densities)), weights, edges, scale * self.settings.smoothing)
        diagnostics = {"regions": len(positions) + 1.0, "linearity_p": search.linearity_p_value()}
        for number, position in enumerate(positions, 1):
            diagnostics[f"threshold/{number}"] = self.settings.thresholds[position]
        for expert, row in zip(present, (weights / weights.sum(axis=0).mean()).tolist(), strict=True):
            for region, weight in enumerate(row, 1):
                diagnostics[f"region_weight/{self.settings.inputs[expert]}/{region}"] = weight
        issued = [[leader, search.weights_of(leader)] for leader in search.leaders()]
        return Prediction(
            density, diagnostics, memo={"densities": densities, "thresholds": thresholds, "issued": issued}
        )

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        self.searches[horizon].learn(memo["densities"], outcome, memo["thresholds"], memo["issued"])
