"""The residual bootstrap of Aastveit, Foroni and Ravazzolo (2014), section 3.1."""

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.midas.estimates import Estimate
from tickcast.engine.experts.midas.sample import Sample
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.regression import running_sds, simulate

_PERFECT_FIT = 1e-16  # of the target's variance
_MIN_LEFT = 0.25


def draw_outcomes(sample: Sample, estimate: Estimate, replications: int, memory: float, key: int) -> Floats | None:
    """At least `replications` draws in the target's units: a refitted model's forecast, plus a shock.

    Residuals are divided by their running sd, drawn, and multiplied by the sd of the row that they land in; a `memory`
    of 1 keeps that constant. None if the fit is perfect, which leaves nothing to draw.
    """
    weights, used = sample.weights, sample.weights > 0.0
    # The share of a shock's variance that the fit leaves in its residual: 1 - unknowns / n for equal weights.
    left = np.maximum(1.0 - estimate.unknowns * (2.0 * weights - (weights**2).sum()), _MIN_LEFT)
    residuals = (sample.y - estimate.fitted[:-1]) / np.sqrt(left)
    variance = float((residuals[used] ** 2).mean())
    if not variance > _PERFECT_FIT:
        return None
    # An outlier's row is left out here too, so that a disaster widens forecasts only while it is among the regressors.
    sds = running_sds(residuals[used], variance, memory)[np.append(0, used.cumsum())]
    shocks = (residuals / sds[:-1])[used]
    shocks -= shocks.mean()
    count, own = -(-replications // LANES) * LANES, estimate.slopes.size
    lags = np.ascontiguousarray(sample.own[:own, :-1])
    rest = estimate.fitted[:-1] - (estimate.slopes[:, None] * lags).sum(axis=0)
    # An explosive recursion would swamp the sample, so such a model is simulated on its lags as observed.
    parents = sample.parents[:own] if _is_stable(estimate.slopes) else np.full(lags.shape, -1)
    products = simulate(
        key, count, rest, sds, shocks, lags, parents.copy(), estimate.slopes, weights, estimate.regressors
    )
    # Replications are independent, so giving each shock its exact share of them only removes noise.
    spread_evenly = np.sort(shocks)[(2 * np.arange(count) + 1) * shocks.size // (2 * count)]
    draws: Floats = estimate.forecasts(products) + sds[-1] * spread_evenly
    return sample.centre + sample.scale * draws


def _is_stable(slopes: Floats) -> bool:
    return bool(abs(slopes).sum() <= 1.0 or abs(np.roots(np.append(1.0, -slopes))).max() <= 1.0)
