"""The M-Filter: importance sampling afresh at each tick, from a mixture of Student-t that MitISEM fits.

The target is the likelihood times the predictive prior. The posterior goes to the next tick as a Normal mixture, the
carry, which the law of motion maps in closed form.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.combiners.clusters.filtering import Evidence, Filter
from tickcast.engine.combiners.clusters.mixtures import Mixture, log_peak, outer, refreshed
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.kernels.layouts.filters import DOFS, MAX_COMPONENTS

_FIRST_DOF = 3.0
_EM_STEPS = 2
_TOP_SHARE = 0.1  # of the draws, from which a new component starts; and its first weight
_CONVERGED = 0.005  # relative change in the weights' coefficient of variation
_MIN_MASS = 1e-12


class _Trial(NamedTuple):
    """A candidate, and the effective sample size of its draws."""

    candidate: Mixture
    ess: float


class MFilter(Filter):
    state_fields = (*Filter.state_fields, "carry")

    def __init__(self, settings: ClustersSettings, clusters: int, device: Device, key: Callable[[int], int]) -> None:
        super().__init__(settings, clusters, device, key)
        rows = self.dynamics.rows
        self.carry: Sequence[Floats] = (np.ones(1), np.zeros((1, rows)), np.zeros((1, rows, rows)))
        self.diagnostics["components"] = 1.0
        self._prior = Mixture.normal(*self.carry)
        self._no_decay = np.zeros(rows)
        self._peaks = np.array([log_peak(dof, rows) for dof in DOFS.tolist()])

    def _draw_prior(self, key: int, decay: Floats, noise: Floats) -> None:
        self._prior = Mixture.normal(*self.carry).moved(decay, noise)
        counts = self._draw(self._prior, key)
        self.particles.fill(np.log(self._prior.weights / counts), counts.cumsum(), self.log_weights)

    def _correct(self, key: int, evidence: Sequence[Evidence], ess: float) -> float:
        """The prior's own draws are the warm start, and MitISEM runs only if too few of them carry the weight."""
        if ess >= self.enough:
            candidate, posterior = self._prior, self._controlled_step() or self._em_step(self._prior, self.weights, ess)
        else:
            candidate, ess = self._mitisem(key, evidence)
            posterior = self._em_step(self._prior, self.weights, ess)
        shift = posterior.weights @ posterior.means - self._prior.weights @ self._prior.means
        self.carry = refreshed(posterior, shift)[:3]
        self.diagnostics["components"] = float(candidate.weights.size)
        return ess

    def _mitisem(self, key: int, evidence: Sequence[Evidence]) -> _Trial:
        """Hoogerheide, Opschoor and van Dijk (2012). Leaves the draws and weights of the best candidate."""
        trial = self._try(Mixture.single(*self._prior.moments(), _FIRST_DOF), key ^ 1, evidence)
        trial = best = self._try(self._matched(trial.candidate, self.weights, trial.ess), key ^ 2, evidence)
        for components in range(1, MAX_COMPONENTS + 1):
            if best.ess >= self.enough:
                break
            candidate, before = trial.candidate, self.variation(trial.ess)
            if components > 1:
                candidate = candidate.joined(self._at_largest_weights(), _TOP_SHARE)
            for _ in range(_EM_STEPS):
                candidate = self._em_step(candidate, self.weights, trial.ess)
            trial = self._try(candidate, key ^ (2 + components), evidence)
            best = trial if trial.ess > best.ess else best
            if components > 1 and abs(self.variation(trial.ess) - before) < _CONVERGED * before:
                break
        return best if best is trial else self._try(best.candidate, key, evidence)

    def _try(self, candidate: Mixture, key: int, evidence: Sequence[Evidence]) -> _Trial:
        """Draws from a candidate, and weighs by likelihood times prior over candidate."""
        as_drawn = candidate._replace(weights=self._draw(candidate, key) / self.count)
        self.equalise()
        self._add_log_density(as_drawn, -1.0)
        self._add_log_density(self._prior, 1.0)
        return _Trial(candidate, self.weigh(evidence))

    def _matched(self, old: Mixture, weights: DeviceArray, ess: float) -> Mixture:
        """One Student-t at the weighted draws' mean, with their covariance for its scale."""
        fitted = self._em_step(Mixture.normal(*old[:3]), weights, ess)
        return Mixture.single(fitted.means[0], fitted.scales[0], _FIRST_DOF)

    def _at_largest_weights(self) -> Mixture:
        count = round(_TOP_SHARE * self.count)
        chosen = np.zeros(self.count)
        chosen[self.device.download(self.log_weights).argpartition(-count)[-count:]] = 1.0 / count
        self.device.write(self.prior_weights, chosen)  # the prior's draws are gone by now
        return self._matched(Mixture.single(*self._prior.moments(), _FIRST_DOF), self.prior_weights, count)

    def _em_step(self, old: Mixture, weights: DeviceArray, ess: float) -> Mixture:
        """One step of weighted EM. The old scale counts as a few draws, so that one heavy draw cannot collapse it."""
        totals, first, second = self._sums(old, weights, False)
        masses, terms = totals[:, 0] + _MIN_MASS, totals[:, 2, None] + _MIN_MASS
        means = (first + _MIN_MASS * old.means) / terms
        spreads = second + _MIN_MASS * outer(old.means) - terms[:, :, None] * outer(means)
        anchor = self.dynamics.rows / ess
        scales = (spreads + anchor * old.scales) / (masses + anchor)[:, None, None]
        scores = masses[:, None] * self._peaks - 0.5 * (DOFS + self.dynamics.rows) * totals[:, 3:]
        dofs = np.where(np.isinf(old.dofs), old.dofs, DOFS[scores.argmax(axis=1)])
        return Mixture(masses / masses.sum(), means, scales, dofs)

    def _controlled_step(self) -> Mixture | None:
        """The EM step from the prior on its own draws, less their sampling error, which the prior's moments reveal.

        An outcome that says little then adds little noise to the carry. None if a covariance comes out invalid.
        """
        prior = self._prior
        totals, first, second = self._sums(prior, self.weights, True)
        masses = totals[:, 1] * prior.weights + _MIN_MASS
        means = prior.means + first / masses[:, None]
        scales = prior.scales + outer(prior.means) + second / masses[:, None, None] - outer(means)
        try:
            np.linalg.cholesky(scales)
        except np.linalg.LinAlgError:
            return None
        return Mixture(masses / masses.sum(), means, scales, prior.dofs)

    def _sums(self, mixture: Mixture, weights: DeviceArray, controlled: bool) -> list[Floats]:
        self._add_log_density(mixture, 0.0)
        sums = self.particles.moments(self.draws, weights, self.prior_weights, controlled, mixture.dofs, self.work)
        return [array[: mixture.weights.size] for array in sums]

    def _draw(self, mixture: Mixture, key: int) -> Ints:
        counts, factors = mixture.allot(self.count), np.linalg.cholesky(mixture.scales)
        self.particles.draw(
            key,
            mixture.means,
            factors,
            mixture.dofs,
            counts.cumsum(),
            self._no_decay,
            self.draws,
            self.draws,
            self.work,
        )
        return counts

    def _add_log_density(self, mixture: Mixture, times: float) -> None:
        self.particles.add_log_density(self.draws, *mixture.whitened(), times, self.log_weights, self.work)
