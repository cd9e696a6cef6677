"""A bank's members: sequential k-means puts them into clusters, and each cluster becomes a small mixture."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, SD, WEIGHT
from tickcast.engine.kernels.layouts.filters import CONVERGED, FROZEN, SEEDING, SEQUENTIAL
from tickcast.engine.models.protocols import Members

_RULES = {"sequential": SEQUENTIAL, "frozen": FROZEN, "converged": CONVERGED}


class KMeans(Stateful):
    """One bank's allocation at one horizon. Clusters are numbered by rising feature at the start, and keep that."""

    state_fields = ("seeded",)
    device_fields = ("centroids", "seen", "labels")

    def __init__(self, count: int, settings: ClustersSettings, device: Device) -> None:
        self.count, self.settings, self.device = count, settings, device
        self.centroids = device.zeros((count, 0))
        self.seen = device.zeros(count)
        self.seeded = False
        self.labels = device.zeros(0, np.int64)
        self._own_features = device.zeros((0, 1))
        self._kernels = device.kernels("cluster_members")

    def step(self, members: Members) -> None:
        """Assigns the members to the last centroids, and then moves those."""
        if added := members.components.shape[1] - self.labels.shape[0]:
            self.labels = self.device.upload(np.append(self.device.download(self.labels), np.full(added, -1)))
        components, features = members.components, self._features(members)
        if self.seeded:
            rule, rate = _RULES[self.settings.clustering], self.settings.centroid_rate
            self._move(components, features, rule, 0.0 if rate == "counts" else rate)
        else:
            self._seed(components, features)

    def _features(self, members: Members) -> DeviceArray:
        if members.features is not None:
            return members.features
        if self._own_features.shape[0] != members.components.shape[1]:
            self._own_features = self.device.zeros((members.components.shape[1], 1))
        self._kernels.describe(members.components, self._own_features)
        return self._own_features

    def _seed(self, components: DeviceArray, features: DeviceArray) -> None:
        """Starts from quantiles of the most varied feature. It is done again until every cluster has a member."""
        present = self.device.download(features)[self.device.download(components)[WEIGHT] > 0.0]
        if len(present):
            order = present[:, present.var(axis=0).argmax()].argsort(kind="stable")
            places = (2 * np.arange(self.count) + 1) * len(order) // (2 * self.count)
            self.centroids = self.device.upload(present[order[places]])
            self._move(components, features, SEEDING, 1.0)
            self.seeded = bool(self.device.download(self.seen).all())

    def _move(self, components: DeviceArray, features: DeviceArray, rule: int, rate: float) -> None:
        self._kernels.k_means(components, features, rule, rate, self.centroids, self.seen, self.labels)


class MemberWeights(Stateful):
    """One bank's weights within its clusters, for one target and horizon."""

    device_fields = ("records",)

    def __init__(self, settings: ClustersSettings, device: Device) -> None:
        self.settings, self.device = settings, device
        self.records = device.zeros((2, 0))
        self._weighted = device.zeros((1, COMPONENT_ROWS, 0))
        self._kernels, self._mixture = device.kernels("cluster_members"), device.kernels("mixture")

    def pool(
        self, members: Members, labels: DeviceArray, tilts: DeviceArray, sums: DeviceArray
    ) -> tuple[DeviceArray, ...]:
        """Fills `weigh`'s sums, and gives the reduced components, their clusters and their count, as a batch of one."""
        if members.components.shape[1] != labels.shape[0]:
            raise TickcastError("With joint = true, a bank must have the same members for every target.")
        self._make_room(labels.shape[0])
        tilted = self.settings.link == "members"
        self._kernels.weigh(members.components, labels, self.records, tilts, tilted, self._weighted[0], sums)
        reduced: tuple[DeviceArray, ...] = self._mixture.reduce_rows(self._weighted, None, labels)
        return reduced

    def record(self, issued: Floats, outcome: float) -> None:
        """Scores the members' forecasts `issued` (5, n), from when the bank may have been smaller."""
        self._make_room(self.records.shape[1])
        padded = np.zeros(self._weighted.shape[1:])
        padded[SD] = 1.0
        padded[:, : issued.shape[1]] = issued
        self.device.write(self._weighted[0], padded)
        self._kernels.record(self._weighted[0], outcome, self.settings.discount, self.records)

    def _make_room(self, size: int) -> None:
        if added := size - self.records.shape[1]:
            self.records = self.device.upload(np.pad(self.device.download(self.records), ((0, 0), (0, added))))
        if size != self._weighted.shape[2]:
            self._weighted = self.device.zeros((1, COMPONENT_ROWS, size))
