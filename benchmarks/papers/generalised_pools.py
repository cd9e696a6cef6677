"""Kapetanios, Mitchell, Price and Fawcett (2015): Tables 1, 2 and 9."""

import numpy as np
from scipy import stats

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table
from tickcast import Density, OutsideForecast
from tickcast.engine.models.checks import frames

REPLICATIONS = 40
_COMMON = {"kind": "generalised_pool", "inputs": ["narrow", "wide"], "standardised": False, "shrinkage": 1}
POOLS = {
    "known": _COMMON | {"search": False, "thresholds": [0]},
    "searched": _COMMON | {"thresholds": [-1, -0.5, 0, 0.5, 1], "regions": [2, 3]},
    "combined": {"kind": "pool", "inputs": ["narrow", "wide"]},
}
# By the wide sd and T: Table 1's rejections and Table 2's errors, for the pools in order.
PAPER = {
    (2, 200): ((0.872, 0.688), (0.139, 0.772, 1.531)),
    (2, 1000): ((1.0, 1.0), (0.030, 0.203, 1.486)),
    (4, 200): ((1.0, 0.932), (0.090, 0.414, 2.595)),
    (4, 1000): ((1.0, 1.0), (0.019, 0.103, 2.556)),
}


def _replicate(wide: float, length: int, random: np.random.Generator) -> list[float]:
    """Pools learn on half of a two-piece Normal sample. Gives each generalised one's win on the rest, then errors."""
    y = abs(random.normal(size=length)) * np.where(random.random(length) < wide / (1 + wide), wide, -1.0)
    experts = {"narrow": Density.normal(0, 1), "wide": Density.normal(0, wide)}
    models = {name: {"kind": "outside", "report": False} for name in experts} | POOLS
    pipeline = tickcast.create_pipeline({"target": "y", "models": models})
    for frame in frames(y[: length // 2, None], ["y"]):
        pipeline.feed([*(OutsideForecast(name, "y", frame.time, 1, one) for name, one in experts.items()), frame])
    by_name = {forecast.model: forecast.density for forecast in pipeline.waiting()}
    pools, x = [by_name[name] for name in POOLS], np.linspace(-24, 24, 9600)
    truth = 2 / (1 + wide) * stats.norm.pdf(x / np.where(x < 0, 1, wide))
    gains = [np.log(pool.pdf(y[length // 2 :]) / pools[-1].pdf(y[length // 2 :])) for pool in pools[:-1]]
    wins = [float(gain.mean() > 1.96 * stats.sem(gain)) for gain in gains]
    return wins + [100 * float(np.trapezoid((pool.pdf(x) - truth) ** 2, x)) for pool in pools]


def _simulated() -> str:
    random, rows = np.random.default_rng(0), []
    for (wide, length), (rejections, errors) in PAPER.items():
        ours = np.mean([_replicate(wide, length, random) for _ in range(REPLICATIONS)], axis=0)
        rows.append([wide, length, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, rejections + errors, strict=True))])
    header = ["Wins, known threshold", "Wins, searched", "Error, known", "Error, searched", "Error, linear"]
    return markdown_table(["Wide sd", "T", *header], rows)


def _real() -> str:
    experts = {
        "garch": {"kind": "garch", "distribution": "normal"},
        "egarch": {"kind": "garch", "distribution": "normal", "variance": "egarch"},
        "sv": {"kind": "stochastic_volatility"},
        "t_garch": {"kind": "garch"},
    }
    pools = {
        "linear": {"kind": "pool", "inputs": list(experts)},
        "combined": {"kind": "generalised_pool", "inputs": list(experts)},
    }
    config = {"target": "spx_close", "transform": "log_return", "models": experts | pools}
    forecasts = tickcast.backtest(config, shared_file("data/volatility/spx_rv_predictors.csv")).forecasts
    scores = forecasts.dropna(subset="actual").pivot(index="outcome_time", columns="model", values="log_score")
    rows = [["Paper, 2004-09 to 2013-09", -0.204, -0.554, -0.296]]
    for first, last in (("2004-09", "2013-09"), ("2013-10", "2021-02")):
        means = scores[first:last].mean()
        rows.append([f"Ours, {first} to {last}", *(f"{means[name]:.3f}" for name in ("t_garch", "linear", "combined"))])
    return markdown_table(["", "t-GARCH", "Linear pool", "Generalised pool"], rows)


def section() -> str:
    return f"""## Generalised pools (Kapetanios, Mitchell, Price and Fawcett, 2015)

Tables 1 and 2: two Normal experts, where the truth is a two-piece Normal; {REPLICATIONS} replications, with the paper's
figures in brackets. "Wins" is the share of samples in which the generalised pool's log score is significantly above the
linear pool's. "Error" is 100 times the integrated squared error. The paper calls the first column a variance, but its
errors for the single experts are those of a standard deviation. Our grid is coarser, and we shrink the weights.

{_simulated()}

Table 9: log scores for the S&P 500's daily percent returns, pooling GARCH, EGARCH, stochastic volatility and t-GARCH.

{_real()}

The paper's two-model pools score up to +0.8, which would take an average density above 2 for returns whose standard
deviation is above 1. Each of our densities integrates to one, and the difference between the pools is small.
"""
