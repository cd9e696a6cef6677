"""Six kinds of book, each scored by its three views, their combination and the two usual benchmarks."""

import numpy as np
import pandas as pd
from scipy import stats

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table

PAGE = "docs/methods/books.md"
PANELS = {"2015-01-01": "sp500_2010_2021_yahoo.csv.gz", "2004-01-01": "sp500_2000_2012_members2008.csv.gz"}
VIEWS = {"own_pnl": "Own P&L", "top_down": "Top-down", "bottom_up": "Bottom-up", "combined": "Combined"}
BOOKS = {
    "thirty": "30 random stocks, new each month",
    "five": "5 random stocks, new each month",
    "hedged": "the 30, short the index",
    "timed": "the 30, at an exposure of -1, 0.3, 1 or 2",
    "momentum": "momentum, 40 long and 40 short, daily",
    "reversal": "five-day reversal, 40 long and 40 short, daily",
}
_YEAR = 252


def read_panel(start: str) -> pd.DataFrame:
    return pd.read_csv(shared_file(f"data/equity/{PANELS[start]}"), index_col=0, parse_dates=True)


def six_books(prices: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Positions by weight. A stock can be picked on a day if it has a price then, and had one a year before."""
    random, rows, month = np.random.default_rng(seed), [], None
    carried = prices.drop(columns="SPX").ffill()
    ratios = {"momentum": carried.shift(21) / carried.shift(_YEAR), "reversal": carried.shift(5) / carried}
    signals, stocks = {book: ratio.to_numpy() for book, ratio in ratios.items()}, carried.columns.to_numpy(object)
    usable = (prices[carried.columns].notna() & carried.shift(_YEAR).notna()).to_numpy()
    for place, day in enumerate(prices.index[_YEAR:], _YEAR):
        names = stocks[usable[place]]
        if names.size < 200:
            continue
        if day.month != month:
            month, thirty = day.month, dict.fromkeys(random.choice(names, 30, replace=False), 1 / 30)
            exposure = random.choice([-1.0, 0.3, 1.0, 2.0])
            monthly = {
                "thirty": thirty,
                "five": dict.fromkeys(random.choice(names, 5, replace=False), 0.2),
                "hedged": thirty | {"SPX": -1.0},
                "timed": dict.fromkeys(thirty, exposure / 30),
            }
            rows += [(day, book, *pair) for book, held in monthly.items() for pair in held.items()]
        for book, signal in signals.items():
            ranked = names[signal[place, usable[place]].argsort()]
            rows += [(day, book, name, 1 / 40) for name in ranked[-40:]]
            rows += [(day, book, name, -1 / 40) for name in ranked[:40]]
    return pd.DataFrame(rows, columns=["date", "book", "series", "weight"])


def plain_benchmarks(prices: pd.DataFrame, positions: pd.DataFrame, origins: pd.Series) -> tuple[np.ndarray, ...]:
    """The 1% VaR of today's book by the textbook: the quantile of its last 250 days, and RiskMetrics."""
    returns = 100 * prices.ffill().pct_change().fillna(0.0)
    weights = positions.pivot(index="date", columns="series", values="weight").fillna(0.0)
    books, own = weights.reindex(origins, method="ffill").to_numpy(), returns[weights.columns].to_numpy()
    ends = returns.index.get_indexer(origins) + 1
    past = np.array([own[end - 250 : end] @ held for end, held in zip(ends, books, strict=True)])
    sds = np.sqrt(past**2 @ (0.06 * 0.94 ** np.arange(250)[::-1]))
    return -np.quantile(past, 0.01, axis=1), stats.norm.isf(0.01) * sds


def quantile_loss(actual: np.ndarray, var: np.ndarray) -> float:
    return np.mean((0.01 - (actual < -var)) * (actual + var))


def scores(prices: pd.DataFrame, positions: pd.DataFrame, start: str, settings: dict | None = None) -> pd.DataFrame:
    """By book: each 1% quantile loss over that of historical simulation, and the published VaR's hits in percent."""
    forecasts = tickcast.backtest("book", prices, positions=positions, start=start, settings=settings).forecasts
    forecasts, table = forecasts.dropna(subset="actual"), {}
    for book in positions["book"].unique():
        own = forecasts[forecasts["pipeline"] == f"book/{book}"]
        daily = dict(list(own[own["horizon"] == 1].groupby("model", observed=True)))
        published = daily["combined"]
        actual, held = published["actual"].to_numpy(), positions[positions["book"] == book]
        historical, riskmetrics = (
            quantile_loss(actual, var) for var in plain_benchmarks(prices, held, published["origin"])
        )
        table[book] = {"RiskMetrics": riskmetrics / historical}
        table[book] |= {
            name: quantile_loss(daily[view]["actual"], daily[view]["var_01"]) / historical
            for view, name in VIEWS.items()
        }
        for horizon, rows in own[own["model"] == "combined"].groupby("horizon"):
            for level in (1, 5):
                name = f"{level}% hits" + f", {horizon} days" * (horizon > 1)
                table[book][name] = 100 * np.mean(rows["actual"] < -rows[f"var_0{level}"])
    return pd.DataFrame(table).T


def _table(start: str) -> str:
    prices = read_panel(start)
    found = scores(prices, six_books(prices), start).loc[list(BOOKS)].rename(index=BOOKS)
    found.loc["geometric mean"] = np.exp(np.log(found).mean())
    cells = [
        [name, *(f"{value:.1f}%" if "hits" in column else f"{value:.3f}" for column, value in row.items())]
        for name, row in found.iterrows()
    ]
    return markdown_table(["Book", *found.columns], cells)


def section() -> str:
    return f"""The 2010-2021 panel, scored from 2015:

{_table("2015-01-01")}

The 2000-2012 panel, with its failures and bad prices, scored from 2004:

{_table("2004-01-01")}
"""
