"""The losses of the published one-day VaR and ES, by asset class, against two peers built on `arch`."""

import tomllib
from collections.abc import Iterator

import numpy as np
import pandas as pd

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table
from benchmarks.papers._var_peers import LEVELS, REFIT_EVERY, WINDOW, peer_forecasts
from tickcast import evaluation
from tickcast.engine.base.arrays import Floats
from tickcast.engine.columns import SCORE_NAMES, score, summary_names
from tickcast.presets import preset_text

PAGE = "docs/methods/risk.md"
MARKETS = {
    "Exchange rates": ("EURCHF", "EURJPY", "EURUSD", "TRYEUR"),
    "Commodities": ("GOLD", "NATGAS", "WTI"),
    "Stock indices": ("DAX", "NIKKEI", "RV_CAC", "SSEC"),
    "Bonds and yields": ("UST10", "UST1Y_YIELD"),
    "Bitcoin and the VIX": ("BTC", "VIX"),
    "A peg (EURBGN)": ("EURBGN",),
    "An illiquid stock with bad prints": ("ILLIQ_ADN",),
}
COLUMNS = [*summary_names(tuple(LEVELS)), *SCORE_NAMES]
VAR, ES = ([name for name in COLUMNS if name.startswith(prefix)] for prefix in ("var_", "es_"))
GAIN_FROM = "2019-01-02"


def log_returns(prices: pd.Series) -> pd.Series:
    returns: pd.Series = (100 * prices[prices > 0].apply(np.log).diff()).dropna()
    return returns


def replayed(returns: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each series' outcomes, with the figures that `returns` published for them and their log score over t-GARCH."""
    config = tomllib.loads(preset_text("returns")) | {"transform": "none", "levels": LEVELS.tolist()}
    del config["models"]["fhs"], config["models"]["ewma"]
    names = list(returns)
    pipeline, found = tickcast.create_pipeline(config, target=names), np.full((*returns.shape, len(COLUMNS)), np.nan)
    for row, (day, values) in enumerate(zip(returns.index, returns.to_numpy(), strict=True)):
        for result in pipeline.feed([tickcast.Frame(names, day, values), tickcast.Idle()]):
            if batches := {batch.forecasts.model: batch for batch in result.score_batches}:
                found[row] = score([batches["combined"]])[0]
                found[row, :, COLUMNS.index("log_score")] -= batches["garch_t"].scores[:, 0]
    for column, name in enumerate(names):
        table = pd.DataFrame(found[:, column], returns.index, COLUMNS).rename(columns={"log_score": "gain"})
        yield name, table.assign(actual=returns[name]).dropna(subset="actual")


def judged(table: pd.DataFrame) -> Floats:
    """(4, levels): the quantile loss over each peer's, whether FZ0 beats both, and whether Kupiec's test passes."""
    actual, ours = table["actual"].to_numpy(), np.stack([table[VAR], table[ES]])
    forecasts = np.concatenate([ours[None], peer_forecasts(actual)])
    common = np.isfinite(forecasts).all(axis=(0, 1, 3))
    actual, forecasts, found = actual[common], forecasts[:, :, common], []
    for place, level in enumerate(LEVELS):
        each = forecasts[..., place]
        losses = np.array([evaluation.quantile_loss(actual, var, level).mean() for var, _ in each])
        joint = np.array([evaluation.fz0_loss(actual, var, es, level) for var, es in each])
        joint = joint[:, np.isfinite(joint).all(axis=0)].mean(axis=1)
        passes = evaluation.kupiec(actual < -each[0, 0], level).p_value > 0.05
        found.append([*losses[0] / losses[1:], joint[0] < joint[1:].min(), passes])
    return np.array(found).T


def table_row(title: str, results: list[Floats]) -> list[str]:
    each = np.array(results)
    ratios = (", ".join(f"{ratio:.3f}" for ratio in peer) for peer in np.median(each[:, :2], axis=0))
    shares = (", ".join(f"{share:.0%}" for share in test) for test in each[:, 2:].mean(axis=0))
    return [title, str(len(each)), *ratios, f"{each[:, :2].max():.3f}", *shares]


def read(file: str) -> pd.DataFrame:
    return pd.read_csv(shared_file(f"data/{file}"), index_col=0, parse_dates=True)


def section() -> str:
    closes = {name: read(f"markets/{name}.csv")["close"] for names in MARKETS.values() for name in names}
    returns = pd.DataFrame({name: log_returns(prices) for name, prices in closes.items()})
    markets = {name: judged(table) for name, table in replayed(returns)}
    panel = read("equity/sp500_2010_2021_yahoo.csv.gz").drop(columns="SPX")
    stocks, gains = [], []
    for _, table in replayed(panel.apply(log_returns)):
        gains.append(table["gain"][GAIN_FROM:].mean())
        if len(table) >= WINDOW + REFIT_EVERY:
            stocks.append(judged(table))
    rows = [table_row(title, [markets[name] for name in names]) for title, names in MARKETS.items()]
    rows += [table_row("**All of these**", list(markets.values())), table_row("**US stocks, 2015-2021**", stocks)]
    header = ["Series", "Count", "Loss over GJR's", "Loss over FHS's", "Worst", "FZ0 beats both", "Kupiec passes"]
    wins = pd.Series(gains).dropna() > 0.0
    return f"""{markdown_table(header, rows)}

From 2019 on, the log score of `returns` is above a rolling t-GARCH's on {wins.mean():.0%} of {len(wins)} stocks.
"""
