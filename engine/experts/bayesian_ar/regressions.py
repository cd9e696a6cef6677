"""A conjugate Bayesian regression for every series and horizon, from running sums."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.experts.bayesian_ar.panel import WARM_UP, RecentPanel, widened
from tickcast.engine.models.learner import Learner

_PRIOR_PRECISION = 1 / 100
_PRIOR_DOF = 2.0
_MAX_SQUARE = 16.0  # a residual counts for at most four standard deviations in a moving variance
_MIN_VARIANCE = 1e-6  # of the outcome's
_COUNT, _VARIANCE = 6, 7
_FORGETTING = 0.98  # a pair's weight against the next one's, where the variance moves
MOVING_DOF = 6.0  # a moving variance rests on a few recent residuals, so the tails are fat


class Posterior(NamedTuple):
    """Each is (series,), in sds of the outcome from its mean. Where `ready` is False they are finite filler."""

    ready: NDArray[np.bool_]
    mean: Floats
    sd: Floats
    dof: Floats
    intercept: Floats
    slope: Floats
    residual_sd: Floats


class DirectRegressions(Learner):
    """y_t+h = a + b x_t + e for each series x, where y is the same series, or else the one named `outcome`.

    Both are standardised by their past moments. (a, b) ~ N(0, 100 s^2 I), and s^2 is inverse-gamma with 2 degrees of
    freedom and scale 1, so the predictive density is Student-t.

    With a `memory` below 1 the forecast's variance is v = memory v + (1 - memory) min(e^2, 16 v), and each pair counts
    in inverse proportion to the v of its time, and less as it ages, so that wild years do not set the coefficients.
    """

    state_fields = ("sums",)

    def __init__(
        self, data: RecentPanel, horizons: Iterable[int], outcome: str | None = None, memory: float = 1.0
    ) -> None:
        self.data, self.outcome, self.memory = data, outcome, memory
        self.horizons = sorted(set(horizons))
        # Of 1, x, y, xx, xy and yy. A moving variance adds the count of pairs, and v, which is 0 until it starts.
        self.sums: Floats = np.zeros((len(self.horizons), 6 if memory == 1.0 else 8, 0))
        self._posteriors: dict[int, Posterior] = {}

    def update(self, tick: Tick) -> None:
        rows = self.data.rows
        self.sums, self._posteriors = widened(self.sums, rows.shape[1]), {}
        for sums, horizon in zip(self.sums, self.horizons, strict=True):
            if horizon < len(rows):
                x, y = rows[-1 - horizon], self._of_outcome(rows[-1])
                terms = np.where(np.isnan(x + y), 0.0, (np.ones_like(x), x, y, x * x, x * y, y * y))
                if self.memory == 1.0:
                    sums += terms
                else:
                    self._add_weighted(sums, terms)

    def _add_weighted(self, sums: Floats, terms: Floats) -> None:
        data, fit = self.data, self._solve(sums)
        present, x, y = terms[:3]
        scale = self._of_outcome(data.sd)
        moving = (present > 0.0) & (sums[_COUNT] >= WARM_UP) & (data.sd > 0.0) & (scale > 0.0)
        regressor = (x - data.mean) / np.where(moving, data.sd, 1.0)
        error = y - self._of_outcome(data.mean) - scale * (fit.intercept + fit.slope * regressor)
        old = np.where(sums[_VARIANCE] > 0.0, sums[_VARIANCE], (scale * fit.residual_sd) ** 2)
        new = np.maximum(
            old + (1.0 - self.memory) * (np.minimum(error**2, _MAX_SQUARE * old) - old), _MIN_VARIANCE * scale**2
        )
        # The newest pair has a weight of 1, and so the older ones gain as the variance rises.
        sums[:_COUNT] = sums[:_COUNT] * np.where(moving, _FORGETTING * new / np.where(moving, old, 1.0), 1.0) + terms
        sums[_COUNT] += present
        sums[_VARIANCE] = np.where(moving, new, sums[_VARIANCE])

    def posterior(self, horizon: int) -> Posterior:
        if horizon not in self._posteriors:
            self._posteriors[horizon] = self._solve(self.sums[self.horizons.index(horizon)])
        return self._posteriors[horizon]

    def _of_outcome(self, by_series: Floats) -> Floats:
        if self.outcome is None:
            return by_series
        names = self.data.panel.names
        return np.full_like(by_series, by_series[names.index(self.outcome)] if self.outcome in names else np.nan)

    def _solve(self, sums: Floats) -> Posterior:
        data = self.data
        count = sums[0 if self.memory == 1.0 else _COUNT]
        fitted = (count >= WARM_UP) & (data.sd > 0.0) & (self._of_outcome(data.sd) > 0.0)
        ready = fitted & ~np.isnan(data.rows[-1])
        n, x, y, xx, xy, yy = np.where(fitted, sums[:_COUNT], 0.0)
        mx, my = np.where(fitted, (data.mean, self._of_outcome(data.mean)), 0.0)
        sx, sy = np.where(fitted, (data.sd, self._of_outcome(data.sd)), 1.0)
        xx, yy = (xx - mx * (2.0 * x - n * mx)) / sx**2, (yy - my * (2.0 * y - n * my)) / sy**2
        xy = (xy - mx * y - my * x + n * mx * my) / (sx * sy)
        x, y, now = (x - n * mx) / sx, (y - n * my) / sy, np.where(ready, (data.rows[-1] - mx) / sx, 0.0)
        first, second = n + _PRIOR_PRECISION, xx + _PRIOR_PRECISION
        determinant = first * second - x * x
        intercept, slope = (second * y - x * xy) / determinant, (first * xy - x * y) / determinant
        dof = _PRIOR_DOF + np.maximum(n, WARM_UP)
        variance = (_PRIOR_DOF + yy - intercept * y - slope * xy) / (dof - 2.0)
        if self.memory < 1.0:
            started = fitted & (sums[_VARIANCE] > 0.0)
            variance, dof = np.where(started, sums[_VARIANCE] / sy**2, variance), np.full(dof.size, MOVING_DOF)
        leverage = (second - 2.0 * now * x + first * now * now) / determinant
        sd = np.sqrt(variance * (1.0 + leverage))
        return Posterior(ready, intercept + slope * now, sd, dof, intercept, slope, np.sqrt(variance))
