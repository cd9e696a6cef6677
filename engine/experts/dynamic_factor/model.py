"""The model of Bańbura and Modugno (2014) in state-space form, for given parameters and standardised data.

    x_it = loadings_i' f_t + e_it         a monthly series; each e is an AR(1) of its own
    y_t  = sum_j w_j (b' f_t-j + u_t-j)   the target, seen in the last month of its period; u is an AR(1)
    f_t  = A_1 f_t-1 + ... + A_p f_t-p + a shock

For a quarter's growth w is 1, 2, 3, 2, 1 (Mariano and Murasawa, 2003). The state is f and then u, each with four lags.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu import state_space

DEPTH = 5  # months in the state
AGGREGATION = {1: np.array([1.0, 0.0, 0.0, 0.0, 0.0]), 3: np.array([1.0, 2.0, 3.0, 2.0, 1.0])}  # by months a period
_DOUBLINGS = 14


@dataclass(frozen=True, eq=False)
class FactorModel:
    """With n monthly series, r factors and p lags. The target is the last entry of the first three arrays."""

    loadings: Floats  # (n + 1, r)
    persistence: Floats  # (n + 1,): of each AR(1)
    variances: Floats  # (n + 1,): of its shocks
    dynamics: Floats  # (r, r p): A_1 to A_p, side by side
    shock_covariance: Floats  # (r, r)
    aggregation: Floats  # (DEPTH,)

    @cached_property
    def transition(self) -> Floats:
        factors, lagged = self.dynamics.shape
        own = DEPTH * factors
        matrix = np.zeros((own + DEPTH, own + DEPTH))
        matrix[:own, :own], matrix[own:, own:] = np.eye(own, k=-factors), np.eye(DEPTH, k=-1)
        matrix[:factors, :lagged], matrix[own, own] = self.dynamics, self.persistence[-1]
        return matrix

    @cached_property
    def shocks(self) -> Floats:
        factors, matrix = len(self.dynamics), np.zeros_like(self.transition)
        matrix[:factors, :factors], matrix[-DEPTH, -DEPTH] = self.shock_covariance, self.variances[-1]
        return matrix

    @cached_property
    def stationary(self) -> Floats:
        """The state's covariance, by doubling: each step adds as many months' shocks as all before it."""
        covariance, power = self.shocks, self.transition
        for _ in range(_DOUBLINGS):
            if abs(power).max() < 1e-9:
                break
            covariance = covariance + np.einsum("ik,jk->ij", np.einsum("ij,jk->ik", power, covariance), power)
            power = np.einsum("ij,jk->ik", power, power)
        return covariance

    @cached_property
    def target_row(self) -> Floats:
        return np.append(np.outer(self.aggregation, self.loadings[-1]), self.aggregation)

    def target_covariances(self, months: int) -> Floats:
        """(2 months - 1, m): of the state with the target, from `months` - 1 before its month to as many after."""
        ahead, back = [np.einsum("ij,j->i", self.stationary, self.target_row)], [self.target_row]
        for _ in range(months - 1):
            ahead.append(np.einsum("ij,j->i", self.transition, ahead[-1]))
            back.append(np.einsum("ij,i->j", self.transition, back[-1]))
        return np.vstack([np.einsum("ij,tj->ti", self.stationary, np.array(back[::-1])), *ahead[1:]])


class Posterior:
    """What `table` (months, n + 1) says of the states. Its last column is the target, and NaN is a missing value.

    `states` (months, m) holds their means.
    """

    def __init__(self, model: FactorModel, table: Floats) -> None:
        self.model, self.table = model, table
        self.seen = ~np.isnan(table)
        self._rows = np.zeros((len(table), 2 * len(model.dynamics) + 1, model.target_row.size))
        values, monthly = np.zeros(self._rows.shape[:2]), np.ascontiguousarray(table[:, :-1])
        parameters = model.loadings[:-1], model.persistence[:-1], model.variances[:-1]
        self._left_over = state_space.collapse(monthly, *parameters, self._rows, values)
        self._rows[self.seen[:, -1], -1], values[:, -1] = model.target_row, np.nan_to_num(table[:, -1])
        self._gains = state_space.filter_gains(model.transition, model.shocks, model.stationary, self._rows)
        self.states, self._innovations, _ = state_space.smooth(model.transition, self._rows, *self._gains, values)

    def log_likelihood(self) -> float:
        precisions = self._gains[2]
        collapsed = (precisions * self._innovations**2).sum() - np.log(precisions[precisions > 0.0]).sum()
        return float(-0.5 * (collapsed + self._left_over + self.seen.sum() * np.log(2.0 * np.pi)))

    def target_errors(self) -> Floats:
        """Each value of the target less its forecast from all data up to its last month, in sds of that forecast."""
        errors: Floats = (self._innovations[:, -1] * np.sqrt(self._gains[2][:, -1]))[self.seen[:, -1]]
        return errors

    def factor_covariances(self) -> Floats:
        """(months, DEPTH r, DEPTH r): of the factors and their lags."""
        model = self.model
        kept = DEPTH * len(model.dynamics)
        return state_space.smoothed_covariances(model.transition.T.copy(), self._rows, *self._gains, kept)

    def mean(self, month: int) -> float:
        """Of the target, in the period that ends with this row of the table."""
        return float((self.states[month] * self.model.target_row).sum())

    def covariances(self, prior: Floats) -> tuple[Floats, Floats]:
        """From the states' covariances with some quantity (months, m): the same given the data, and the weight of each
        of the target's values (months,) in that quantity's mean.
        """
        shared = np.einsum("tkm,tm->tk", self._rows, prior)
        explained, _, weights = state_space.smooth(self.model.transition, self._rows, *self._gains, shared)
        return prior - explained, weights[:, -1]

    def weights(self, prior: Floats) -> Floats:
        """(months, n + 1): that quantity's mean is the sum of these times the table's values."""
        model, factors = self.model, len(self.model.dynamics)
        given, of_target = self.covariances(prior)
        common = np.einsum("tr,ir->ti", given[:, :factors], model.loadings)
        follows = np.zeros_like(self.seen)
        follows[1:] = self.seen[1:] & self.seen[:-1]
        kept = follows * model.persistence
        common[1:] -= kept[1:] * common[:-1]
        weights: Floats = self.seen * common * np.where(follows, 1.0, 1.0 - model.persistence**2) / model.variances
        weights[:-1] -= kept[1:] * weights[1:]
        weights[:, -1] = of_target
        return weights

    def expected(self) -> Floats:
        """(months, n + 1): the mean of each value that comes after the last of its series."""
        model, months = self.model, np.arange(len(self.table))[:, None]
        common: Floats = np.einsum("tr,ir->ti", self.states[:, : len(model.dynamics)], model.loadings)
        last = (self.seen * months).argmax(axis=0)
        own = np.nan_to_num((self.table - common)[last, np.arange(last.size)])
        common += own * model.persistence ** np.maximum(months - last, 0)
        common[:, -1] = np.einsum("tm,m->t", self.states, model.target_row)
        return common
