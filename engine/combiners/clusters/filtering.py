"""What the two filters share: the state's law of motion, and weighted draws from its predictive distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.kernels.layouts.filters import draw_count, work_rows

_STEP_PERSISTENCE = 0.999  # learnt step variances move a little, so that draws of them never collapse to one value


class Evidence(NamedTuple):
    """One target's outcome, as `kernels.cpu.cluster_link` takes it."""

    offsets: Floats
    slopes: Floats
    table: Floats


class Dynamics:
    """x' = decay x + Normal noise, for the rows of `layouts.filters`.

    The state is in units of its step, and the link scales it. So the law stays linear where the steps are learnt.
    """

    def __init__(self, settings: ClustersSettings, clusters: int) -> None:
        differences = settings.link == "clusters" and clusters > 1
        stochastic = settings.incompleteness == "stochastic"
        weight_rows = clusters - differences
        self._moving = weight_rows + clusters * stochastic
        self.rows = self._moving + (1 + stochastic if settings.step_spread else 0)
        level_sd = math.sqrt(settings.incompleteness_step) if stochastic else 0.0
        self.link = np.array((weight_rows, math.sqrt(settings.weight_step), level_sd, settings.step_spread))
        self._reversion = settings.reversion
        self._step = np.eye(self.rows)
        self._step[:weight_rows, :weight_rows] += differences  # each difference holds the last cluster's step too

    def over(self, ticks: int, from_start: bool) -> tuple[Floats, Floats]:
        """The decay (rows,) and the noise's covariance. The start is at zero, with the steps' whole prior to come."""
        squared = self._reversion**2
        decay, variance = np.full(self.rows, self._reversion**ticks), np.empty(self.rows)
        variance[:] = ticks if squared == 1.0 else (1.0 - squared**ticks) / (1.0 - squared)
        decay[self._moving :] = _STEP_PERSISTENCE**ticks
        variance[self._moving :] = 1.0 if from_start else 1.0 - _STEP_PERSISTENCE ** (2 * ticks)
        return decay, self._step * variance


class Filter(Stateful, ABC):
    """Holds the posterior of the state behind the forecast issued at tick `origin`, the last whose outcome is in.

    A later forecast's state is as many steps on as it was issued later, whatever the horizon or the missing outcomes.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("origin", "has_learnt", "diagnostics")

    def __init__(self, settings: ClustersSettings, clusters: int, device: Device, key: Callable[[int], int]) -> None:
        self.device, self.key = device, key
        self.dynamics = Dynamics(settings, clusters)
        self.count = draw_count(settings.draws)
        self.enough = settings.ess_threshold * self.count
        self.origin: int | None = None
        self.has_learnt = False
        self.diagnostics = {"ess": float(self.count), "cv": 0.0}
        self.particles, self.links = device.kernels("particles"), device.kernels("cluster_link")
        self.draws = device.zeros((self.dynamics.rows, self.count))
        self.work = device.zeros((work_rows(self.dynamics.rows, clusters), self.count))
        self.log_weights, self.prior_weights, self.weights = (device.zeros(self.count) for _ in range(3))
        self._drawn_for: int | None = None  # saves drawing the same numbers again

    def forecast(self, origin: int, offsets: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The expected weight of each cluster by node of incompleteness (clusters, nodes), and its v, weighted so."""
        self._predict(origin)
        masses, sums = self.links.expect(self.draws, self.dynamics.link, offsets, slopes, self.prior_weights, self.work)
        return masses, sums / np.maximum(masses.sum(axis=1), 1e-300)

    def learn(self, origin: int, evidence: Sequence[Evidence]) -> None:
        """Takes in the outcomes of the forecasts issued at `origin`. Their likelihoods multiply."""
        self._predict(origin)
        first_ess = self.weigh(evidence)
        last_ess = self._correct(self.key(origin), evidence, first_ess)
        self.diagnostics |= {"ess": first_ess, "cv": self.variation(last_ess)}
        self.origin, self.has_learnt, self._drawn_for = max(origin, self.origin or 0), True, None

    def weigh(self, evidence: Sequence[Evidence]) -> float:
        """Multiplies the draws' weights by the likelihood. Returns the effective sample size."""
        for one in evidence:
            self.links.add_log_likelihood(self.draws, self.dynamics.link, *one, self.log_weights, self.work)
        return float(self.particles.normalise(self.log_weights, self.weights))

    def equalise(self) -> None:
        self.particles.fill(np.zeros(1), np.array([self.count]), self.log_weights)

    def variation(self, ess: float) -> float:
        """The coefficient of variation of weights with this effective sample size."""
        return math.sqrt(max(self.count / ess - 1.0, 0.0))

    def _predict(self, origin: int) -> None:
        if self.origin is None:
            self.origin = origin - 1
        if self._drawn_for != origin:
            self._draw_prior(self.key(origin), *self.dynamics.over(max(origin - self.origin, 1), not self.has_learnt))
            self.particles.normalise(self.log_weights, self.prior_weights)
            self._drawn_for = origin

    @abstractmethod
    def _draw_prior(self, key: int, decay: Floats, noise: Floats) -> None:
        """Fills `draws` and `log_weights` from the posterior, moved on."""

    @abstractmethod
    def _correct(self, key: int, evidence: Sequence[Evidence], ess: float) -> float:
        """Makes the posterior from the prior's draws, now weighed. Returns its own draws' effective sample size."""


class BootstrapFilter(Filter):
    """Particles move by the law of motion, and are resampled when too few of them carry the weight."""

    device_fields = ("posterior", "log_weights")

    def __init__(self, settings: ClustersSettings, clusters: int, device: Device, key: Callable[[int], int]) -> None:
        super().__init__(settings, clusters, device, key)
        self.posterior = device.zeros(self.draws.shape)
        self._one_normal = np.array([math.inf]), np.array([self.count])

    def _draw_prior(self, key: int, decay: Floats, noise: Floats) -> None:
        centres, factors = np.zeros((1, decay.size)), np.linalg.cholesky(noise[None])
        self.particles.draw(key, centres, factors, *self._one_normal, decay, self.posterior, self.draws, self.work)

    def _correct(self, key: int, evidence: Sequence[Evidence], ess: float) -> float:
        if ess < self.enough:
            self.particles.resample(key, self.weights, self.draws, self.posterior)
            self.equalise()
        else:
            self.posterior, self.draws = self.draws, self.posterior
        return ess
