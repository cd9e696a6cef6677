"""Clustering, the links and the filters' kernels, written as the papers state them."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal, multivariate_t


def nearest(features, centroids):
    return np.linalg.norm(features[:, None] - centroids, axis=2).argmin(axis=1)


def sequential_k_means(features_by_tick, centroids, rate):
    """The labels at each tick after the first, at which the clusters had `centroids` (2019, eq. S.22)."""
    centroids = np.array(centroids, float)
    seen = np.bincount(nearest(features_by_tick[0], centroids))
    for features in features_by_tick[1:]:
        labels = nearest(features, centroids)
        for j in range(len(centroids)):
            own = features[labels == j]
            seen[j] += len(own)
            centroids[j] += (len(own) / seen[j] if rate == "counts" else rate) * (own.mean(axis=0) - centroids[j])
        yield labels


def loadings(labels, past_densities, discount):
    """b (members,), from each member's density at each past outcome (ticks, members) (2019, eq. 8)."""
    merit = discount ** np.arange(len(past_densities))[::-1] @ past_densities
    return merit / np.bincount(labels, merit)[labels]


def member_link(labels, b, v):
    """w = softmax(B v) (members, n), for draws v (clusters, n) (2019, eq. 11)."""
    return softmax(b[:, None] * v[labels], axis=0)


def linked(draws, clusters, weight_step, level_step, spread):
    """Logits and log incompleteness (clusters, n), from draws with stochastic incompleteness and learnt steps."""
    v = draws[: clusters - 1] * np.sqrt(weight_step * np.exp(spread * draws[-2]))
    levels = draws[clusters - 1 : -2] * np.sqrt(level_step * np.exp(spread * draws[-1]))
    return np.vstack((v, np.zeros(draws.shape[1]))), levels


def component_densities(draws, weights, means, scales, dofs):
    """(components, n): weight times density."""
    laws = [
        multivariate_normal(mean, scale) if np.isinf(dof) else multivariate_t(mean, scale, df=dof)
        for mean, scale, dof in zip(means, scales, dofs, strict=True)
    ]
    return weights[:, None] * np.array([law.pdf(draws.T) for law in laws])


def em_step(draws, draw_weights, weights, means, scales, dofs):
    """New weights, means and scales of a Student-t mixture (Hoogerheide, Opschoor and van Dijk, 2012)."""
    densities = component_densities(draws, weights, means, scales, dofs)
    shares = draw_weights * densities / densities.sum(axis=0)
    new_means, new_scales = [], []
    for share, mean, scale, dof in zip(shares, means, scales, dofs, strict=True):
        gaps = draws.T - mean
        distances = (gaps * np.linalg.solve(scale, gaps.T).T).sum(axis=1)
        pull = share * (dof + len(draws)) / (dof + distances)
        new_means.append(draws @ pull / pull.sum())
        gaps = draws.T - new_means[-1]
        new_scales.append(gaps.T * pull @ gaps / share.sum())
    return shares.sum(axis=1), np.array(new_means), np.array(new_scales)
