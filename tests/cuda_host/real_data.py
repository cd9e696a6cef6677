"""The two presets that have most on the device, over as much real data as the host can run in a few seconds."""

import pandas as pd

VOLATILITY = {"config": "volatility", "target": "rv5"}
INDEX = {"config": "index", "target": "SPX"}


def volatility_data(shared):
    return _read(shared / "data/volatility/spx_rv_predictors.csv")[:150]


def index_data(shared, stocks=140):
    """The index and stocks, some listed late. Their first fits come on day 250."""
    prices = _read(shared / "data/equity/sp500_2010_2021_yahoo.csv.gz")
    return prices[["SPX", *prices.columns.drop("SPX")[:stocks]]][:300].copy()


def _read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)
