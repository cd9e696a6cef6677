"""The local level with stochastic volatility by a particle filter, each of whose particles has a Kalman filter."""

import numpy as np


def log_scores(y, level, unit, step, outlier_probability, particles=4000):
    """Of each one-step forecast. The filter starts from `level`, with the variances relative to `unit` squared."""
    random = np.random.default_rng(0)
    logs = np.log(unit**2) + np.array([[-1.0], [-2.0]]) + random.normal(size=(2, particles))
    mean, variance, scores = np.full(particles, level), np.full(particles, 0.5 * unit**2), []
    for value in y:
        totals = variance + np.exp(logs[0]) * np.array([[1.0], [25.0]])
        heights = np.exp(-0.5 * (value - mean) ** 2 / totals) / np.sqrt(2.0 * np.pi * totals)
        heights *= np.array([[1.0 - outlier_probability], [outlier_probability]])
        scores.append(np.log(heights.sum() / particles))
        evenly = (np.arange(particles) + random.random()) / particles
        kind, kept = np.divmod((heights.cumsum() / heights.sum()).searchsorted(evenly), particles)
        gain = variance[kept] / totals[kind, kept]
        logs = logs[:, kept] + step * random.normal(size=(2, particles))
        mean, variance = mean[kept] + gain * (value - mean[kept]), variance[kept] * (1.0 - gain) + np.exp(logs[1])
    return np.array(scores)
