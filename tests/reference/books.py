"""Books the slow way: P&L in pandas, and the views' filter from scipy's and arch's densities."""

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import special, stats

from tickcast.engine.kernels.layouts import books as at


def profit(prices, positions, horizon=1, rates=None):
    """By origin. `positions` is one undated book, and `rates` gives each currency's price in the base currency."""
    prices, total = prices.ffill(), 0.0
    for row in positions.to_dict("records"):
        price = prices[row["series"]]
        rate = (rates or {}).get(row.get("currency"), pd.Series(1.0, prices.index)).ffill()
        later, later_rate = price.shift(-horizon), rate.shift(-horizon)
        if row.get("change") == "absolute":
            total += row["quantity"] * row.get("multiplier", 1) * (later - price) * later_rate
        elif "quantity" in row:
            total += row["quantity"] * row.get("multiplier", 1) * (later * later_rate - price * rate)
        else:
            worth = row["value"] * rate if "value" in row else 100 * row["weight"]
            total += worth * (later * later_rate / (price * rate) - 1)
    return total


def leg_scenarios(history, sds, legs):
    """(legs, 2, window), for an exposure of 1."""
    moves = history * np.stack([np.ones_like(sds), sds], axis=1)[:, :, None]
    own, rate = moves[legs[at.ASSET].astype(int)], moves[legs[at.RATE].astype(int)]
    return np.where(legs[at.FUNDED, :, None, None] > 0, (1 + own) * (1 + rate) - 1, own * (1 + rate))


def shape(values):
    values = values - values.mean()
    dofs, skews = at.SHAPES[at.SHAPE_DOF], at.SHAPES[at.SHAPE_SKEW]
    sds = np.array([abs(values).mean() / mean_absolute(dof) for dof in dofs])
    logs = [
        SkewStudent().loglikelihood([dof, skew], values, np.full(values.size, sd**2))
        for dof, skew, sd in zip(dofs, skews, sds, strict=True)
    ]
    weights = special.softmax(logs + stats.norm.logpdf(skews, 0, at.SKEW_PRIOR))
    return weights @ sds, weights @ (1 / dofs), weights @ skews


def mean_absolute(dof):
    """Of a Student-t with unit variance."""
    return 2 * np.sqrt(dof - 2) / ((dof - 1) * special.beta(0.5, dof / 2))


def forecasts(series, gross, dropped, horizons, picks):
    """The residuals, and (sd, 1 / dof, skew) for each horizon. `series` runs from its oldest day."""
    x = series[series != 0]
    size = abs(x).mean() * np.sqrt(np.pi / 2)
    x = x / size
    squares = np.clip(x, -at.LARGEST_MOVE, at.LARGEST_MOVE) ** 2
    slow, targets = squares.mean(), []
    for square in squares:
        slow += (1 - at.SLOW_DECAY) * (min(square, at.SLOW_LARGEST * slow) - slow)
        targets.append(at.SLOW_SHARE * slow + (1 - at.SLOW_SHARE) * squares.mean())

    y = np.minimum(gross[series != 0] / gross[series != 0].mean(), at.LARGEST_MOVE) ** 2
    y *= squares.mean() / y.mean()

    def after(h, move, moved, target, alpha, gamma, share, persistence):
        news = (1 - share - gamma * np.sign(move)) * np.minimum(move**2, at.LARGEST_MOVE**2) + share * moved
        return np.maximum((1 - persistence) * target + alpha * news + (persistence - alpha) * h, at.MAX_FALL * h)

    def variances(*params):
        path = [0 * params[0] + (squares.mean() + squares[: at.OPENING_DAYS].mean()) / 2]
        for day in zip(x, y, targets, strict=True):
            path.append(after(path[-1], *day, *params))
        return np.array(path)

    alphas, gammas, shares, persistences = at.FILTERS
    every = variances(*at.FILTERS)
    scales = np.sqrt(every[:-1] * (at.FILTER_DOF - 2) / at.FILTER_DOF)
    weights = special.softmax(at.TEMPERING * stats.t.logpdf(x[:, None], at.FILTER_DOF, 0, scales).sum(axis=0))
    gamma, share = (np.average(one, weights=weights * alphas) for one in (gammas, shares))
    params = weights @ alphas, gamma, share, weights @ persistences
    fitted = variances(*params)[:-1]
    residuals = x / np.sqrt(fitted)
    sd, *one_step = shape(residuals)
    first, days, found = weights @ every[-1], np.roll([residuals - residuals.mean(), y / fitted], dropped, axis=1), []
    for horizon in horizons:
        sums, h = 0.0, first
        for step in range(horizon):
            shock, moved = days[:, (picks[step] * x.size).astype(int)]
            move = np.sqrt(h) * shock
            sums, h = sums + move, after(h, move, np.minimum(h * moved, at.LARGEST_MOVE**2), targets[-1], *params)
        expected = targets[-1] + (first - targets[-1]) * params[3] ** np.arange(horizon)
        found.append((size * sd * np.sqrt(expected.sum()), *(shape(sums)[1:] if horizon > 1 else one_step)))
    return residuals, np.array(found)
