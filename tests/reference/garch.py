"""GARCH models in the textbook's parameters and the data's own units, a day at a time."""

import math

import numpy as np
from arch.univariate import SkewStudent
from scipy import stats

from tickcast.engine.kernels.layouts import garch as at


def textbook(column, exponential):
    """mu, omega, alpha, gamma, beta, dof and skew, from a column of a bank's table."""
    drift, omega, alpha, gamma, memory, tail, skew = column[: at.PARAMETERS]
    mu, square = column[at.CENTRE] + column[at.SCALE] * drift, column[at.SCALE] ** 2
    dof = 1 / tail if tail else math.inf
    if exponential:
        return mu, omega + (1 - memory) * math.log(square), alpha, gamma, memory, dof, skew
    return mu, omega * square, alpha * (1 - gamma), 2 * alpha * gamma, memory * (1 - alpha), dof, skew


def backcast(window):
    start = (window - window.mean())[:75]
    return np.average(start**2, weights=0.94 ** np.arange(start.size))


def next_variance(h, e, parameters, exponential, largest_shock=math.inf):
    _, omega, alpha, gamma, beta, _, _ = parameters
    if not exponential:
        return omega + (alpha + gamma * (e < 0)) * e**2 + beta * h
    z = np.clip(e / np.sqrt(h), -largest_shock, largest_shock)
    return np.exp(omega + alpha * (abs(z) - math.sqrt(2 / math.pi)) + gamma * z + beta * np.log(h))


def variances(values, first, parameters, exponential, largest_shock=math.inf):
    """One for each value, and one for the day after."""
    mu, omega, alpha, gamma, beta, _, _ = parameters
    path = [math.exp(omega + beta * math.log(first)) if exponential else omega + (alpha + gamma / 2 + beta) * first]
    for value in values:
        path.append(next_variance(path[-1], value - mu, parameters, exponential, largest_shock))
    return np.array(path)


def log_density(z, dof, skew):
    if dof == math.inf:
        return stats.norm.logpdf(z)
    return SkewStudent().loglikelihood([dof, skew], z, np.ones_like(z), individual=True)


def log_likelihood(values, first, parameters, exponential, largest_shock=math.inf):
    sds = np.sqrt(variances(values, first, parameters, exponential, largest_shock)[:-1])
    return float(np.sum(log_density((values - parameters[0]) / sds, *parameters[5:]) - np.log(sds)))


def shocks(random, size, dof, skew):
    if dof == math.inf:
        return random.normal(size=size)
    # The two-piece t, standardised by its moments.
    side = np.where(random.random(size) < (1 - skew) / 2, skew - 1, 1 + skew)
    mean_size = 2 * math.sqrt(dof) * math.gamma((dof + 1) / 2) / (math.sqrt(math.pi) * (dof - 1) * math.gamma(dof / 2))
    mean, square = 2 * skew * mean_size, (1 + 3 * skew**2) * dof / (dof - 2)
    return (side * abs(random.standard_t(dof, size)) - mean) / math.sqrt(square - mean**2)


def simulate(h, parameters, exponential, days, paths, seed=0, largest_shock=math.inf):
    """Returns (days, paths), from a first variance of `h`."""
    errors = shocks(np.random.default_rng(seed), (days, paths), *parameters[5:])
    for day in range(days):
        errors[day] *= np.sqrt(h)
        h = next_variance(h, errors[day], parameters, exponential, largest_shock)
    return parameters[0] + errors
