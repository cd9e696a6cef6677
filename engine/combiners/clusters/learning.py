"""The allocation and the filters, which belong to one target or are shared by all."""

from functools import partial

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.combiners.clusters.filtering import BootstrapFilter, Evidence, Filter
from tickcast.engine.combiners.clusters.m_filter import MFilter
from tickcast.engine.combiners.clusters.members import KMeans
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.models.context import Context
from tickcast.engine.models.learner import Learner
from tickcast.engine.models.protocols import Members


class Learning(Learner):
    """Evidence gathers while the pipeline scores its targets, and the filters take it in before the next forecasts."""

    state_fields = ("tick", "filters", "allocations")

    def __init__(self, settings: ClustersSettings, context: Context) -> None:
        build = MFilter if settings.filter == "m" else BootstrapFilter
        clusters, horizons = len(settings.cluster_names()), context.config.horizons
        self.tick = 0
        self.filters: dict[int, Filter] = {
            horizon: build(settings, clusters, context.device, partial(context.random_key, horizon))
            for horizon in horizons
        }
        self.allocations = {
            f"{name}/{horizon}": KMeans(count, settings, context.device)
            for name, count in settings.clusters.items()
            for horizon in horizons
        }
        self._evidence: dict[tuple[int, int], list[Evidence]] = {}
        self._allocated: set[str] = set()

    def labels(self, bank: str, members: Members) -> DeviceArray:
        """Each member's cluster. The first target to ask in a tick moves the allocation on, for all of them."""
        if bank not in self._allocated:
            self._allocated.add(bank)
            self.allocations[bank].step(members)
        return self.allocations[bank].labels

    def add(self, horizon: int, origin: int, evidence: Evidence) -> None:
        self._evidence.setdefault((horizon, origin), []).append(evidence)

    def update(self, tick: Tick) -> None:
        for horizon, origin in sorted(self._evidence):
            self.filters[horizon].learn(origin, self._evidence.pop((horizon, origin)))
        self._allocated.clear()
        self.tick += 1
