"""One horizon's filters of the cluster weights, as arrays on the device. `kernels.cpu.cluster_filters` steps them."""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.kernels.layouts.filters import ESS, MAX_COMPONENTS, ORIGIN, Filters, Pools, draw_count


def law_of(settings: ClustersSettings, clusters: int) -> tuple[Floats, int]:
    """The `law` of `layouts.filters`, and the number of rows of the state."""
    differences = settings.link == "clusters" and clusters > 1
    stochastic = settings.incompleteness == "stochastic"
    weight_rows = clusters - differences
    rows = weight_rows + clusters * stochastic + (1 + stochastic if settings.step_spread else 0)
    sds = math.sqrt(settings.weight_step), math.sqrt(settings.incompleteness_step) if stochastic else 0.0
    enough = settings.ess_threshold * draw_count(settings.draws)
    return np.array((weight_rows, *sds, settings.step_spread, settings.reversion, differences, enough)), rows


class WeightFilters(TargetRows):
    """A filter for each target, or with `joint` one for all. `diagnostics` names its columns of `status`."""

    def __init__(self, settings: ClustersSettings, clusters: int, device: Device) -> None:
        (law, rows), draws = law_of(settings, clusters), draw_count(settings.draws)
        self.bootstrap, self.joint, self.targets = settings.filter == "bootstrap", settings.joint, 0
        super().__init__(
            device,
            status=(math.nan, 0.0, draws, 0.0, 1.0),
            weights=np.eye(MAX_COMPONENTS)[0],
            means=np.zeros((MAX_COMPONENTS, rows)),
            covariances=np.zeros((MAX_COMPONENTS, rows, rows)),
            particles=np.zeros((rows + 1, draws if self.bootstrap else 0)),
        )
        self.diagnostics = ("ess", "cv") if self.bootstrap else ("ess", "cv", "components")
        self._kernels, self._law, self._sizes = (
            device.kernels("cluster_filters"),
            device.upload(law),
            (rows, clusters, draws),
        )
        self._work: Any = None

    def add_targets(self, count: int) -> None:
        if new := 1 - self.size if self.joint else count:
            super().add_targets(new)
        self.arrays = Filters(*(getattr(self, name) for name in Filters._fields))
        self.targets, self._work = self.targets + count, None

    def forecast(
        self, pools: Pools, present: DeviceArray, origins: Ints, keys: Ints, tilts: DeviceArray
    ) -> DeviceArray:
        return self._kernels.forecast(self.arrays, self._law, pools, present, origins, keys, tilts, self._workspace())

    def learn(self, pools: Pools, tables: DeviceArray, heard: DeviceArray, origins: Ints, keys: Ints) -> None:
        self._kernels.learn(self.arrays, self._law, pools, tables, heard, origins, keys, self._workspace())

    def _workspace(self) -> Any:
        self._work = self._work or self._kernels.workspace(self.targets, *self._sizes)
        return self._work

    def row_state(self, row: int) -> State:
        own = [array[row] for array in self.arrays]
        origin, has_learnt, *figures = self.device.download(own[0]).tolist()
        state: State = {"origin": None if math.isnan(origin) else int(origin), "has_learnt": bool(has_learnt)}
        state["diagnostics"] = dict(zip(self.diagnostics, figures, strict=False))
        if self.bootstrap:
            particles = self.device.download(own[-1])
            return state | {"posterior": particles[:-1], "log_weights": particles[-1]}
        carry = [self.device.download(array) for array in own[1:-1]]
        return state | {"carry": [array[carry[0] > 0.0] for array in carry]}

    def restore_row(self, row: int, state: State) -> None:
        status = self._initial["status"].copy()
        status[ORIGIN:ESS] = math.nan if state["origin"] is None else state["origin"], state["has_learnt"]
        status[ESS : ESS + len(self.diagnostics)] = [state["diagnostics"][name] for name in self.diagnostics]
        self.device.write(self.arrays.status[row], status)
        if self.bootstrap:
            self.device.write(self.arrays.particles[row], np.vstack((state["posterior"], state["log_weights"])))
        for array, saved in zip(self.arrays[1:], () if self.bootstrap else state["carry"], strict=False):
            padded = np.zeros(array.shape[1:])
            padded[: len(saved)] = saved
            self.device.write(array[row], padded)
        self._work = None
