"""A bank's members: sequential k-means puts them into clusters, and each cluster becomes a small mixture."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, SD, WEIGHT
from tickcast.engine.models.protocols import Members

_MAX_ROUNDS = 100
_EMPTY_RATE = 0.05  # an empty cluster drifts toward the members' mean, or one outlier could strand it for ever


class KMeans(Stateful):
    """One bank's allocation at one horizon. Clusters are numbered by rising feature at the start, and keep that."""

    state_fields = ("centroids", "seen", "seeded")
    device_fields = ("labels",)

    def __init__(self, count: int, settings: ClustersSettings, device: Device) -> None:
        self.count, self.settings, self.device = count, settings, device
        self.centroids: Floats = np.empty((count, 0))
        self.seen = np.zeros(count)
        self.seeded = False
        self.labels = device.zeros(0, np.int64)
        self._own_features = device.zeros((0, 1))
        self._kernels = device.kernels("cluster_members")

    def step(self, members: Members) -> None:
        """Assigns the members to the last centroids, and then moves those."""
        if added := members.components.shape[1] - self.labels.shape[0]:
            self.labels = self.device.upload(np.append(self.device.download(self.labels), np.full(added, -1)))
        components, features = members.components, self._features(members)
        if not self.seeded:
            self._seed(components, features)
        elif self.settings.clustering == "converged":
            self._converge(components, features)
        else:
            frozen, rate = self.settings.clustering == "frozen", self.settings.centroid_rate
            sums = self._kernels.assign(components, features, self.centroids, frozen, self.labels)
            self.seen += sums[:, 0]
            self._move(sums, sums[:, :1] / np.maximum(self.seen, 1.0)[:, None] if rate == "counts" else rate)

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
            self.centroids = present[order[(2 * np.arange(self.count) + 1) * len(order) // (2 * self.count)]]
            self.seen = self._converge(components, features)
            self.seeded = bool(self.seen.all())

    def _converge(self, components: DeviceArray, features: DeviceArray) -> Floats:
        """Lloyd's rounds, until no member moves. Returns the sizes."""
        sums: Floats = np.empty(0)
        for _ in range(_MAX_ROUNDS):
            before, sums = sums, self._kernels.assign(components, features, self.centroids, False, self.labels)
            if np.array_equal(before, sums):
                break
            self._move(sums, 1.0)
        return sums[:, 0].copy()

    def _move(self, sums: Floats, rate: Floats | float) -> None:
        if not sums[:, 0].all():
            if not sums[:, 0].any():
                return
            empty = sums[:, :1] == 0.0
            sums, rate = np.where(empty, sums.sum(axis=0), sums), np.where(empty, _EMPTY_RATE, rate)
        self.centroids = self.centroids + rate * (sums[:, 1:] / sums[:, :1] - self.centroids)


class MemberWeights(Stateful):
    """One bank's weights within its clusters, for one target and horizon."""

    device_fields = ("records",)

    def __init__(self, settings: ClustersSettings, device: Device) -> None:
        self.settings, self.device = settings, device
        self.records = device.zeros((2, 0))
        self._weighted = device.zeros((COMPONENT_ROWS, 0))
        self._kernels, self._mixture = device.kernels("cluster_members"), device.kernels("mixture")

    def pool(self, members: Members, labels: DeviceArray, tilts: Floats) -> tuple[Floats, Ints, Floats]:
        """The reduced components, whose weights add up to one in each cluster; their clusters; and `weigh`'s sums."""
        if members.components.shape[1] != labels.shape[0]:
            raise TickcastError("With joint = true, a bank must have the same members for every target.")
        self._make_room(labels.shape[0])
        tilted = self.settings.link == "members"
        sums = self._kernels.weigh(members.components, labels, self.records, tilts, tilted, self._weighted)
        if not sums[:, 0].any():
            return np.empty((COMPONENT_ROWS, 0)), np.empty(0, np.int64), sums
        components, groups = self._mixture.reduce(self._weighted, labels, self._workspace)
        components[WEIGHT] /= sums[groups, 1]
        return components, groups, sums

    def record(self, issued: Floats, outcome: float) -> None:
        """Scores the members' forecasts `issued` (5, n), from when the bank may have been smaller."""
        self._make_room(self.records.shape[1])
        padded = np.zeros(self._weighted.shape)
        padded[SD] = 1.0
        padded[:, : issued.shape[1]] = issued
        self.device.write(self._weighted, padded)
        self._kernels.record(self._weighted, outcome, self.settings.discount, self.records)

    def _make_room(self, size: int) -> None:
        if added := size - self.records.shape[1]:
            self.records = self.device.upload(np.pad(self.device.download(self.records), ((0, 0), (0, added))))
        if size != self._weighted.shape[1]:
            self._weighted, self._workspace = self.device.zeros((COMPONENT_ROWS, size)), self._mixture.workspace(size)
