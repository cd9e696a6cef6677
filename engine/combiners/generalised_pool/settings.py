"""The settings of the `generalised_pool` combiner."""

import itertools
import math
from typing import Self

from pydantic import Field, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.combiners.pool.settings import WindowSettings

MAX_CANDIDATES = 5000


class GeneralisedPoolSettings(WindowSettings):
    thresholds: tuple[float, ...] = Field((-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0), min_length=1, max_length=50)
    """The grid from which the boundaries between regions of the outcome are chosen."""
    standardised: bool = True
    """Count thresholds and smoothing in sds of the linear pool, from its mean, and not in the target's units."""
    search: bool = True
    """Choose the best thresholds from the grid. False uses them all."""
    regions: tuple[int, ...] = Field((1, 2, 3), min_length=1)
    """The numbers of regions to choose from. One region is the optimal linear pool."""
    shrinkage: float = Field(20.0, ge=0.001)
    """Pulls each region's weights toward the linear pool's, as this many outcomes there would."""
    smoothing: float = Field(0.0, ge=0.0)
    """The width of the logistic step between regions in the published density. 0 is a sharp step."""
    discount: float = Field(0.999, gt=0.0, le=1.0)
    """The factor, for each outcome, on the out-of-sample scores that choose the number of regions."""
    fits_per_tick: int = Field(4, ge=1)
    """How many sets of thresholds a tick refits in turn, beside the best for each number of regions."""

    def candidates(self) -> list[tuple[int, ...]]:
        """Each way to cut the line into two regions or more, as positions in `thresholds`, counted from 1."""
        positions = range(1, len(self.thresholds) + 1)
        if not self.search:
            return [tuple(positions)]
        counts = sorted(set(self.regions) - {1})
        return [cuts for count in counts for cuts in itertools.combinations(positions, count - 1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(low >= high for low, high in itertools.pairwise(self.thresholds)):
            raise TickcastError("thresholds must rise")
        if self.search:
            most = len(self.thresholds) + 1
            if min(self.regions) < 1 or not 2 <= max(self.regions) <= most:
                raise TickcastError(f"regions must be from 1 to {most} with these thresholds, and not all 1")
            if (count := sum(math.comb(most - 1, regions - 1) for regions in self.regions)) > MAX_CANDIDATES:
                raise TickcastError(f"the search has {count:,} sets of thresholds; the limit is {MAX_CANDIDATES:,}")
        return self
