"""Dynamic model averaging, one model and one matrix at a time."""

import itertools

import numpy as np
from scipy import stats


class Filter:
    def __init__(self, columns, prior_variance, kappa, beta=0.0, forgetting=1.0, rho=None, min_forgetting=0.94):
        self.columns, self.kappa, self.beta = columns, kappa, beta
        self.forgetting, self.rho, self.min_forgetting = forgetting, rho, min_forgetting
        self.theta = np.zeros(len(columns))
        self.covariance = prior_variance * np.eye(len(columns))
        self.noise = self.issued_noise = 1.0

    def skip(self):
        self.covariance = self.covariance / self.forgetting

    def learn(self, regressors, y):
        z = regressors[self.columns]
        error, variance = y - z @ self.theta, self.noise + z @ self.covariance @ z
        gain = self.covariance @ z / variance
        self.theta = self.theta + gain * error
        self.covariance = self.covariance - np.outer(gain, gain) * variance
        self.noise = self.kappa * self.noise + (1 - self.kappa) * error**2
        self.covariance = self.covariance + self.beta * max(0, np.floor(error**2 / self.noise - 1)) * np.eye(len(z))
        forgetting = self.forgetting
        if self.rho is not None:
            forgetting = self.min_forgetting + (1 - self.min_forgetting) * 2.0 ** -round(self.rho * error**2)
        self.covariance = self.covariance / forgetting

    def forecast(self, regressors, horizon):
        z = regressors[self.columns]
        return z @ self.theta, self.noise + z @ self.covariance @ z if horizon == 1 else self.issued_noise


def averaged_forecasts(y, x, fixed, grid, horizon, alpha, floor, dof, prior_variance):
    """For each t: weights, means and variances (models,) of y[t + horizon] from x[t], and theta (models, columns).

    `x` has the intercept first, and its first `fixed` columns are in every model. `grid` holds keywords of Filter.
    """
    optional = range(fixed, x.shape[1])
    subsets = [bits[::-1] for bits in itertools.product((0, 1), repeat=len(optional))]
    columns = [[*range(fixed), *itertools.compress(optional, bits)] for bits in subsets]
    filters = [Filter(own, prior_variance, **point) for own in columns for point in grid]
    weights, issued = np.full(len(filters), 1 / len(filters)), []
    for t in range(len(y)):
        if t >= horizon and not np.isnan(y[t]):
            _, means, variances, _ = issued[t - horizon]
            if dof is None:
                density = stats.norm.pdf(y[t], means, np.sqrt(variances))
            else:
                density = stats.t.pdf(y[t], dof, means, np.sqrt(variances * (dof - 2) / dof))
            weights = weights * density ** (1 / horizon)
            for one, mean in zip(filters, means, strict=True):
                one.learn(x[t - horizon], y[t])
                rate = max((1 - one.kappa) / horizon, 1 / (1 + np.isfinite(y[horizon : t + 1]).sum()))
                one.issued_noise += rate * ((y[t] - mean) ** 2 - one.issued_noise)
        else:
            for one in filters:
                one.skip()
        weights = (weights / weights.sum()) ** alpha + floor / len(filters)
        weights = weights / weights.sum()
        theta = np.zeros((len(filters), x.shape[1]))
        for row, one in zip(theta, filters, strict=True):
            row[one.columns] = one.theta
        issued.append((weights, *np.array([one.forecast(x[t], horizon) for one in filters]).T, theta))
    return issued
