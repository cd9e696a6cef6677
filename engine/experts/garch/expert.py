"""One target's view of a shared bank."""

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.simulation import density_from_paths
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.experts.returns import require_future_horizons
from tickcast.engine.kernels.cpu.paths import garch_paths
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT
from tickcast.engine.kernels.layouts.garch import SCALE
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Members, Prediction


class Garch(Expert):
    Settings = GarchSettings

    def __init__(self, settings: GarchSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_future_horizons(context)
        self.settings = settings
        self.of_panel = settings.series == "panel"
        panel = context.features.everything() if self.of_panel else context.features.targets
        self.bank = context.shared(settings.bank_key(), lambda: GarchBank(settings, panel, self.device, context.counts))
        self.mixture = self.device.kernels("mixture")
        self._column = -1  # the target's, once it has one
        self._members: dict[int, DeviceArray] = {}  # by horizon

    def predict(self, horizon: int) -> Prediction | None:
        if self._column < 0 and self.context.target in self.bank.panel.names:
            self._column = self.bank.panel.names.index(self.context.target)
        return self._predict_panel(horizon) if self.of_panel else self._predict_target(horizon)

    def _predict_target(self, horizon: int) -> Prediction | None:
        bank, column = self.bank, self._column
        components = bank.host_components()
        if not components[WEIGHT, column]:
            return None
        one_step = Density(components[:, column : column + 1].copy())
        if horizon == 1:
            return Prediction(one_step)
        model, params, key = bank.host_table()[:, column].copy(), bank.params, self.context.random_key(bank.ticks)
        paths = garch_paths(model, params.exponential, params.largest_shock, horizon, self.settings.paths, key)
        return Prediction(density_from_paths(model[SCALE] * paths, one_step, horizon, self.context.config.cumulative))

    def _predict_panel(self, horizon: int) -> Prediction | None:
        bank, config = self.bank, self.context.config
        if horizon not in self._members or self._members[horizon].shape[1] != bank.capacity:
            self._members[horizon] = self.device.zeros((COMPONENT_ROWS, bank.capacity))
            self._work = self.mixture.workspace(bank.capacity)
        members, rescale = self._members[horizon], self.settings.rescale
        bank.kernels.forecast(bank.table, bank.params, horizon, config.cumulative, self._column, rescale, members)
        pool, _ = self.mixture.reduce(members, None, self._work)
        if not pool.size:
            return None
        count = float(pool[WEIGHT].sum())
        pool[WEIGHT] /= count
        return Prediction(Density(pool), {"members": count}, Members(members))
