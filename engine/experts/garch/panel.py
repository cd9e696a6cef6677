"""The GARCH forecasts of every series but the target, as members for a combiner to weigh."""

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.experts.returns import require_future_horizons
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Members, Prediction


class PanelGarch(Expert):
    """One target's view of a shared bank. Its own density is the members' equal pool."""

    Settings = GarchSettings

    def __init__(self, settings: GarchSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_future_horizons(context)
        self.rescale = settings.rescale
        panel = context.features.everything()
        self.bank = context.shared(settings.bank_key(), lambda: GarchBank(settings, panel, self.device, context.counts))
        self.mixture = self.device.kernels("mixture")
        self._column = -1  # the target's, once it has one
        self._members: dict[int, DeviceArray] = {}  # by horizon

    def predict(self, horizon: int) -> Prediction | None:
        bank, cumulative = self.bank, self.context.config.cumulative
        if self._column < 0 and self.context.target in bank.panel.names:
            self._column = bank.panel.names.index(self.context.target)
        if horizon not in self._members or self._members[horizon].shape[1] != bank.capacity:
            self._members[horizon] = self.device.zeros((COMPONENT_ROWS, bank.capacity))
            self._work = self.mixture.workspace(bank.capacity)
        members = self._members[horizon]
        bank.kernels.forecast(bank.table, bank.params, horizon, cumulative, self._column, self.rescale, members)
        pool, _ = self.mixture.reduce(members, None, self._work)
        if not pool.size:
            return None
        count = float(pool[WEIGHT].sum())
        pool[WEIGHT] /= count
        return Prediction(Density(pool), {"members": count}, Members(members))
