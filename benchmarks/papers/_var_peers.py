"""The VaR and ES of two peers built on the `arch` package, and the losses by which all are judged."""

import warnings

import numpy as np
from arch import arch_model
from scipy.signal import lfilter

from tickcast.engine.base.arrays import Floats

LEVELS = np.array([0.01, 0.025, 0.05])
WINDOW, REFIT_EVERY = 1250, 250
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.laguerre.laggauss(16)


def peer_forecasts(returns: Floats) -> Floats:
    """(peer, measure, day, level): one-day VaR and ES, positive for a loss, and NaN for the first WINDOW days.

    Peer 0 is a GJR GARCH with skewed-t shocks. Peer 1 has the same mean and variance, and takes its shocks from the
    window's standardised residuals. A window in which the price never moved leaves the last fit in place.
    """
    forecasts = np.full((2, 2, returns.size, LEVELS.size), np.nan)
    fit = None
    for start in range(WINDOW, returns.size, REFIT_EVERY):
        window, ahead = returns[start - WINDOW : start], returns[start : start + REFIT_EVERY]
        if window.std() > 0.0:
            unit = window.std()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                fit = arch_model(window / unit, o=1, dist="skewt", rescale=False).fit(disp="off", show_warning=False)
            mean, omega, alpha, gamma, beta, *shape = fit.params
            residuals = np.asarray(fit.std_resid)
            variance, last = fit.conditional_volatility[-1] ** 2, window[-1]
            quantiles = fit.model.distribution.ppf(LEVELS, shape), np.quantile(residuals, LEVELS)
            # The mean below level a is the integral of quantile(a exp(-u)) exp(-u) over u > 0.
            tails = (
                [fit.model.distribution.ppf(level * np.exp(-_TAIL_NODES), shape) @ _TAIL_WEIGHTS for level in LEVELS],
                [residuals[residuals <= quantile].mean() for quantile in quantiles[1]],
            )
        if fit is None:
            continue
        errors = np.append(last, ahead[:-1]) / unit - mean
        news = omega + (alpha + gamma * (errors < 0.0)) * errors**2
        variances = lfilter([1.0], [1.0, -beta], news, zi=[beta * variance])[0]
        variance, last = variances[-1], ahead[-1]
        shocks = np.stack([quantiles, tails], axis=1)[:, :, None, :]
        forecasts[:, :, start : start + ahead.size] = -unit * (mean + np.sqrt(variances)[:, None] * shocks)
    return forecasts
