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


def kernel_estimate(draws):
    """Weights, means and sds of the components that smooth the draws."""
    values, count = np.sort(draws), len(draws)
    edges = np.unique(np.round(count * stats.norm.cdf(0.3 * np.arange(-20, 21)))).astype(int)
    blocks = np.split(values, edges[1:-1])
    weights, means, variances = (np.array([of(block) for block in blocks]) for of in (len, np.mean, np.var))
    weights = weights / count
    spread = (values[3 * count // 4] - values[count // 4]) / 1.349
    bandwidth = 0.9 * count**-0.2 * min(values.std(), max(spread, 0.1 * values.std()))
    nearest = np.array([min(abs(np.delete(means, k) - mean)) for k, mean in enumerate(means)])
    added = np.maximum(bandwidth, 0.5 * nearest) ** 2
    shrink = np.sqrt(values.var() / (values.var() + weights @ added))
    return weights, values.mean() + shrink * (means - values.mean()), shrink * np.sqrt(variances + added)
