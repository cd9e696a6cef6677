"""Grassi, Nonejad and Santucci de Magistris (2014): Tables 1, 3 and 4."""

import numpy as np

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table
from tests.support.one_bank import OneBank
from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels.layouts.components import MEAN

FILTERS = {
    "OLS": {"beta": 0, "kappa": 1},
    "time-varying forgetting": {"filter": "varying", "rho": [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]},
    "SSP-KF": {"beta": [0, 1e-4, 1e-3, 1e-2, 1e-1]},
    "λ = 0.75": {"filter": "constant", "forgetting": 0.75},
    "λ = 0.99": {"filter": "constant", "forgetting": 0.99},
}
# T = 1000, by noise-to-signal ratio and breaks, in the order of FILTERS after OLS.
TABLE_1 = {
    (1.0, 0): (1.0064, 1.0246, 1.4308, 1.0335),
    (0.1, 4): (0.4039, 0.3940, 0.4669, 0.7176),
    (1.0, 4): (0.7841, 0.7827, 1.0394, 0.8408),
    (10.0, 4): (1.0092, 0.9820, 1.3642, 0.9829),
}
HORIZONS = (1, 5, 10, 22)
# Log score and RMSE at each horizon, for alpha = 0.99.
TABLES_3_AND_4 = {
    "combined": ("DMA, SSP-KF", (-0.8032, 0.5644), (-0.8923, 0.6166), (-0.8891, 0.6117), (-0.8948, 0.6147)),
    "dms": ("DMS, SSP-KF", (-0.7865, 0.5564), (-0.8772, 0.6077), (-0.8738, 0.6042), (-0.8792, 0.6074)),
}


def _rmse(own: dict[str, object], y: Floats, x: Floats) -> float:
    settings = DmaSettings.model_validate({"always": ["a", "b"], "alpha": 1, "prior_variance": 10, **own})
    bank, forecasts = OneBank(settings), np.empty(len(y))
    for t, row in enumerate(x):
        forecasts[t] = bank.step(y[t - 1], row, row).best[0, MEAN, 0]  # the first step learns nothing
    return float(np.sqrt(np.mean((y - forecasts)[20:] ** 2)))


def relative_errors(noise: float, breaks: int, replications: int, length: int = 1000) -> dict[str, float]:
    """Each filter's RMSE over that of recursive OLS, when two coefficients jump to new Normal draws at even spaces."""
    random, ratios = np.random.default_rng(0), []
    for _ in range(replications):
        x = np.column_stack([np.zeros(length), random.normal(size=(length, 2))])  # no intercept
        theta = random.normal(size=(breaks + 1, 3))[np.arange(length) * (breaks + 1) // length]
        signal = (x * theta).sum(axis=1)
        y = signal / signal.std() + random.normal(0.0, np.sqrt(noise), length)
        errors = np.array([_rmse(own, y, x) for own in FILTERS.values()])
        ratios.append(errors[1:] / errors[0])
    return dict(zip(list(FILTERS)[1:], np.mean(ratios, axis=0), strict=True))


def section() -> str:
    data = shared_file("data/volatility/spx_rv_predictors.csv")
    run = tickcast.backtest("volatility", data, target="rv5", start="2007-01-03", until="2012-12-31")
    scores, real = run.scores.set_index(["model", "horizon"]), []
    for model, (label, *figures) in TABLES_3_AND_4.items():
        real.append([f"{label}, paper", *(f"{score:.3f}, {rmse:.3f}" for score, rmse in figures)])
        real.append(
            [f"{label}, ours", *("{log_score:.3f}, {rmse:.3f}".format(**scores.loc[model, h]) for h in HORIZONS)]
        )
    simulated = [
        [noise, breaks]
        + [f"{a:.3f} ({b:.3f})" for a, b in zip(relative_errors(noise, breaks, 50).values(), paper, strict=True)]
        for (noise, breaks), paper in TABLE_1.items()
    ]
    return f"""## Self-perturbed Kalman filters (Grassi, Nonejad and Santucci de Magistris, 2014)

Tables 3 and 4: log score and RMSE for the S&P 500's log realized variance, 2007-2012.

{markdown_table(["", *(f"h = {horizon}" for horizon in HORIZONS)], real)}

The paper's errors hardly grow from five days to 22, and its selection beats its average. Neither holds here. Such a
pattern arises if a filter learns from outcomes that were not yet known at the origin, and if the model is selected
after the outcome is seen. The paper's measure of variance and its predictors also differ from ours.

Table 1: simulated RMSE relative to OLS, for 1,000 observations and 50 replications, with the paper's in brackets. The
paper does not give the sizes of its breaks, so compare the ranking within a row.

{markdown_table(["Noise to signal", "Breaks", *list(FILTERS)[1:]], simulated)}
"""
