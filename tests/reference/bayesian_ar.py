"""The conjugate regression and the factor regression, each from the whole past at once, as in a textbook."""

import numpy as np


def standardised(values):
    return (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)


def conjugate_forecast(x, y, horizon):
    """The mean, sd and degrees of freedom of y `horizon` steps on, in sds of y from its mean."""
    design, outcomes = np.column_stack([np.ones(x.size), standardised(x)]), standardised(y)[horizon:]
    whole = ~np.isnan(design[:-horizon, 1] + outcomes)
    past, outcomes = design[:-horizon][whole], outcomes[whole]
    covariance = np.linalg.inv(past.T @ past + np.eye(2) / 100)
    slopes, dof = covariance @ past.T @ outcomes, 2 + outcomes.size
    square = (2 + ((outcomes - past @ slopes) ** 2).sum() + slopes @ slopes / 100) / dof
    return design[-1] @ slopes, np.sqrt(square * (1 + design[-1] @ covariance @ design[-1]) * dof / (dof - 2)), dof


def factor_forecast(panel, y, factors, horizon):
    """The mean and sd of y `horizon` steps on."""
    design = np.column_stack([np.ones(y.size), y, np.linalg.svd(standardised(panel))[0][:, :factors]])
    past = design[:-horizon]
    slopes, (squares,), *_ = np.linalg.lstsq(past, y[horizon:])
    leverage = design[-1] @ np.linalg.solve(past.T @ past, design[-1])
    return design[-1] @ slopes, np.sqrt(squares * (1 + leverage) / (len(past) - past.shape[1] - 2))
