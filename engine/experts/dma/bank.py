"""The filters of every model, for each horizon and target, in standardised units."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.experts.dma.migration import from_format_1
from tickcast.engine.experts.dma.model_space import ModelSpace
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.layouts import dma as layout
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, SD, TAIL

_BOUND = 100.0  # times the prior variance
_ARRANGEMENT = 2  # the checkpoint format that brought in this order of the models
_SAVED = ("models", "theta", "gain", "covariance")


class KalmanBanks:
    """`filters` has the banks in the order of `layouts.dma`. Their rings follow each other by target, then horizon."""

    filters: layout.Filters

    def __init__(self, settings: DmaSettings, horizons: Sequence[int], device: Device) -> None:
        self.settings, self.horizons, self.device = settings, list(horizons), device
        self.space = ModelSpace(settings, device)
        self.kernels = device.kernels("dma")
        self.targets = 0
        self.params = layout.Params(
            count=self.space.count,
            alpha=settings.alpha,
            floor=settings.floor / self.space.count,
            tail=1.0 / settings.dof if settings.dof else 0.0,
            forgets=settings.filter != "ssp",
            bound=_BOUND * settings.prior_variance,
            optional=len(settings.optional),
        )

    def add_targets(self, count: int) -> None:
        device, space, before, after = self.device, self.space, self.targets, self.targets + count
        banks, n, rows = len(self.horizons) * after, space.padded, space.rows * LANES
        shapes = (layout.MODEL_ROWS, n), (rows,), (rows,), (space.entries * LANES,)
        issued, components = device.zeros((sum(self.horizons) * after, 2, n)), device.zeros((banks, COMPONENT_ROWS, n))
        grown = layout.Filters._make([*(device.zeros((banks, *shape)) for shape in shapes), issued, components])
        models, forecasts = self._starts()
        for h in range(len(self.horizons)):
            old, new = slice(h * after, h * after + before), slice(h * after + before, (h + 1) * after)
            for name in (*_SAVED, "components") if before else ():
                self._copy(getattr(self.filters, name)[h * before : (h + 1) * before], getattr(grown, name)[old])
            for bank in range(new.start, new.stop):
                device.write(grown.models[bank], models)
                device.write(components[bank], forecasts)
            self.kernels.start(space.blocks, grown.covariance[new], self.settings.prior_variance)
        if before:
            self._copy(self.filters.issued, issued[: self.filters.issued.shape[0]])
        self.filters, self.targets = grown, after

    def _starts(self) -> tuple[Floats, Floats]:
        """A new bank's `models` and `components`."""
        models, grid = np.zeros((layout.MODEL_ROWS, self.space.padded)), np.array(self.settings.grid).T
        models[: len(grid)] = grid[:, self.space.numbers % grid.shape[1]]
        models[[layout.NOISE, layout.ISSUED_NOISE]] = 1.0
        components = np.zeros((COMPONENT_ROWS, self.space.padded))
        components[SD], components[TAIL] = 1.0, self.params.tail
        return models, components

    def _copy(self, source: DeviceArray, destination: DeviceArray) -> None:
        self.device.write(destination, *self.device.fetch([source]))

    def step(self, regressors: Floats, outcomes: Floats) -> layout.Summaries:
        summaries: layout.Summaries = self.kernels.step(
            self.space.blocks, self.filters, self.params, regressors, outcomes
        )
        return summaries

    def arrays(self, target: int, horizon: int) -> dict[str, DeviceArray]:
        """Views of one bank's state."""
        h = self.horizons.index(horizon)
        first = target * sum(self.horizons) + sum(self.horizons[:h])
        own = {name: getattr(self.filters, name)[h * self.targets + target] for name in _SAVED}
        return own | {"issued": self.filters.issued[first : first + horizon]}

    def state(self, target: int, horizon: int) -> State:
        saved = {name: self.device.download(array) for name, array in self.arrays(target, horizon).items()}
        return {"arrangement": _ARRANGEMENT, **saved}

    def restore(self, target: int, horizon: int, state: State) -> None:
        if "arrangement" not in state:
            state = from_format_1(state, self.space)
        for name, array in self.arrays(target, horizon).items():
            self.device.write(array, state[name])
