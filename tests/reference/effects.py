"""The terms that the stochastic-volatility model adds to its log variance, as explicit sums over the past."""

import numpy as np


def faded(values, rate):
    return rate * np.sum((1 - rate) ** np.arange(len(values))[::-1] * values)


def log_variance_terms(origins, errors, scales, day):
    """The quarter, year, last and recent terms after `day`, for up to 500 errors in units of the filter's sd."""
    surprises = np.log1p(np.minimum(errors**2, 400) / 8)
    surprises -= surprises.cumsum() / np.arange(1, errors.size + 1)
    quarter = sum(
        weight * faded(surprises[(origins - day - shift) % 91 == 0], 0.08)
        for shift, weight in {0: 1, -1: 0.2, 1: 0.2, -7: 0.2, 7: 0.2}.items()
    )
    lasts = np.log((4 + np.minimum((errors / scales) ** 2, 400)) / 5)
    return quarter, faded(surprises[(origins - day) % 364 == 0], 0.25), lasts[-1], faded(lasts, 0.25)
