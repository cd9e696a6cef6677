"""Casarin, Grassi, Ravazzolo and van Dijk (2022): Table 4."""

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table

STOCKS = ["stocks_normal", "stocks_t"]
MODELS = {
    "gjr_normal": {"kind": "garch", "variance": "gjr", "distribution": "normal"},
    "stocks_only": {
        "kind": "clusters",
        "inputs": STOCKS,
        "clusters": dict.fromkeys(STOCKS, 2),
        "reversion": 1.0,
        "step_spread": 0.175,
        "draws": 10_000,
    },
    "bma": {"kind": "pool", "method": "bma", "inputs": STOCKS},
    "sv": {"report": True},
    "gjr_skewed": {"report": True},
}
COLUMNS = {"rmse": "RMSE", "log_score": "Log score", "crps": "CRPS", "qs_tails": "avQS-T", "qs_left": "avQS-L"}
# The paper's COLUMNS, and then its percentage of 5% VaR hits.
ROWS = {
    "white_noise": ("White noise", (1.518, -2.129, 0.689, 0.085, 0.114, 7.15)),
    "garch_normal": ("Normal GARCH", (1.513, -1.532, 0.638, 0.072, 0.104, 5.73)),
    "garch_t": ("Student-t GARCH", (1.525, -1.420, 0.649, 0.074, 0.106, 3.50)),
    "gjr_normal": ("GJR GARCH", (1.512, -1.517, 0.639, 0.072, 0.105, 5.56)),
    "equal_pool": ("Equal weights", (1.522, -14.303, 0.804, 0.119, 0.130, 32.11)),
    "bma": ("BMA", (1.525, -21.095, 0.822, 0.116, 0.126, 32.47)),
    "stocks_only": ("DCEW-SV: the stocks alone", (1.509, -1.372, 0.557, 0.065, 0.090, 4.97)),
    "gjr_skewed": ("Skewed-t GJR GARCH", ()),
    "sv": ("Stochastic volatility", ()),
    "combined": ("Preset `index`", ()),
}


def section() -> str:
    data = shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz")
    config = {"preset": "index", "models": MODELS}
    scores = tickcast.backtest(config, data, target="SPX", start="2019-01-02").scores.set_index("model")
    rows = []
    for model, (title, paper) in ROWS.items():
        own = scores.loc[model]
        cells = [f"{own[column]:.3f}" + (f" ({paper[at]:.3f})" if paper else "") for at, column in enumerate(COLUMNS)]
        rows.append([title, *cells, f"{own['violations_05']:.2%}" + (f" ({paper[-1]:.2f}%)" if paper else "")])
    return f"""## The S&P 500 from its stocks (Casarin, Grassi, Ravazzolo and van Dijk, 2022, Table 4)

Percent log returns on {scores["n"].min()} days from 2019-01-02. The paper's figures are in brackets. Only the preset's
VaR is calibrated. The two rows before it are the inputs that it adds to the stocks.

{markdown_table(["Model", *COLUMNS.values(), "5% VaR hits"], rows)}

We have 509 stocks from Yahoo, and the paper had 496 from Datastream. Its DCEW-SV is not reproduced: a stock moves more
than the index, so any pool of the stocks' densities is too wide, and incompleteness can only widen it. Its equal
weights and BMA are hit on a third of the days, as an average of draws would be. Ours pool the densities, and our BMA
weighs the two banks' pools, not each stock.
"""
