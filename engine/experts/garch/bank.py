"""One GARCH specification, fitted to every series of a panel."""

import zlib

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.experts.garch.parameters import usual_parameters
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.features.series import Panel
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.kernels.layouts.garch import PHASE, TABLE_ROWS, Params, bounds
from tickcast.engine.models.learner import Learner


class GarchBank(Learner):
    """Column i is the panel's series i. A fit made in `settle` is first used by the next tick's forecast."""

    state_fields = ("size", "ticks")
    device_fields = ("table", "history")

    def __init__(
        self, settings: GarchSettings, panel: Panel, device: Device, counts: Counts, skip_zeros: bool = False
    ) -> None:
        self.settings = settings
        self.panel = panel
        self.device = device
        self.counts = counts
        self.kernels = device.kernels("garch")
        self.limits = bounds(settings.variance, settings.distribution)
        self.params = Params(
            settings.variance == "egarch",
            settings.largest_shock,
            settings.minimum,
            settings.refit_every,
            settings.rescale_decay,
            skip_zeros,
            settings.outlier_starts and settings.distribution == "normal" and settings.variance != "egarch",
        )
        self.size = 0  # columns in use
        self.ticks = 0
        self.due = 0
        self._host_components: Floats | None = None
        self._host_table: Floats | None = None
        self.table: DeviceArray = device.zeros((TABLE_ROWS, 1))
        self.history: DeviceArray = device.zeros((1, settings.window))
        self._allocate_scratch()

    @property
    def capacity(self) -> int:
        return int(self.table.shape[1])

    def update(self, tick: Tick) -> None:
        if len(self.panel.names) > self.size:
            self._admit()
        self.due = self.kernels.advance(self.table, self.history, self.panel.values, self.params)
        self.ticks += 1
        self._host_components = self._host_table = None

    def settle(self) -> None:
        if self.due:
            failed, _ = self.kernels.refit(self.table, self.history, self.limits, self.params, self._work)
            for column in failed.tolist():
                self.counts.add("failed_fit", self.panel.names[column])
            self.due = 0

    def host_components(self) -> Floats:
        """(5, capacity): this tick's one-step forecasts, fetched once for all targets."""
        if self._host_components is None:
            self.kernels.forecast(self.table, self.params, 1, False, -1, False, self._components)
            self._host_components = self.device.download(self._components)
        return self._host_components

    def host_table(self) -> Floats:
        if self._host_table is None:
            self._host_table = self.device.download(self.table)
        return self._host_table

    def parameters(self) -> dict[str, Floats]:
        """Each one's estimates, (size,), as `usual_parameters` gives them."""
        return usual_parameters(self.host_table()[:, : self.size], self.settings)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._allocate_scratch()

    def _admit(self) -> None:
        names, table = self.panel.names, self.device.download(self.table)
        if len(names) > self.capacity:
            # Room to spare, so that series which join one by one do not each copy every history.
            extra = max(len(names) - self.capacity, self.capacity // 16)
            table = np.pad(table, ((0, 0), (0, extra)))
            self.history = self.device.upload(np.pad(self.device.download(self.history), ((0, extra), (0, 0))))
        for column in range(self.size, len(names)):
            # By name, so that a series' forecasts do not depend on which others are there.
            table[PHASE, column] = zlib.crc32(names[column].encode(errors="replace")) % self.params.refit_every
        self.table, self.size = self.device.upload(table), len(names)
        self._allocate_scratch()

    def _allocate_scratch(self) -> None:
        self._work = self.device.zeros(self.kernels.workspace_shape(self.history.shape[1], self.capacity))
        self._components = self.device.zeros((COMPONENT_ROWS, self.capacity))
