"""A pool's best weights, by a general-purpose optimiser."""

import numpy as np
from scipy import optimize


def best_weights(heights, regions, masses, anchor, strength):
    """heights (outcomes, experts); regions (outcomes,); masses (outcomes, experts, regions); anchor (experts,)."""

    def loss(logs):
        weights = np.exp(logs).reshape(masses.shape[1:])
        density = (heights * weights.T[regions]).sum(axis=1) / (masses * weights).sum(axis=(1, 2))
        return -np.log(density).sum() - strength * (anchor[:, None] * np.log(weights) - weights).sum()

    start = np.log(anchor).repeat(masses.shape[2])
    return np.exp(optimize.minimize(loss, start, method="BFGS", tol=1e-9).x).reshape(masses.shape[1:])
