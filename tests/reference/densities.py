"""Mixtures from scipy and arch, part by part."""

import itertools

import numpy as np
from arch.univariate import SkewStudent
from scipy import integrate, stats


def part_pdf(x, mean, sd, dof, skew):
    z = (np.asarray(x, float) - mean) / sd
    if np.isinf(dof):
        return stats.norm.pdf(z) / sd
    logs = SkewStudent().loglikelihood([dof, skew], z.ravel(), np.ones(z.size), individual=True)
    return np.exp(logs).reshape(z.shape) / sd


def part_cdf(x, mean, sd, dof, skew):
    z = (np.asarray(x, float) - mean) / sd
    return stats.norm.cdf(z) if np.isinf(dof) else SkewStudent().cdf(z, [dof, skew])


def mixture(function, x, weights, *parameters):
    return sum(weight * function(x, *own) for weight, *own in zip(weights, *parameters, strict=True))


def integral(function, low, high, breaks=()):
    edges = [low, *sorted(point for point in breaks if low < point < high), high]
    return sum(integrate.quad(function, *ends, epsabs=1e-12, limit=200)[0] for ends in itertools.pairwise(edges))


def merged(weights, means, sds):
    """The weight, mean and sd of the one part that stands for several."""
    mean = np.average(means, weights=weights)
    return weights.sum(), mean, np.sqrt(np.average(sds**2 + (means - mean) ** 2, weights=weights))
