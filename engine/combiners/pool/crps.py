"""The linear pool whose weights have the best past CRPS."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.clocks.release.news import weighted_effects
from tickcast.engine.combiners.pool.mixing import linear_pool, shares
from tickcast.engine.combiners.pool.settings import PoolSettings
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, Prediction

_MIN_WEIGHT = 1e-9  # so that an expert with none can still forecast when it is alone
_MIN_RIDGE = 1e-8  # of the mean loss, for experts that are alike


def loss_matrix(densities: Sequence[Density], outcome: float) -> Floats:
    """A (experts, experts) such that the CRPS of the pool with weights w is w'Aw.

    A_ij is the integral of (F_i - H)(F_j - H), where H steps from 0 to 1 at the outcome. The diagonal holds each
    expert's own CRPS, and the rest follows from that of each pair's equal pool, (A_ii + 2 A_ij + A_jj) / 4.
    """
    losses = np.diag([density.crps(outcome) for density in densities])
    for i, j in itertools.combinations(range(len(densities)), 2):
        both = Density.pool([densities[i], densities[j]], [0.5, 0.5]).crps(outcome)
        losses[i, j] = losses[j, i] = 2.0 * both - 0.5 * (losses[i, i] + losses[j, j])
    return losses


class CrpsWeights(Stateful):
    """Minimises w'Sw + r w'w over the simplex, where S adds up the last `window` loss matrices.

    The ridge r pulls toward equal weights, and has the curvature of `prior` mean outcomes for each expert.
    """

    state_fields = ("losses", "seen", "weights")

    def __init__(self, experts: int, window: int, prior: float) -> None:
        self.window, self.prior = window, prior
        self.losses = np.zeros((0, experts, experts))  # a ring, which grows to the window
        self.seen = 0
        self.weights = np.full(experts, 1.0 / experts)

    def add(self, losses: Floats) -> None:
        if self.seen < self.window:
            self.losses = np.append(self.losses, losses[None], axis=0)
        else:
            self.losses[self.seen % self.window] = losses
        self.seen += 1
        total, experts = self.losses.sum(axis=0), len(self.weights)
        total /= np.trace(total) / experts
        curvature = (experts - total.sum() / experts) / (experts - 1) / len(self.losses)
        values, vectors = np.linalg.eigh(total)  # quadrature can leave a value just below zero
        roots = np.sqrt(np.maximum(values, 0.0) + max(self.prior * experts * curvature, _MIN_RIDGE))
        # On the simplex, the minimum of w'Qw is proportional to that of v'Qv - 2 sum(v) over v >= 0.
        found = nnls(roots[:, None] * vectors.T, vectors.sum(axis=0) / roots, maxiter=100 * experts)[0]
        self.weights = np.maximum(found / found.sum(), _MIN_WEIGHT)


class CrpsPool(Combiner):
    """An absent expert is taken to have forecast what the pool did, so that it neither gains nor loses by it."""

    Settings = PoolSettings
    state_fields = ("learners",)

    def __init__(self, settings: PoolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.names = [f"weight/{name}" for name in settings.inputs]
        self.learners = {
            horizon: CrpsWeights(len(self.names), settings.window, settings.prior)
            for horizon in context.config.horizons
        }

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | None:
        densities = [one.density if one else None for one in inputs]
        if not any(densities):
            return None
        weights = shares(self.learners[horizon].weights.tolist(), densities)
        diagnostics = dict(zip(self.names, weights, strict=True))
        if self.context.clock.gives_vintages:
            diagnostics |= weighted_effects(
                zip(weights, (one.diagnostics if one else {} for one in inputs), strict=True)
            )
        memo = {"densities": densities, "weights": weights}
        return Prediction(linear_pool(densities, weights), diagnostics, memo=memo)

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        present = [place for place, density in enumerate(memo["densities"]) if density is not None]
        if len(present) < 2:
            return
        losses = loss_matrix([memo["densities"][place] for place in present], outcome)
        if np.isfinite(losses).all() and np.trace(losses) > 0.0:
            mixes = np.tile(np.array(memo["weights"])[present], (len(self.names), 1))
            mixes[present] = np.eye(len(present))
            self.learners[horizon].add(mixes @ losses @ mixes.T)
