"""The two-factor stochastic-volatility model by brute force: simulation, and a particle filter."""

import math

import numpy as np

from tests.reference.garch import log_density, shocks


def move(random, slow, fast, z, parameters):
    _, phi, sigma, rho, wander, tail, _ = parameters
    dof = 1 / tail
    news = z * np.sqrt((dof + 1) / (dof - 2 + z**2))
    u, v = random.normal(size=(2, slow.size))
    return slow + wander * v, phi * fast + sigma * (rho * news + math.sqrt(1 - rho**2) * u)


def simulate(parameters, days, slow, fast, seed=0):
    """Demeaned returns (days, paths), from each path's two factors."""
    random = np.random.default_rng(seed)
    values = shocks(random, (days, slow.size), 1 / parameters[5], parameters[6])
    for day in range(days):
        sd = np.exp((slow + fast) / 2)
        slow, fast = move(random, slow, fast, values[day], parameters)
        values[day] *= sd
    return values


def log_scores(values, parameters, slow, fast):
    """Of each value, for a model with no drift. `slow` and `fast` are the first particles."""
    random, scores = np.random.default_rng(1), []
    for value in values:
        sd = np.exp((slow + fast) / 2)
        weights = np.exp(log_density(value / sd, 1 / parameters[5], parameters[6])) / sd
        scores.append(math.log(weights.mean()))
        kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(sd.size) + random.random()) / sd.size)
        slow, fast = move(random, slow[kept], fast[kept], value / sd[kept], parameters)
    return np.array(scores)
