"""Each risk factor's volatility forecast: from a GARCH bank, and until that has one, from its own squares."""

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.features.series import Panel
from tickcast.engine.kernels.layouts.components import SD, WEIGHT
from tickcast.engine.risk.books.settings import BookSettings

_DECAY = 0.97
_PRIOR_DAYS = 20.0  # what the proxy's volatility counts for at a listing; it fades out by `minimum` returns
_SETTLING = 10  # changes, before which a volatility with no prior is unfit to divide by
_LARGEST_SHOCK = 15.0  # beyond it lie bad prints, and the ends of pegs
_ANY_TICK = Tick(0, 0, {})


class _Bank(GarchBank):
    def adopt(self, other: GarchBank) -> None:
        """The newest series takes on the state of the only one in `other`."""
        self._admit()
        table = self.device.download(self.table)
        table[:, self.size - 1] = other.device.download(other.table)[:, 0]
        self.device.write(self.table, table)
        self.device.write(self.history[self.size - 1], other.device.download(other.history)[0])


class Volatilities(Stateful):
    """`sds` (factors,) holds the forecasts for the next tick, and `counts` how many changes each has seen."""

    state_fields = ("names", "bank", "counts", "squares", "weights", "sds")

    def __init__(self, settings: BookSettings, device: Device) -> None:
        self.minimum = settings.minimum
        self.panel = Panel()
        self.names: list[str] = self.panel.names
        own = GarchSettings(
            variance="gjr", window=settings.window, minimum=settings.minimum, refit_every=settings.refit_every
        )
        self.bank = _Bank(own, self.panel, device, Counts())  # a failed fit falls back on the squares
        self.counts, self.squares, self.weights, self.sds = (np.empty(0) for _ in range(4))

    def add(self, names: list[str]) -> None:
        self.names += names
        for field in ("counts", "squares", "weights", "sds"):
            setattr(self, field, np.pad(getattr(self, field), (0, len(names))))

    def adopt(self, other: "Volatilities") -> None:
        """Adds the one factor of `other`, with all that it has learnt."""
        self.names += other.names
        self.bank.adopt(other.bank)
        for field in ("counts", "squares", "weights", "sds"):
            setattr(self, field, np.append(getattr(self, field), getattr(other, field)))

    def update(self, changes: Floats, priors: Floats) -> Floats:
        """Takes in `changes`, NaN where missing, and returns each over its forecast. `priors` is 0 where none is."""
        self.panel.values = changes
        self.bank.update(_ANY_TICK)
        seen = changes == changes
        moves = np.where(seen, changes, 0.0)
        is_settled = (self.sds > 0.0) & ((self.counts >= _SETTLING) | (priors > 0.0))
        decay = np.where(seen, _DECAY, 1.0)
        self.counts = self.counts + seen
        self.squares, self.weights = decay * self.squares + moves * moves, decay * self.weights + seen
        prior_days = _PRIOR_DAYS * np.maximum(1.0 - self.counts / self.minimum, 0.0) * (priors > 0.0)
        own = np.sqrt((prior_days * priors * priors + self.squares) / np.maximum(prior_days + self.weights, 1.0))
        fitted = self.bank.host_components()[:, : changes.size]
        before, self.sds = self.sds, np.where(fitted[WEIGHT] > 0.0, fitted[SD], own)
        shocks: Floats = moves / np.maximum(np.where(is_settled, before, self.sds), 1e-150)
        return shocks.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK)

    def settle(self) -> None:
        self.bank.settle()

    def restore(self, state: State) -> None:
        super().restore(state)
        self.panel.names = self.names
