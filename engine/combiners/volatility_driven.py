"""A return density whose scale comes from another model's forecast of log variance."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.densities.batch import Densities
from tickcast.engine.kernels.cpu.volatility_driven import CENTRE, GATHERED, LINK_COLUMNS, PARAMETERS
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.models.protocols import CombinerSettings

# Level, slope, drift, tail and skew: where they start (8 degrees of freedom, no skew), and their prior precisions.
_START = np.array((0.0, 1.0, 0.0, -0.7, 0.0))
_PRIOR = np.array((50.0, 25.0, 1000.0, 2.0, 50.0))
_OWN = ("dof", "skew")
_NO_MEANS: Floats = np.empty(0)


class VolatilityDrivenSettings(CombinerSettings):
    inputs: tuple[str, ...] = Field(min_length=1, max_length=1)
    """The one model that forecasts the log variance."""
    discount: float = Field(0.999, ge=0.9, le=1.0)
    """The factor on the likelihood of past outcomes, for each new one."""
    warm_up: int = Field(60, ge=10)
    """How many outcomes set the starting scale, before the first forecast."""


class _Shapes(TargetRows):
    """One horizon's links, as `kernels.cpu.volatility_driven` describes them. An outcome has so many `terms`."""

    links: DeviceArray
    first: DeviceArray

    def __init__(self, device: Device, warm_up: int, terms: int) -> None:
        super().__init__(device, links=np.pad(_START, (0, LINK_COLUMNS - PARAMETERS)), first=np.zeros((warm_up, 2)))
        self.terms = terms
        self.prior = device.upload(_PRIOR * terms)  # outcomes that overlap repeat the same news

    def states(self) -> list[State]:
        states = []
        for row in super().states():
            link, (centre, unit, gathered) = row["links"], row["links"][CENTRE:].tolist()
            state = {"first": row["first"][: int(gathered)].tolist(), "centre": centre, "unit": unit}
            information = link[PARAMETERS:CENTRE].reshape(PARAMETERS, PARAMETERS)
            states.append(state | {"parameters": link[:PARAMETERS], "information": information})
        return states

    def restore_states(self, states: Sequence[State]) -> None:
        rows = []
        for state in states:
            link, first = np.empty(LINK_COLUMNS), self._initial["first"].copy()
            link[:GATHERED] = *state["parameters"], *state["information"].ravel(), state["centre"], state["unit"]
            link[GATHERED] = gathered = len(state["first"])
            first[:gathered] = np.reshape(state["first"], (gathered, 2))
            rows.append({"links": link, "first": first})
        super().restore_states(rows)


class VolatilityDriven(BatchModel):
    """Its one input forecasts the log of a measure of variance, such as realized variance or a squared range.

    Its memo is that forecast (targets,), from which it also learns while it has no forecast of its own.
    """

    Settings = VolatilityDrivenSettings

    def __init__(self, settings: VolatilityDrivenSettings, context: BatchContext) -> None:
        super().__init__(settings, context)
        self.discount, self.kernels = settings.discount, self.device.kernels("volatility_driven")
        self.shapes = {
            horizon: _Shapes(self.device, settings.warm_up, horizon if context.config.cumulative else 1)
            for horizon in context.config.horizons
        }
        self._columns: dict[tuple[str, ...], tuple[tuple[str, ...], DeviceArray]] = {}  # by the input's names

    def add_targets(self, count: int) -> None:
        super().add_targets(count)
        for shapes in self.shapes.values():
            shapes.add_targets(count)

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        device, shapes, figures = self.device, self.shapes[horizon], inputs[0].diagnostics
        source, means = inputs[0].densities.to(device), _NO_MEANS
        if source.regional:
            means = np.full(self.size, math.nan)
            means[list(source.regional)] = [density.mean for density in source.regional.values()]
        if figures.names not in self._columns:
            kept = [column for column, name in enumerate(figures.names) if name not in _OWN]
            names = *(figures.names[column] for column in kept), *_OWN
            self._columns[figures.names] = names, device.upload(np.array(kept, np.int64))
        names, columns = self._columns[figures.names]
        inherited = figures.values if figures.device is device else device.upload(figures.on_host())
        components, counts, values, log_variances = self.kernels.forecast(
            shapes.links, source.components, source.counts, means, shapes.terms, inherited, columns
        )
        return Predictions(Densities(components, counts, device), Diagnostics(names, values, device), log_variances)

    def learn(self, horizon: int, memo: DeviceArray, outcomes: Floats) -> None:
        shapes = self.shapes[horizon]
        self.kernels.learn(shapes.links, shapes.first, shapes.prior, self.discount, memo, outcomes)

    def memo_states(self, memo: DeviceArray) -> list[State | None]:
        return [None if math.isnan(own) else {"log_variance": own} for own in self.device.download(memo).tolist()]

    def restore_memo(self, states: Sequence[State | None]) -> DeviceArray:
        return self.device.upload(np.array([state["log_variance"] if state else math.nan for state in states]))

    def states(self) -> list[State]:
        each = {horizon: shapes.states() for horizon, shapes in self.shapes.items()}
        return [{"shapes": {horizon: own[row] for horizon, own in each.items()}} for row in range(self.size)]

    def restore_states(self, states: Sequence[State]) -> None:
        for horizon, shapes in self.shapes.items():
            shapes.restore_states([state["shapes"][horizon] for state in states])
