"""The clusters behind a batch of forecasts, while they wait for the outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.kernels.layouts.filters import Pools

_NONE_WHOLE: Floats = np.empty((0, 0))


@dataclass(slots=True)
class Issued:
    """`origins` and `keys` (targets,) are the forecasts' ticks and the keys of their draws, which can be found again.

    A density with regions cannot be widened component by component, so it stays as it is, in `whole`, by target and
    cluster. `members` holds, by target and bank, the members' forecasts where their likelihood is wanted.
    """

    pools: Pools
    origins: Ints
    keys: Ints | None = None
    whole: dict[int, dict[int, Density]] = field(default_factory=dict)
    members: dict[int, dict[str, Floats]] = field(default_factory=dict)

    def with_whole(self, mixed: Densities, weights: Floats) -> Densities:
        """Adds the whole densities to the mixtures of the rest, given the clusters' `weights` (targets, clusters)."""
        densities = list(mixed.objects())
        for row, whole in self.whole.items():
            weighted = [(density, weights[row, j]) for j, density in whole.items() if weights[row, j] > 0.0]
            if (rest := densities[row]) is not None:
                weighted.append((rest, np.delete(weights[row], list(whole)).sum()))
            if weighted:
                each, shares = zip(*weighted, strict=True)
                densities[row] = Density.pool(each, shares) if len(each) > 1 else each[0]
        return Densities.of(densities)

    def whole_logs(self, outcomes: Floats) -> Floats:
        """As `cluster_pools.tabulate` takes them."""
        if not self.whole:
            return _NONE_WHOLE
        logs = np.full(self.pools.ends.shape, math.nan)
        for row, whole in self.whole.items():
            for j, density in whole.items() if not math.isnan(outcomes[row]) else ():
                logs[row, j] = density.logpdf(float(outcomes[row]))
        return logs

    def states(self, device: Device) -> list[State | None]:
        """For each target that had a forecast. There, each component names its cluster."""
        states: list[State | None] = []
        for row, (components, ends, offsets, slopes, variances) in enumerate(
            zip(*device.fetch(self.pools), strict=True)
        ):
            groups = np.arange(ends.size).repeat(np.diff(ends, prepend=0))
            whole = [self.whole.get(row, {}).get(j) for j in range(ends.size)]
            pools = [components[:, : ends[-1]].copy(), groups, whole, offsets, slopes, variances]
            state = {"origin": int(self.origins[row]), "pools": pools, "issued": self.members.get(row, {})}
            states.append(state if offsets.max() > -math.inf else None)
        return states

    @classmethod
    def of(cls, states: Sequence[State | None], device: Device) -> "Issued":
        """The inverse of `states`, of which one at least is not None."""
        saved = {row: state for row, state in enumerate(states) if state}
        width = max(max(state["pools"][1].size, 1) for state in saved.values())
        _, _, _, offsets, _, variances = next(iter(saved.values()))["pools"]
        shape = len(states), offsets.size
        host = Pools(
            np.zeros((len(states), COMPONENT_ROWS, width)),
            np.zeros(shape, np.int64),
            np.full(shape, -math.inf),
            np.zeros(shape),
            np.zeros((len(states), variances.size)),
        )
        issued = cls(host, np.zeros(len(states), np.int64))
        for row, state in saved.items():
            components, groups, whole, host.offsets[row], host.slopes[row], host.variances[row] = state["pools"]
            host.components[row, :, : groups.size] = components
            host.ends[row] = groups.searchsorted(np.arange(offsets.size), side="right")
            issued.origins[row], issued.members[row] = state["origin"], state["issued"]
            if any(whole):
                issued.whole[row] = {j: density for j, density in enumerate(whole) if density}
        issued.pools = Pools(*map(device.upload, host))
        return issued
