"""Linear pools: equal weights, BMA, DMA weights, and the weights with the best past log score."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.release.news import weighted_effects
from tickcast.engine.combiners.pool.mixing import REDUCE_ABOVE, linear_pool
from tickcast.engine.combiners.pool.settings import PoolSettings
from tickcast.engine.combiners.pool.weights import OptimalWeights, Probabilities
from tickcast.engine.densities.batch import Densities
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.models.protocols import Model


class Pool(BatchModel):
    """Its memo is its inputs' densities."""

    Settings = PoolSettings

    def __init__(self, settings: PoolSettings, context: BatchContext) -> None:
        super().__init__(settings, context, context.device.serving("linear_pools"))
        self.kernels = self.device.kernels("linear_pools")
        self.learns = settings.method != "equal"
        self.width_factor = settings.width_factor if settings.width == "members" else None
        self.names = tuple(f"weight/{name}" for name in settings.inputs)
        prior = [settings.weights.get(name, 1.0) for name in settings.inputs]
        self.learners = {
            horizon: OptimalWeights(self.device, len(self.names), settings.window, settings.prior)
            if settings.method == "optimal"
            else Probabilities(self.device, prior, settings.alpha if settings.method == "dma" else 1.0)
            for horizon in context.config.horizons
        }

    @classmethod
    def variant(cls, settings: PoolSettings) -> type[BatchModel | Model]:
        if settings.method != "crps":
            return cls
        from tickcast.engine.combiners.pool.crps import CrpsPool  # late, as it loads SciPy's optimisers

        return CrpsPool

    def add_targets(self, count: int) -> None:
        super().add_targets(count)
        for learner in self.learners.values():
            learner.add_targets(count)

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        device, learner, shape = self.device, self.learners[horizon], (self.size, len(inputs))
        each = [source.densities.to(device) for source in inputs]
        pool = Densities.empty(self.size, sum(densities.width for densities in each), device)
        sizes, shares = device.empty(shape, np.int64), device.empty(shape)
        for expert, densities in enumerate(each):
            self.kernels.append(densities.components, densities.counts, expert, pool.components, sizes)
        self.kernels.weigh(learner.weights, learner.in_logs, sizes, pool.components, pool.counts, shares)
        diagnostics = Diagnostics(self.names, shares, device)
        if pool.width > REDUCE_ABOVE:
            reduce_rows = device.kernels("mixture").reduce_rows
            components, _, counts = reduce_rows(pool.components, pool.counts, None, REDUCE_ABOVE, sizes)
            pool = Densities(components, counts, device)
        if any(densities.regional for densities in each):
            pool = _finished_on_host(pool, each, diagnostics.on_host())
        if self.width_factor:
            pool = _narrowed(pool, each, diagnostics.on_host(), self.width_factor)
        if self.context.clock.gives_vintages:
            diagnostics = _with_effects(diagnostics, inputs)
        return Predictions(pool, diagnostics, each if self.learns else None)

    def learn(self, horizon: int, memo: Sequence[Densities], outcomes: Floats) -> None:
        logs = self.device.empty((len(memo), outcomes.size))
        for expert, densities in enumerate(memo):
            densities.write_log_densities(outcomes, logs[expert])
        self.learners[horizon].add(logs)

    def memo_states(self, memo: Sequence[Densities]) -> list[State | None]:
        rows = zip(*(densities.objects() for densities in memo), strict=True)
        return [{"densities": list(row)} if any(row) else None for row in rows]

    def restore_memo(self, states: Sequence[State | None]) -> list[Densities]:
        return [
            Densities.of([state["densities"][expert] if state else None for state in states]).to(self.device)
            for expert in range(len(self.names))
        ]

    def states(self) -> list[State]:
        each = {horizon: learner.states() for horizon, learner in self.learners.items()}
        return [{"learners": {horizon: own[row] for horizon, own in each.items()}} for row in range(self.size)]

    def restore_states(self, states: Sequence[State]) -> None:
        for horizon, learner in self.learners.items():
            learner.restore_states([state["learners"][horizon] for state in states])


def _narrowed(pool: Densities, inputs: Sequence[Densities], shares: Floats, factor: float) -> Densities:
    """A mixture of calibrated densities is too wide, as it adds their disagreement to errors that already hold it."""
    finished = list(pool.objects())
    for row, mixture in enumerate(finished):
        if mixture is not None:
            members = zip(shares[row].tolist(), (densities.objects()[row] for densities in inputs), strict=True)
            mean, sd = mixture.moments()
            ratio = factor * sum(share * member.sd for share, member in members if member is not None) / sd
            finished[row] = mixture.rescaled(mean * (1.0 - ratio), ratio)
    return Densities.of(finished)


def _with_effects(weights: Diagnostics, inputs: Sequence[Predictions]) -> Diagnostics:
    """Adds the effect of each series' release on the pool's mean."""
    rows = []
    for row, shares in enumerate(weights.on_host().tolist()):
        members = zip(shares, (source.diagnostics.row(row) for source in inputs), strict=True)
        rows.append(weights.row(row) | weighted_effects(members))
    return Diagnostics.of(rows)


def _finished_on_host(pool: Densities, inputs: Sequence[Densities], shares: Floats) -> Densities:
    """Mixes again the rows that have an input with regions."""
    rows = {row for densities in inputs for row in densities.regional}
    finished = list(pool.objects())
    for row in rows:
        finished[row] = linear_pool([densities.objects()[row] for densities in inputs], shares[row].tolist())
    return Densities.of(finished)
