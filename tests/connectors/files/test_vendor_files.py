"""Real downloads, read with no options. Each expected value was copied from the file's text."""

import pandas as pd
import pytest

from tests.support.reading import opened, rows
from tickcast.engine.base.errors import TickcastError

# File: the default target, its number of values, and some cells.
CASES = {
    "binance_futures_header_BTCUSDT_5m.csv": ("close", 59, [("close", "2025-01-01T00:05:00", 93585.90)]),
    "binance_spot_ms_ADABTC_1m.csv": ("close", 10, [("close", "2021-11-27T00:01:00", 0.00002859)]),
    "bloomberg_SPX.xlsx": ("SPX Index", 54, [("SPX Index", "2000-01-04", 1399.42)]),
    "bundesbank_BBEX3_USD.csv": (
        "BBEX3.D.USD.EUR.BB.AC.000",
        35,
        [("BBEX3.D.USD.EUR.BB.AC.000", "1999-01-04", 1.1789)],
    ),
    "cboe_VIX_History.csv": ("close", 59, [("close", "1990-01-03", 18.19)]),
    "ecb_eurofxref_hist.csv": (None, 59, [("USD", "2026-02-13", 1.1862), ("BGN", "2025-11-20", 1.9558)]),
    "fred_new_BAA10Y.csv": ("BAA10Y", 57, [("BAA10Y", "1986-01-03", 2.30)]),
    "fred_old_dot_DGS10.csv": ("DGS10", 57, [("DGS10", "1962-03-23", 3.87)]),
    "investing_de_monthly_eurostoxx.csv": (
        "close",
        59,
        [("close", "2015-03-01", 3697.38), ("volume", "2019-12-01", 665270000)],
    ),
    "investing_en_spx.csv": ("close", 59, [("close", "2024-06-10", 5360.79), ("Change %", "2024-08-28", -0.6)]),
    "investing_es_daily_eurostoxx.csv": (
        "close",
        59,
        [("close", "2025-10-07", 5613.62), ("low", "2025-10-06", 5605.52)],
    ),
    "ken_french_factors_monthly_full.csv": (None, 1182, [("Mkt-RF", "1926-07-01", 2.96), ("RF", "2024-12-01", 0.37)]),
    "nasdaq_com_2024_NVDA.csv": ("close", 59, [("close", "2024-07-03", 128.28)]),
    "stooq_en_nvda.csv": ("close", 59, [("close", "1999-01-22", 0.0376107)]),
    "tiingo_MSFT.csv": ("MSFT", 59, [("MSFT", "2000-01-03", 36.5270694142), ("close", "2000-01-03", 116.56)]),
    "yahoo_old_null_rows_TNX.csv": ("adj_close", 47, [("adj_close", "1998-01-05", 5.498)]),
    "yfinance_multirow_header_OTIS.csv": ("OTIS", 57, [("OTIS", "2020-03-19", 42.29948806762695)]),
}


@pytest.mark.parametrize("name", CASES)
def test_a_download_reads_with_no_options(name, shared):
    target, count, cells = CASES[name]
    source = opened(shared / "data/vendor" / name)
    assert (source.default_target(), source.event_count) == (target, count)
    assert set(cells) <= set(rows(source))


def test_the_workbook_that_excel_mangled_is_refused(shared):
    path = shared / "data/vendor/excel_mangled_dates_spx.xlsx"
    with pytest.raises(TickcastError, match="row 2: Excel seems to have swapped day and month"):
        opened(path)
    assert ("Price", "2012-02-01", 1324.1) in rows(opened(path, swapped_dates=True))


def test_the_panel_equals_what_pandas_reads(shared):
    path = shared / "data/equity/sp500_2010_2021_yahoo.csv.gz"
    source, expected = opened(path), pd.read_csv(path, index_col=0, dtype=str).sort_index(axis=1)
    assert source.series == tuple(expected)
    assert b"".join(frame.values.tobytes() for frame in source.events()) == expected.to_numpy(object).astype(
        float
    ).tobytes("C")
