"""The clusters' densities for one forecast: mixed to publish it, and evaluated when its outcome comes."""

from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.layouts.components import SD, WEIGHT
from tickcast.engine.kernels.layouts.filters import NO_DENSITY

_REDUCE_ABOVE = 16  # components
_FAR = 1000.0  # log ratios beyond it are compressed, in order, so that sums of logs keep their small terms


@dataclass(slots=True)
class Pools:
    """`components` (5, k) belong to the clusters `groups` (k,), which rise, and their weights add up to one in each.

    Cluster j's logit is offsets[j] + slopes[j] v_j, with an offset of minus infinity if it is empty. `variances`
    (nodes,) is the grid of incompleteness. A density with regions cannot be widened component by component, so it stays
    whole and as it is, in `whole` (clusters,), which is None for every other cluster.
    """

    components: Floats
    groups: Ints
    whole: list[Density | None]
    offsets: Floats
    slopes: Floats
    variances: Floats

    def mix(self, masses: Floats) -> Density:
        """The forecast, given each cluster's weight by node, `masses` (clusters, nodes)."""
        components = self.components.repeat(self.variances.size, axis=1)
        components[WEIGHT] *= masses[self.groups].ravel()
        components[SD] = np.sqrt(self.components[SD, :, None] ** 2 + self.variances).ravel()
        components = components.compress(components[WEIGHT] > 0.0, axis=1)
        weighted = [(one, masses[j].sum()) for j, one in enumerate(self.whole) if one is not None and masses[j].any()]
        if components.size:
            weight = components[WEIGHT].sum()
            components[WEIGHT] /= weight
            weighted.append(
                (Density(components).reduced() if components.shape[1] > _REDUCE_ABOVE else Density(components), weight)
            )
        densities, weights = zip(*weighted, strict=True)
        return Density.pool(densities, weights) if len(densities) > 1 else densities[0]

    def tabulate(self, outcome: float, device: Device) -> Floats:
        """(clusters, nodes): each cluster's log density at the outcome, less the largest entry."""
        ends = self.groups.searchsorted(np.arange(self.offsets.size), side="right")
        table = device.kernels("cluster_members").tabulate(self.components, ends, self.variances, outcome)
        for j, density in enumerate(self.whole):
            if density is not None:
                table[j] = max(density.logpdf(outcome), NO_DENSITY)
        below = table.max() - table
        compressed: Floats = np.minimum(below, _FAR * (1.0 + np.log(np.maximum(below / _FAR, 1.0))))
        return -compressed
