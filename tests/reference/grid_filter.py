"""The exact filter for two Normal clusters, on a grid, and the regime data on which filters are compared with it."""

import numpy as np
from scipy.stats import norm

SDS = (1.0, 3.0)


def regimes(ticks, seed=0, length=100):
    """Outcomes whose sd switches between the two clusters'."""
    return np.random.default_rng(seed).normal(size=ticks) * np.take(SDS, np.arange(ticks) // length % 2)


def _moves(grid, reversion, variance):
    """[from, to], for x' = reversion x + noise."""
    moves = norm.pdf(grid, reversion * grid[:, None], np.sqrt(variance))
    moves[moves < 1e-30] = 0.0  # products that underflow are slow
    return moves / moves.sum(axis=1, keepdims=True)


def _start(grid):
    return (abs(grid) < 1e-9).astype(float)


def exact_filter(outcomes, step=0.5, reversion=0.98, horizon=1):
    """For each outcome: the first cluster's predicted weight, and the log score. A NaN outcome teaches nothing.

    Each of the two logits has a step of variance `step`, so their difference has twice that. Further columns of
    `outcomes` are other targets under the same weights.
    """
    grid = np.linspace(-40.0, 40.0, 321) * np.sqrt(step)
    moves, first = _moves(grid, reversion, 2.0 * step), 1.0 / (1.0 + np.exp(-grid))
    heights = norm.pdf(outcomes.reshape(len(outcomes), -1, 1), 0.0, SDS)
    posteriors, weights = [_start(grid)], []
    for t, at_outcomes in enumerate(heights):
        known = max(t + 1 - horizon, 0)
        predicted = posteriors[known]
        for _ in range(t + 1 - known):
            predicted = predicted @ moves
        weights.append(predicted @ first)
        posterior = posteriors[-1] @ moves * np.nanprod(at_outcomes @ [first, 1.0 - first], axis=0)
        posteriors.append(posterior / posterior.sum())
    weights = np.array(weights)
    return weights, np.log(weights * heights[:, 0, 0] + (1.0 - weights) * heights[:, 0, 1])


def exact_with_learnt_step(outcomes, step, spread):
    """The average of exact filters over a log-normal prior for the step variance, weighted by Bayes' rule."""
    nodes = np.linspace(-3.0, 3.0, 9)
    weights, scores = np.array([exact_filter(outcomes, step * np.exp(spread * node)) for node in nodes]).swapaxes(0, 1)
    logs = norm.logpdf(nodes)[:, None] + scores.cumsum(axis=1) - scores
    beliefs = np.exp(logs - logs.max(axis=0))
    beliefs /= beliefs.sum(axis=0)
    return (beliefs * weights).sum(axis=0), np.log((beliefs * np.exp(scores)).sum(axis=0))


def exact_with_incompleteness(outcomes, starts, step=0.5, level_step=0.1, reversion=0.98):
    """As `exact_filter`, where cluster j's variance at time t gains starts[t] exp(h_j), and h_j moves too."""
    logits, levels = np.linspace(-21.0, 21.0, 57), np.linspace(-6.0, 6.0, 41)
    logit_moves, level_moves = _moves(logits, reversion, 2.0 * step), _moves(levels, reversion, level_step)
    first = (1.0 / (1.0 + np.exp(-logits)))[:, None, None]
    belief = _start(logits)[:, None, None] * _start(levels)[:, None] * _start(levels)
    weights, scores = [], []
    for outcome, start in zip(outcomes, starts, strict=True):
        belief = level_moves.T @ np.tensordot(logit_moves, belief, (0, 0)) @ level_moves
        narrow, wide = (norm.pdf(outcome, 0.0, np.sqrt(sd**2 + start * np.exp(levels))) for sd in SDS)
        weights.append((belief * first).sum())
        belief = belief * (first * narrow[:, None] + (1.0 - first) * wide)
        scores.append(np.log(belief.sum()))
        belief /= belief.sum()
    return np.array(weights), np.array(scores)
