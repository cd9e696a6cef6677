"""The allocations and the filters, of which each target has its own, or all share one."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Ints
from tickcast.engine.base.stateful import State
from tickcast.engine.combiners.clusters.filtering import WeightFilters
from tickcast.engine.combiners.clusters.members import KMeans
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.models.context import BatchContext, Context
from tickcast.engine.models.protocols import Members
from tickcast.engine.models.row_learner import RowLearner


class Learning:
    """A row is a target, or with `joint` all of them. It counts ticks from when it joined, and has its own draws."""

    def __init__(self, settings: ClustersSettings, context: BatchContext) -> None:
        self.settings, self.context, self.targets = settings, context, 0
        clusters, horizons = len(settings.cluster_names()), context.config.horizons
        self.filters = {horizon: WeightFilters(settings, clusters, context.device) for horizon in horizons}
        self.banks = {f"{name}/{horizon}": count for name, count in settings.clusters.items() for horizon in horizons}
        self.ticks: Ints = np.zeros(0, np.int64)
        self.allocations: list[dict[str, KMeans]] = []
        self._contexts: list[Context] = []
        self._allocated: set[tuple[int, str]] = set()

    def add_targets(self, count: int) -> None:
        context, joint = self.context, self.settings.joint
        self.targets += count
        for target in context.targets[len(self._contexts) : 1 if joint else self.targets]:
            key = f"clusters/{context.name}" if joint else f"clusters/{context.name}/{target}"
            context.learners[key] = RowLearner(self, len(self._contexts))
            self._contexts.append(context.of(target))
            self.allocations.append({bank: KMeans(k, self.settings, context.device) for bank, k in self.banks.items()})
        self.ticks = np.pad(self.ticks, (0, len(self._contexts) - self.ticks.size))
        for filters in self.filters.values():
            filters.add_targets(count)

    def update(self) -> None:
        self.ticks = self.ticks + 1  # a new array, as memos keep the old one
        self._allocated.clear()

    def origins(self) -> Ints:
        """(targets,): this tick's number."""
        return self.ticks.repeat(self.targets) if self.settings.joint else self.ticks

    def keys(self, horizon: int, origins: Ints) -> Ints:
        """(targets,): of the draws for the forecasts issued at `origins`."""
        if self.settings.joint:
            return np.full(origins.size, self._contexts[0].random_key(horizon, origins.max()))
        pairs = zip(self._contexts, origins.tolist(), strict=False)
        return np.array([context.random_key(horizon, origin) for context, origin in pairs], np.int64)

    def labels(self, target: int, bank: str, members: Members) -> DeviceArray:
        """Each member's cluster. The first target to ask in a tick moves a joint allocation on, for all of them."""
        row = 0 if self.settings.joint else target
        if (row, bank) not in self._allocated:
            self._allocated.add((row, bank))
            self.allocations[row][bank].step(members)
        return self.allocations[row][bank].labels

    def row_state(self, row: int) -> State:
        return {
            "tick": int(self.ticks[row]),
            "filters": {horizon: filters.row_state(row) for horizon, filters in self.filters.items()},
            "allocations": {bank: allocation.state() for bank, allocation in self.allocations[row].items()},
        }

    def restore_row(self, row: int, state: State) -> None:
        self.ticks[row] = state["tick"]
        for horizon, filters in self.filters.items():
            filters.restore_row(row, state["filters"][horizon])
        for bank, allocation in self.allocations[row].items():
            allocation.restore(state["allocations"][bank])
