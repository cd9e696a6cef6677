"""Each target's own GARCH model, from a bank that models with the same settings share."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.simulation import densities_from_paths
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.panel import PanelGarch
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.experts.returns import require_future_horizons
from tickcast.engine.kernels.cpu.paths import simulate_garch
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.models.protocols import Model


class Garch(BatchModel):
    Settings = GarchSettings

    def __init__(self, settings: GarchSettings, context: BatchContext) -> None:
        super().__init__(settings, context)
        require_future_horizons(context)
        self.paths = settings.paths
        targets, skip_zeros = context.feature(), context.config.skips_zeros
        self.bank = context.shared(
            settings.bank_key(), lambda: GarchBank(settings, targets, self.device, context.counts, skip_zeros)
        )

    @classmethod
    def variant(cls, settings: GarchSettings) -> type[BatchModel | Model]:
        return PanelGarch if settings.series == "panel" else cls

    def parameters(self) -> Diagnostics:
        return Diagnostics.of_columns(**self.bank.parameters())

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        bank, params = self.bank, self.bank.params
        columns = self.device.empty((COMPONENT_ROWS, bank.capacity))
        one_step = Densities.empty(self.size, 1, self.device)
        bank.kernels.forecast(bank.table, params, 1, False, -1, False, columns)
        bank.kernels.as_batch(columns, one_step.components, one_step.counts)
        if horizon == 1:
            return Predictions(one_step)

        def fill(rows: Ints, paths: Floats) -> None:
            models = np.ascontiguousarray(bank.host_table().T[rows])
            keys = self.context.random_keys(rows, [bank.ticks] * rows.size)
            simulate_garch(models, params.exponential, params.largest_shock, horizon, keys, paths)

        return Predictions(densities_from_paths(fill, self.paths, one_step, horizon, self.context.config.cumulative))
