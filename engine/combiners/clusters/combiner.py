"""Combines thousands of densities through a few clusters, whose weights and incompleteness are filtered.

    y ~ sum_j z_j g_j(y; s_j),   z = softmax(v),

where g_j is cluster j's pool with each member widened by the variance s_j, and v and log s revert to their start.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.combiners.clusters.learning import Learning
from tickcast.engine.combiners.clusters.members import MemberWeights
from tickcast.engine.combiners.clusters.pools import Issued
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.densities.batch import Densities
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.kernels.layouts.filters import LOWEST_NODE, NODE_STEP, NODES, Pools
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics

_REDUCE_ABOVE = 16  # components
_MOMENTS = ("count", "mean", "squares")
_NONE_WHOLE: Floats = np.empty(0)


class _Memory(TargetRows):
    """One horizon's `tilts` and `past`, as `kernels.cpu.cluster_pools` describes them."""

    tilts: DeviceArray
    past: DeviceArray


class Clusters(BatchModel):
    """All targets step together. Only a bank's members, which are many already, are clustered a target at a time."""

    Settings = ClustersSettings

    def __init__(self, settings: ClustersSettings, context: BatchContext) -> None:
        super().__init__(settings, context)
        self.settings, self.names = settings, settings.cluster_names()
        self.learning = Learning(settings, context)
        self.banks: list[dict[str, MemberWeights]] = []
        self.memories = {
            horizon: _Memory(self.device, tilts=np.zeros(len(self.names)), past=np.zeros(len(_MOMENTS)))
            for horizon in context.config.horizons
        }
        stochastic, widened = settings.incompleteness == "stochastic", settings.incompleteness != "none"
        grid = np.exp(LOWEST_NODE + NODE_STEP * np.arange(NODES)) if stochastic else np.ones(1)
        self._shares = self.device.upload(grid * settings.incompleteness_share * widened)
        self._firsts = [0, *accumulate(settings.clusters.get(name, 1) for name in settings.inputs)]
        self._own = self.learning.filters[context.config.horizons[0]].diagnostics
        groups = ("weight", "size", "incompleteness")[: 2 + widened]
        self._columns = (*self._own, *(f"{group}/{name}" for group in groups for name in self.names))
        self._kernels, self._mixture = self.device.kernels("cluster_pools"), self.device.kernels("mixture")

    def add_targets(self, count: int) -> None:
        super().add_targets(count)
        self.learning.add_targets(count)
        for memory in self.memories.values():
            memory.add_targets(count)
        for _ in range(count):
            self.banks.append({bank: MemberWeights(self.settings, self.device) for bank in self.learning.banks})

    def update(self, tick: Tick) -> None:
        self.learning.update()

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        device, memory, filters = self.device, self.memories[horizon], self.learning.filters[horizon]
        census, narrowest = device.cleared((self.size, len(self.names), 3)), device.cleared(self.size)
        issued = self._gather(horizon, inputs, wanted, census, narrowest)
        issued.keys = self.learning.keys(horizon, issued.origins)
        pools, tilted = tuple(issued.pools), self.settings.link == "members"
        present = self._kernels.link(census, memory.tilts, tilted, memory.past, narrowest, self._shares, wanted, pools)
        masses = filters.forecast(issued.pools, present, issued.origins, issued.keys, memory.tilts)
        figures = device.empty((self.size, len(self._columns)))
        components, counts = self._kernels.mix(pools, masses, census, filters.arrays.status, len(self._own), figures)
        if components.shape[2] > _REDUCE_ABOVE:
            components, _, counts = self._mixture.reduce_rows(components, counts, None, _REDUCE_ABOVE)
        densities, diagnostics = Densities(components, counts, device), Diagnostics(self._columns, figures, device)
        if issued.whole:
            densities = issued.with_whole(densities, diagnostics.on_host()[:, len(self._own) :][:, : len(self.names)])
        return Predictions(densities, diagnostics, issued)

    def learn(self, horizon: int, memo: Issued, outcomes: Floats) -> None:
        past = self.memories[horizon].past
        tables, heard = self._kernels.tabulate(tuple(memo.pools), outcomes, memo.whole_logs(outcomes), past)
        keys = self.learning.keys(horizon, memo.origins) if memo.keys is None else memo.keys
        self.learning.filters[horizon].learn(memo.pools, tables, heard, memo.origins, keys)
        for row, banks in memo.members.items():
            for bank, components in banks.items() if not math.isnan(outcomes[row]) else ():
                self.banks[row][bank].record(components, float(outcomes[row]))

    def _gather(
        self, horizon: int, inputs: Sequence[Predictions], wanted: Bools, census: DeviceArray, narrowest: DeviceArray
    ) -> Issued:
        """This tick's clusters, not yet linked."""
        device, shape, tilts = self.device, (self.size, len(self.names)), self.memories[horizon].tilts
        members: dict[int, dict[str, Floats]] = {}
        banks = [
            self._pool_bank(horizon, number, source, wanted, census, members) for number, source in enumerate(inputs)
        ]
        width = sum(
            max((own[0].shape[2] for own in bank.values()), default=0) if bank is not None else source.densities.width
            for bank, source in zip(banks, inputs, strict=True)
        )
        pooled, ends = device.cleared((self.size, COMPONENT_ROWS, max(width, 1))), device.cleared(shape, np.int64)
        links = device.empty(shape), device.empty(shape), device.empty((self.size, self._shares.size))
        issued = Issued(Pools(pooled, ends, *links), self.learning.origins(), members=members)
        for first, bank, source in zip(self._firsts, banks, inputs, strict=False):
            densities, sds = source.densities.to(device), _NONE_WHOLE
            if densities.regional:
                sds = np.zeros(self.size)
                for row, density in densities.regional.items():
                    sds[row] = density.sd
                    if bank is None:
                        issued.whole.setdefault(row, {})[first] = density
            cluster, arrays = first if bank is None else -1, (pooled, ends, census)
            self._kernels.add_input(densities.components, densities.counts, sds, cluster, tilts, *arrays, narrowest)
            for row, reduced in (bank or {}).items():
                self._kernels.add_bank(*reduced, first, *(array[row : row + 1] for array in arrays))
        return issued

    def _pool_bank(
        self,
        horizon: int,
        number: int,
        source: Predictions,
        wanted: Bools,
        census: DeviceArray,
        issued: dict[int, dict[str, Floats]],
    ) -> dict[int, tuple[DeviceArray, ...]] | None:
        """By target, an input's members as `reduce_rows` gives them. None if the input is one cluster."""
        name, own = self.settings.inputs[number], slice(*self._firsts[number : number + 2])
        if name not in self.settings.clusters:
            return None
        bank, tilts, reduced = f"{name}/{horizon}", self.memories[horizon].tilts, {}
        for row in wanted.nonzero()[0].tolist():
            if (members := source.members(row)) is not None:
                labels = self.learning.labels(row, bank, members)
                reduced[row] = self.banks[row][bank].pool(members, labels, tilts[row][own], census[row][own])
                if self.settings.within == "likelihood":
                    issued.setdefault(row, {})[bank] = self.device.download(members.components)
            elif source.densities.present[row]:
                where = f"models.{self.context.name}.clusters"
                raise TickcastError(f"{where}: '{name}' is one density, not a bank of them. Take it out of this table.")
        return reduced

    def memo_states(self, memo: Issued) -> list[State | None]:
        return memo.states(self.device)

    def restore_memo(self, states: Sequence[State | None]) -> Issued:
        return Issued.of(states, self.device)

    def states(self) -> list[State]:
        states: list[State] = [
            {"banks": {bank: weights.state() for bank, weights in own.items()}, "outcomes": {}, "tilts": {}}
            for own in self.banks
        ]
        for horizon, memory in self.memories.items():
            for state, own in zip(states, memory.states(), strict=True):
                count, mean, squares = own["past"].tolist()
                state["outcomes"][horizon] = dict(zip(_MOMENTS, (int(count), mean, squares), strict=True))
                state["tilts"][horizon] = own["tilts"]
        return states

    def restore_states(self, states: Sequence[State]) -> None:
        for own, state in zip(self.banks, states, strict=True):
            for bank, weights in own.items():
                weights.restore(state["banks"][bank])
        for h, memory in self.memories.items():
            memory.restore_states(
                [{"tilts": one["tilts"][h], "past": [one["outcomes"][h][name] for name in _MOMENTS]} for one in states]
            )
