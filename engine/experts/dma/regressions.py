"""Every target's regressions at every horizon: their inputs on the host, and their banks on the device."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.experts.dma.bank import KalmanBanks
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.features.series import Feature
from tickcast.engine.kernels.cpu.dma_inputs import prepare
from tickcast.engine.kernels.layouts.dma import Summaries
from tickcast.engine.models.context import BatchContext


class Regressions(TargetRows):
    """After `update`, `summaries` holds this tick's. `kernels.cpu.dma_inputs` describes the rows."""

    moments: Floats
    latest: Floats
    origins: Floats
    counts: Ints
    summaries: Summaries

    def __init__(self, settings: DmaSettings, context: BatchContext) -> None:
        names, horizons = [settings.series, *settings.fixed, *settings.optional], context.config.horizons
        k, cumulative = len(names), context.config.cumulative
        super().__init__(
            CPU,
            moments=np.zeros((k, 3)),
            latest=np.eye(k)[0],
            origins=np.zeros((horizons[-1], k + 3)),
            counts=np.zeros(1 + len(horizons), np.int64),
        )
        # A sum over h ticks is modelled as their mean, which has the units of one tick.
        names += [f"{settings.series} | mean({horizon})" if cumulative else settings.series for horizon in horizons]
        self._context, self._expressions = context, names
        self._features: list[Feature] = []  # by target, and then by expression
        self.banks = KalmanBanks(settings, horizons, context.device)
        self._rules = np.array(horizons), cumulative, settings.standardise, settings.warm_up, settings.outliers or 0.0
        self._mixture = context.device.kernels("mixture")
        self._averaged: tuple[DeviceArray, DeviceArray] | None = None

    def add_targets(self, count: int) -> None:
        for target in self._context.targets[self.size : self.size + count]:
            self._features += [self._context.features.of_target(target, name) for name in self._expressions]
        super().add_targets(count)
        self.banks.add_targets(count)

    def update(self) -> None:
        values = np.array([feature.value for feature in self._features]).reshape(self.size, -1).T.copy()
        inputs = prepare(values, *self._rules, self.moments, self.latest, self.origins, self.counts)
        self.summaries, self._averaged = self.banks.step(*inputs), None

    def averaged(self) -> tuple[DeviceArray, DeviceArray]:
        """Every bank's mixture of its models, reduced: the components and their counts."""
        if self._averaged is None:
            self._averaged = self._mixture.reduce_rows(self.banks.filters.components)[::2]
        return self._averaged

    def row_state(self, row: int) -> State:
        series, *regressors = (
            {"count": int(count), "mean": mean, "squares": squares}
            for count, mean, squares in self.moments[row].tolist()
        )
        (steps, *seen), ring = self.counts[row].tolist(), self.origins[row]
        origins = ring[np.arange(max(steps - len(ring), 0), steps) % len(ring)]
        return {
            "outcome_moments": series,
            "regressor_moments": regressors,
            "regressors": self.latest[row].tolist(),
            "origins": [[origin[:-3], *origin[-3 : None if origin[-1] else -1].tolist()] for origin in origins],
            "banks": {
                horizon: {"steps": steps, "seen": count, **self.banks.state(row, horizon)}
                for horizon, count in zip(self.banks.horizons, seen, strict=True)
            },
        }

    def restore_row(self, row: int, state: State) -> None:
        moments = state["outcome_moments"], *state["regressor_moments"]
        self.moments[row] = [(own["count"], own["mean"], own["squares"]) for own in moments]
        self.latest[row], banks = state["regressors"], [state["banks"][horizon] for horizon in self.banks.horizons]
        self.counts[row] = banks[0]["steps"], *(bank["seen"] for bank in banks)
        for step, (regressors, centre, scale, *held) in enumerate(state["origins"], -len(state["origins"])):
            self.origins[row, (self.counts[row, 0] + step) % self.origins.shape[1]] = (
                *regressors,
                centre,
                scale,
                any(held),
            )
        for horizon, bank in zip(self.banks.horizons, banks, strict=True):
            self.banks.restore(row, horizon, bank)
