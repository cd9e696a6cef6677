"""Chooses a generalised pool's thresholds by their fit to the past, and the number of regions by what came after."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.combiners.generalised_pool.settings import GeneralisedPoolSettings
from tickcast.engine.combiners.generalised_pool.window import OutcomeWindow
from tickcast.engine.densities.density import Density

LINEAR = -1  # stands for the linear pool where a candidate's number is expected


class Search(Stateful):
    """Every candidate set of thresholds keeps its own weights. A tick refits a few in turn, and those in the lead.

    `ratios` holds each candidate's total log score over the linear pool's at its last fit, and `gains` the same less
    the prior's penalty. `records` holds the discounted out-of-sample log score of each number of regions.
    """

    state_fields = ("window", "weights", "ratios", "gains", "records", "turn")

    def __init__(self, settings: GeneralisedPoolSettings) -> None:
        self.settings = settings
        experts, cells = len(settings.inputs), len(settings.thresholds) + 1
        self.window = OutcomeWindow(experts, cells - 1, settings.window, settings.prior)
        self.cuts = [np.array((0, *inner, cells)) for inner in settings.candidates()]
        self.weights = [np.full((experts, len(cuts) - 1), 1.0 / experts) for cuts in self.cuts]
        self.ratios, self.gains = [0.0] * len(self.cuts), [0.0] * len(self.cuts)
        self.turn = 0
        self._by_regions: dict[int, list[int]] = {1: [LINEAR]} if settings.search and 1 in settings.regions else {}
        for number, cuts in enumerate(self.cuts):
            self._by_regions.setdefault(len(cuts) - 1, []).append(number)
        self.records = [0.0] * len(self._by_regions)
        self.cuts.append(np.array((0, cells)))  # at LINEAR

    def leaders(self) -> list[int]:
        """The best candidate for each number of regions."""
        return [_first_best(numbers, self.gains) for numbers in self._by_regions.values()]

    def chosen(self) -> int:
        return self.leaders()[_first_best(range(len(self.records)), self.records)]

    def weights_of(self, candidate: int) -> Floats:
        """(experts, regions), as a copy."""
        return (self.window.linear if candidate == LINEAR else self.weights[candidate]).copy()

    def learn(
        self,
        densities: Sequence[Density | None],
        outcome: float,
        thresholds: Sequence[float],
        issued: Sequence[tuple[int, Floats]],
    ) -> None:
        """`issued` holds the leaders, with their weights, as they stood when the forecast was made."""
        self.window.add(densities, outcome, thresholds)
        for position, (candidate, weights) in enumerate(issued):
            score = self.window.last_log_score(self.cuts[candidate], weights)
            self.records[position] = self.settings.discount * self.records[position] + score
        in_turn = {(self.turn + step) % len(self.gains) for step in range(self.settings.fits_per_tick)}
        self.turn = (self.turn + self.settings.fits_per_tick) % len(self.gains)
        anchor = self.window.linear[:, 0] / self.window.linear.sum()
        for candidate in (in_turn | set(self.leaders())) - {LINEAR}:
            score, prior = self.window.fit(
                self.cuts[candidate], self.weights[candidate], anchor, self.settings.shrinkage
            )
            self.ratios[candidate] = score - self.window.linear_score
            self.gains[candidate] = self.ratios[candidate] + prior

    def linearity_p_value(self) -> float:
        """The likelihood-ratio test that no weight depends on the region, against the fewest regions searched.

        Thresholds mean nothing under that null, so Bonferroni's bound allows for the search over them.
        """
        regions = min(self._by_regions.keys() - {1})
        tried = self._by_regions[regions]
        statistic = 2.0 * max(0.0, *(self.ratios[candidate] for candidate in tried))
        return min(1.0, len(tried) * float(chdtrc(len(self.settings.inputs) * (regions - 1), statistic)))


def _first_best(options: Sequence[int], values: Sequence[float]) -> int:
    """Options that tie differ by rounding alone, which must not decide between them."""
    nearly_best = max(values[option] for option in options) - 1e-7
    return next(option for option in options if values[option] >= nearly_best)
