"""The three ways to fit a sample, and to fit it again on every bootstrap replication."""

import math
from abc import ABC, abstractmethod
from itertools import product

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.midas.sample import Sample
from tickcast.engine.kernels.cpu import almon
from tickcast.engine.kernels.cpu.regression import orthonormalise

# Almon shapes to start from: flat, falling, rising and humped. Their number is a multiple of the vector width.
_STARTS = np.array(list(product((-6.0, -2.0, 0.0, 2.0), (-6.0, -2.0, 0.0, 1.0)))).T
_STEEPEST = 2.0
_FIT_TOLERANCE = 1e-15
_REFIT_TOLERANCE = 1e-5  # of the sum of squares: far inside the sampling error that the bootstrap measures


class Estimate(ABC):
    """`fitted` (n + 1,) ends with the point forecast. `slopes` (p,) go with the first p own lags."""

    fitted: Floats
    slopes: Floats
    regressors: Floats  # (m, n): those against which `forecasts` needs the simulated samples
    unknowns: int
    lags: int

    @abstractmethod
    def forecasts(self, products: Floats) -> Floats:
        """(replications,) point forecasts, from what `regression.simulate` gives and the regressors as observed now."""


class RandomWalk(Estimate):
    def __init__(self, sample: Sample) -> None:
        self.fitted, self.slopes, self.regressors = sample.own[0], np.ones(1), np.empty((0, sample.y.size))
        self.unknowns, self.lags = 0, 1

    def forecasts(self, products: Floats) -> Floats:
        return np.full(products.shape[2], self.fitted[-1])


class Unrestricted(Estimate):
    """Least squares on a constant, own lags and x. BIC picks the lags of x, or without x the own lags.

    `coefficients` are in that order, with x by lag and then by indicator.
    """

    def __init__(self, sample: Sample, bic: bool) -> None:
        indicators, max_lags, length = sample.x.shape
        rows, own = length - 1, len(sample.own)
        design = np.concatenate([np.ones((1, length)), sample.own, sample.x.transpose(1, 0, 2).reshape(-1, length)])
        # An identity matrix rides along, and ends as the map from the new columns to the old.
        columns = np.zeros((len(design) + 1, length + len(design)))
        columns[:-1, :length], columns[:-1, length:], columns[-1, :rows] = design, np.eye(len(design)), sample.y
        shares = orthonormalise(columns, sample.weights)[:, -1]
        sizes = 1 + own + indicators * np.arange(1, max_lags + 1) if indicators else 1 + np.arange(1, own + 1)
        losses = np.maximum((shares**2)[::-1].cumsum()[::-1][sizes], 1e-20)
        effective = 1.0 / (sample.weights**2).sum()
        choice = int((effective * np.log(losses) + sizes * math.log(effective)).argmin()) if bic else sizes.size - 1
        self.lags, self.unknowns = choice + 1, int(sizes[choice])
        own = min(own, self.unknowns - 1)
        solution = (shares[: self.unknowns, None] * columns[: self.unknowns]).sum(axis=0)
        self.fitted, self.coefficients = solution[:length], solution[length : length + self.unknowns]
        self.slopes = self.coefficients[1 : 1 + own].copy()
        basis = np.concatenate([design[:1], design[1 + own : self.unknowns]])
        orthonormalise(basis, sample.weights)
        self.regressors, self._basis_now, self._own_now = basis[:, :-1].copy(), basis[:, -1], sample.own[:own, -1]

    def forecasts(self, products: Floats) -> Floats:
        """Sweeps the fixed regressors, then each own lag, out of the row to forecast, whose y stands at zero."""
        own = len(products)
        across = products[:, own:]
        gram = products[:, :own] - np.einsum("imr,jmr->ijr", across, across)
        now: Floats = np.append(0.0, self._own_now)[:, None] - np.einsum("m,imr->ir", self._basis_now, across)
        for lag in range(1, own):
            factors = gram[lag] / np.where(gram[lag, lag] > 1e-12, gram[lag, lag], math.inf)
            now, gram = now - factors * now[lag], gram - factors[:, None] * gram[lag]
        return -now[0, :]


class Almon(Estimate):
    """Exponential Almon weights, by `kernels.cpu.almon`. `best` is the column of that kernel's estimates."""

    def __init__(self, sample: Sample) -> None:
        x, weights = sample.x[0], sample.weights
        self.lags, self.unknowns = len(x), 4 + len(sample.own)
        lagged = sample.own if len(sample.own) else np.zeros((1, x.shape[1]))
        earlier = np.zeros_like(x) if sample.earlier_x is None else sample.earlier_x[0]
        table = np.concatenate([np.append(sample.y, 0.0)[None], lagged, x, earlier])
        means = np.einsum("in,n->i", table[:, :-1], weights)
        table -= means[:, None]
        gram = np.einsum("in,jn->ij", table[:, :-1] * weights, table[:, :-1])
        (xx, xz), (zx, zz) = gram[2:, 2:].reshape(2, len(x), 2, len(x)).swapaxes(1, 2)
        self._grams, self._now, self._lag_now = np.array([xx, xz + zx, zz]), table[2:, -1], lagged[0, -1]
        starts = np.vstack([_STARTS, np.zeros(_STARTS.shape[1])])
        found = self._solve(np.repeat(gram[:2, :, None], starts.shape[1], axis=2), starts, _FIT_TOLERANCE)
        # Rounded, so that of starts that reach one minimum the first is taken, whatever the data's units.
        winner = found[almon.LOSS].round(10).argmin()
        self.best = found[:, winner]
        # Where one or two lags have all the weight the loss is flat, and a replication that began there would stay.
        self.restart = self.best[: almon.BETA].copy()
        if abs(self.restart[: almon.LAM]).max() > _STEEPEST * self.lags:
            self.restart[: almon.LAM] = _STARTS[:, winner]
        lam, shape = self.best[almon.LAM], self.best[almon.BETA] * self.best[almon.LOSS + 1 :]
        self.fitted = means[0] + np.einsum("i,in->n", np.concatenate([[lam], shape, -lam * shape]), table[1:])
        self.slopes = np.full(len(sample.own), lam)
        varying = len(x) if sample.earlier_x is None else 2 * len(x)
        self.regressors = np.vstack([table[2 : 2 + varying, :-1], np.ones(weights.size)])

    def forecasts(self, products: Floats) -> Floats:
        own, columns, count = products.shape
        means, centred = np.zeros((2, count)), np.zeros((2, 2 + 2 * self.lags, count))
        means[:own] = products[:, -1]
        centred[:own, :own] = products[:, :own] - means[:own, None] * means[:own]
        centred[:own, 2 : 1 + columns - own] = products[:, own:-1]
        found = self._solve(centred, self.restart[:, None], _REFIT_TOLERANCE)
        lam, (x, earlier) = found[almon.LAM], np.einsum("ik,kr->ir", self._now.reshape(2, -1), found[almon.LOSS + 1 :])
        forecasts: Floats = means[0] + lam * (self._lag_now - means[1]) + found[almon.BETA] * (x - lam * earlier)
        return forecasts

    def _solve(self, products: Floats, starts: Floats, tolerance: float) -> Floats:
        found = np.empty((almon.LOSS + 1 + self.lags, products.shape[2]))
        found[: almon.BETA] = starts
        almon.fit(products, self._grams, found, tolerance)
        return found
