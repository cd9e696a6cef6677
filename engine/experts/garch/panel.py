"""The GARCH forecasts of every series but the target, as members for a combiner to weigh."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Bools
from tickcast.engine.densities.batch import Densities
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.experts.returns import require_future_horizons
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics


class PanelGarch(BatchModel):
    """Each target's view of a shared bank. Its own density is the members' equal pool."""

    Settings = GarchSettings

    def __init__(self, settings: GarchSettings, context: BatchContext) -> None:
        super().__init__(settings, context)
        require_future_horizons(context)
        self.rescale = settings.rescale
        panel = context.features.everything()
        self.bank = context.shared(settings.bank_key(), lambda: GarchBank(settings, panel, self.device, context.counts))
        self.mixture = self.device.kernels("mixture")
        self._columns: dict[str, int] = {}  # of each series in the bank

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        bank, device, names = self.bank, self.device, self.bank.panel.names
        if len(self._columns) < len(names):
            self._columns = {name: column for column, name in enumerate(names)}
        members, sizes = device.empty((self.size, COMPONENT_ROWS, bank.capacity)), device.empty((self.size, 1))
        for row, target in enumerate(self.context.targets):
            asked = horizon, self.context.config.cumulative, self._columns.get(target, -1), self.rescale
            bank.kernels.forecast(bank.table, bank.params, *asked, members[row])
        pools, _, counts = self.mixture.reduce_rows(members)
        self.mixture.normalise(pools, counts, sizes)
        return Predictions(Densities(pools, counts, device), Diagnostics(("members",), sizes, device), bank=members)

    def parameters(self) -> Diagnostics:
        """The medians over the panel's series."""
        fitted = {name: values[~np.isnan(values)] for name, values in self.bank.parameters().items()}
        medians = {f"median_{name}": np.median(own) if own.size else np.nan for name, own in fitted.items()}
        return Diagnostics.of_columns(**{name: np.full(self.size, median) for name, median in medians.items()})
