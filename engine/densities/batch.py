"""A density for each target, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.layouts.batch import FIRST_QUANTILE
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

_NOTHING: Floats = np.empty(0)
_NO_LEVELS: Floats = np.empty((0, 0))


class Densities:
    """`components` (targets, 5, width) and `counts` (targets,) follow `layouts.batch`, on `device`.

    Once they are filled they never change, as a forecast keeps them until its outcome. `regional` holds, by row, any
    density whose weights differ by region. The arrays have only its components, so the host works out such rows.
    """

    __slots__ = ("_host", "_objects", "components", "counts", "device", "regional")

    def __init__(self, components: DeviceArray, counts: DeviceArray, device: Device = CPU) -> None:
        self.components = components
        self.counts = counts
        self.device = device
        self.regional: dict[int, Density] = {}
        self._host: Sequence[Any] | None = (components, counts) if device is CPU else None
        self._objects: Sequence[Density | None] | None = None

    @classmethod
    def empty(cls, targets: int, width: int, device: Device = CPU) -> "Densities":
        """For a kernel to fill."""
        return cls(device.empty((targets, COMPONENT_ROWS, width)), device.empty(targets, np.int64), device)

    @classmethod
    def of(cls, densities: Sequence[Density | None]) -> "Densities":
        """On the host. None is no forecast."""
        sizes = [0 if density is None else density.components.shape[1] for density in densities]
        batch = cls(np.empty((len(sizes), COMPONENT_ROWS, max(1, *sizes))), np.array(sizes, np.int64))
        for row, density in enumerate(densities):
            if density is not None:
                batch.components[row, :, : sizes[row]] = density.components
                if density.region_weights.size:
                    batch.regional[row] = density
        batch._objects = densities
        return batch

    def __len__(self) -> int:
        return int(self.counts.shape[0])

    @property
    def width(self) -> int:
        return int(self.components.shape[2])

    @property
    def present(self) -> Bools:
        """(targets,) on the host: which have a forecast. On a GPU this waits, as does reading a `Density`."""
        present: Bools = self.on_host()[1] > 0
        return present

    def objects(self) -> Sequence[Density | None]:
        """Each target's density, or None."""
        if self._objects is None:
            components, counts = self.on_host()
            self._objects = [
                Density(components[row, :, :count].copy()) if count else None
                for row, count in enumerate(counts.tolist())
            ]
        return self._objects

    def on_host(self) -> Sequence[Any]:
        """`components` and `counts`, for reading only."""
        if self._host is None:
            self._host = self.device.fetch([self.components, self.counts])
        return self._host

    def to(self, device: Device) -> "Densities":
        if device is self.device:
            return self
        components, counts = host = self.on_host()
        if device is not CPU:
            components, counts = device.empty(components.shape), device.empty(counts.shape, np.int64)
            device.write(components, host[0])
            device.write(counts, host[1])
        moved = Densities(components, counts, device)
        moved.regional, moved._host, moved._objects = self.regional, host, self._objects
        return moved

    def evaluate(
        self, levels: Floats = _NOTHING, own_levels: DeviceArray | None = None, outcomes: Floats = _NOTHING
    ) -> DeviceArray:
        """Moments, scores, quantiles and tail means on this device, in the columns of `layouts.batch`.

        Parameters
        ----------
        levels : (common,) on the host
            The levels of quantiles that are the same for all targets.
        own_levels : (targets, own) on this device
            Further levels for each target.
        outcomes : (targets,) on the host
            Where the densities are scored. NaN gives NaN scores.
        """
        own_levels = _NO_LEVELS if own_levels is None else own_levels
        results = self.device.empty((len(self), FIRST_QUANTILE + 2 * (levels.size + own_levels.shape[1])))
        self.device.kernels("evaluation").evaluate(self.components, self.counts, levels, own_levels, outcomes, results)
        for row, density in self.regional.items():
            own = self.device.fetch([own_levels])[0][row] if own_levels.size else _NOTHING
            y = float(outcomes[row]) if outcomes.size else np.nan
            scores = [np.nan] * 3 if np.isnan(y) else [density.logpdf(y), density.crps(y), density.cdf(y)]
            found = density.quantiles_and_tail_means(np.concatenate([levels, own]))
            self.device.write(results[row], np.concatenate([density.moments(), scores, found.ravel()]))
        return results

    def lower_pits(self, levels: DeviceArray, outcomes: Floats) -> DeviceArray:
        """An evaluation in which only PIT counts: whether it is below the rising `levels` (targets, own)."""
        if self.regional:
            return self.evaluate(outcomes=outcomes)
        results = self.device.empty((len(self), FIRST_QUANTILE))
        self.device.kernels("evaluation").lower_pits(self.components, self.counts, levels, outcomes, results)
        return results

    def write_log_densities(self, outcomes: Floats, logs: DeviceArray) -> None:
        """Fills `logs` (targets,) on this device from the host `outcomes`, with NaN where either is missing."""
        self.device.kernels("evaluation").log_densities(self.components, self.counts, outcomes, logs)
        for row, density in self.regional.items():
            if not np.isnan(outcomes[row]):
                self.device.write(logs[row : row + 1], density.logpdf(outcomes[row : row + 1]))
