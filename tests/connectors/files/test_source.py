"""Names, targets, several files, trades, warnings, outside forecasts and large files."""

import hashlib
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from tests.connectors.files.test_forms import lines, zipped
from tests.support.reading import events, opened, read, rows, said, times, values, write
from tests.support.running import pipeline_of
from tickcast.connectors.files import spool
from tickcast.connectors.files.fitting import fit_to_data
from tickcast.connectors.files.meaning import suspicions_of
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import open_frame
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Frame, OutsideForecast, Vintage, arrival


def prices(adjusted=9.5, day="2024-01-02"):
    return f"Date,Open,High,Low,Close,Adj Close,Volume\n{day},10,12,9,11,{adjusted},500\n"


def test_one_price_file_gives_its_adjusted_close(tmp_path):
    source = read(tmp_path, prices())
    assert source.series == ("adj_close", "close", "high", "low", "open", "volume")
    assert source.default_target() == source.find("Adj Close") == "adj_close"
    assert source.fingerprints == {str(tmp_path / "data.csv"): hashlib.sha256(prices().encode()).hexdigest()}
    assert values(read(tmp_path, prices(), value_column="Close")) == [11]
    with pytest.raises(TickcastError, match=r"no column 'Clse'.*Did you mean 'Close'"):
        read(tmp_path, prices(), value_column="Clse")


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("Date,Symbol,Series,Prev Close,Open,High,Low,Last,Close\n2024-01-16,TCS,EQ,1,2,3,1,2,2.5", "TCS"),
        ("ts_code,trade_date,close,vol\n000001.SZ,20240116,2.5,3", "000001.SZ"),
        ("Company,Date,Close\nApple,2024-01-16,2.5", "Apple"),
        ("KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT_MULT\nEXR.USD,D,2024-01-16,2.5,4,0", "EXR.USD"),
        ('"Index" "A.Open" "A.High" "A.Low" "A.Close" "A.Adjusted"\n2024-01-16 1 3 1 2 2.5', "A"),
        ("Date\tClose Close price adjusted for splits.\tVolume\nJan 16, 2024\t2.5\t41,781,900", "close"),
        ('{"results": [{"v": 7, "o": 1.5, "c": 2.5, "h": 3, "l": 1, "t": 1705363200000}]}', "close"),
        ('[[1705363200000, "2", "3", "1", "2.5", "100"]]', "close"),
        ("snapped_at,price,market_cap\n2024-01-16 00:00:00 UTC,2.5,1500517590.0", "price"),
        ("Datum;Erster;Hoch;Tief;Schlusskurs;Volumen\n16.01.24;2,10;3;1;2,50;174.000.000", "close"),
    ],
)
def test_the_price_is_found_under_many_headings(text, target, tmp_path):
    source = read(tmp_path, text)
    assert (source.default_target(), times(source), values(source)) == (target, ["2024-01-16"], [2.5])


def test_tickers_that_look_like_other_things_stay_tickers(tmp_path):
    wide = read(tmp_path, "date,LOW,OPEN,DAY,NA,7203,PRC,A,B\n2024-01-02,1,2,3,4,5,6,7,8\n")
    assert wide.series == ("7203", "A", "B", "DAY", "LOW", "NA", "OPEN", "PRC")
    assert read(tmp_path, "date,ticker,close\n2024-01-02,NA,1\n2024-01-02,0700,2\n").series == ("0700", "NA")


@pytest.mark.parametrize(
    "paths",
    [
        ("AAPL.csv", "MSFT.CSV"),
        ("AAPL Historical Data.csv", "MSFT (1).csv"),
        ("AAPL/daily.csv", "MSFT/daily.csv"),
        ("symbol=AAPL/part-0.csv", "symbol=MSFT/part-1.csv"),
    ],
)
def test_a_folder_names_each_price_by_its_file(paths, tmp_path):
    for path, price in zip(paths, (1.5, 2.5), strict=True):
        write(tmp_path / path, prices(price))
    write(tmp_path / "README.md", "# Prices")
    write(tmp_path / "FAILED.csv", "No data")
    source = opened(tmp_path)
    assert rows(source) == [("AAPL", "2024-01-02", 1.5), ("MSFT", "2024-01-02", 2.5)]
    assert source.default_target() is None
    assert source.find("msft") == "MSFT"
    assert all(word in said(source) for word in ("README.md", "FAILED.csv", "data.fields", "Adj Close"))
    assert opened(tmp_path, fields=["High"]).series == ("AAPL", "AAPL.high", "MSFT", "MSFT.high")


def test_one_instrument_in_a_file_a_month_is_one_series(tmp_path):
    months = {f"BTC-1d-2024-0{month}": prices(month, f"2024-0{month}-01") for month in (1, 2)}
    assert values(read(tmp_path, zipped(**months))) == [1, 2]


def test_files_of_different_kinds_are_merged(tmp_path):
    spy, rate = write(tmp_path / "spy.csv", prices()), write(tmp_path / "fred.csv", "DATE,DGS10\n2024-01-02,3.95\n")
    vintages = write(tmp_path / "gdp.txt", "observation_date\tGDP_20231221\tGDP_20240125\n2023-07-01\t1\t2\n")
    source = opened(spy, rate, vintages)
    assert source.series == ("DGS10", "GDP", "spy")
    assert [type(event) for event in source.events()] == [Vintage, Frame, Vintage]
    assert source.default_target() == "spy"


def test_a_long_table_with_several_values_or_keys(tmp_path):
    wide = read(tmp_path, "date,country,gdp,cpi\n2024Q1,US,1,2\n2024Q1,DE,3,4\n")
    tidy = lines(
        "date,country,item,value", *(f"2024Q1,{row}" for row in ("US,gdp,1", "US,cpi,2", "DE,gdp,3", "DE,cpi,4"))
    )
    assert wide.series == ("DE.cpi", "DE.gdp", "US.cpi", "US.gdp")
    assert events(read(tmp_path, tidy)) == events(wide)


def test_trades_that_share_a_stamp_are_distinct_and_in_order(tmp_path):
    trades = [f"2024-01-02 14:30:0{second},{price},100,N" for second, price in ((0, 5), (1, 6), (1, 6), (1, 7), (2, 8))]
    for body in (trades, trades[::-1]):
        assert values(read(tmp_path, lines("time,price,size,exchange", *body))) == [5, 6, 6, 7, 8]


@pytest.mark.parametrize("window", [spool.WINDOW_CELLS, 50])
def test_splits_bad_prints_and_stale_runs_get_a_warning(window, monkeypatch):
    monkeypatch.setattr(spool, "WINDOW_CELLS", window)
    walks = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (120, 4)).cumsum(axis=0))
    frame = pd.DataFrame(walks, pd.date_range("2024-01-01", periods=120), ["sound", "split", "print", "stale"])
    frame.iloc[60:, 1] /= 4
    frame.iloc[31, 2] *= 10
    frame.iloc[20:45, 3] = frame.iloc[20, 3]
    source = open_frame(frame, ReadOptions())
    assert [note.rpartition(": ")[2] for note in source.warnings()] == [
        "split (2024-03-01).",
        "print (2024-02-01).",
        "stale (2024-02-04).",
    ]
    assert len(suspicions_of(pipeline_of(target="split", transform="log_return"), source, -NEVER)) == 1
    assert not suspicions_of(pipeline_of(target="split", transform="log"), source, -NEVER)
    assert values(source, "print") == frame["print"].tolist()


def test_slow_values_beside_fast_ones_warn_of_look_ahead(tmp_path):
    text = "date,spx,cpi\n2024-01-01,1,3\n2024-01-02,1.01,\n2024-02-01,,3.1\n"
    assert "may look ahead: cpi" in read(tmp_path, text).warnings()[0]
    text = "time,spx,vix\n2024-01-02,,13\n2024-01-02 15:00,1,\n2024-01-02 15:01,1.01,\n2024-01-03,,14\n"
    assert "may look ahead: vix" in read(tmp_path, text).warnings()[0]


def test_rows_in_any_order_stream_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "WINDOW_CELLS", 20_000)
    monkeypatch.setattr(spool, "IN_MEMORY", 1000)
    days = pd.date_range("2000-01-01", periods=2500, name="date")
    wide = pd.DataFrame(np.arange(200_000.0).reshape(2500, 80), days, [f"s{number:02}" for number in range(80)])
    wide.reset_index().melt("date").to_csv(tmp_path / "by_ticker.csv", index=False)
    source = opened(tmp_path / "by_ticker.csv")
    tracemalloc.start()
    assert all((frame.values == row).all() for frame, row in zip(source.events(), wide.to_numpy(), strict=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < wide.size * 8 * (spool.VALUES + 1) / 4


def test_evidence_and_mistakes_far_down_a_file_are_found(tmp_path):
    body = "".join(f"01/02/2024,s{number},{'0' * 80}1\n" for number in range(30_000))
    assert times(read(tmp_path, f"date,symbol,value\n{body}13/02/2024,s1,2\n")) == ["2024-02-01", "2024-02-13"]
    with pytest.raises(TickcastError, match="row 30002: 'oops'"):
        read(tmp_path, f"date,symbol,value\n{body}13/02/2024,s1,oops\n")


DRAWS = np.linspace(-1, 3, 21).tolist()
KEYS = {"expert": "desk", "series": "y", "origin": "2024-01-02", "horizon": 1}


@pytest.mark.parametrize("form", ["csv", "parquet", "json"])
@pytest.mark.parametrize(
    "density",
    [
        {"mean": 1.0, "sd": 2.0, "dof": 5},
        {"q05": -2.0, "q50": 1.0, "q975": 4.5},
        {f"draw_{number}": draw for number, draw in enumerate(DRAWS, 1)},
        {"draws": DRAWS},
    ],
)
def test_outside_forecasts_come_before_the_frame_of_their_origin(form, density, tmp_path):
    table = pd.DataFrame([KEYS | density])
    content = {"csv": table.to_csv(index=False), "parquet": table.to_parquet(), "json": json.dumps(KEYS | density)}[
        form
    ]
    source = opened(write(tmp_path / "y.csv", "date,y\n2024-01-02,1\n"), write(tmp_path / "desk", content))
    forecast, frame = source.events()
    assert (type(forecast), source.series, arrival(forecast)) == (OutsideForecast, ("y",), arrival(frame))
    assert (forecast.expert, forecast.series, forecast.horizon) == ("desk", "y", 1)
    assert forecast.density.quantile(0.5) == pytest.approx(1.0, abs=0.01)
    if "q975" in density:
        assert forecast.density.cdf(4.5) == pytest.approx(0.975)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-03,1,0,-1", "standard deviations"),
        ("2024-01-03,0.5,0,1", "whole number"),
        ("2024-01-02,1,0,2", "earlier row"),
    ],
)
def test_a_wrong_outside_forecast_is_refused_with_its_row(row, message, tmp_path):
    with pytest.raises(TickcastError, match=f"row 3: .*{message}"):
        read(tmp_path, lines("expert,series,origin,horizon,mean,sd", "a,y,2024-01-02,1,0,1", f"a,y,{row}"))


@pytest.mark.parametrize(
    ("step", "clock", "expected"),
    [
        ("B", {}, {}),
        ("MS", {}, {"period": "1mo"}),
        ("BME", {}, {"period": "1mo"}),
        ("W-FRI", {}, {"period": "1w"}),
        ("2W-WED", {}, {"period": "2w"}),
        ("4W-WED", {}, {"period": "4w"}),
        ("QE", {}, {"period": "1q"}),
        ("YS", {}, {"period": "1y"}),
        ("MS", {"period": "1mo"}, {"period": "1mo"}),
        ("B", {"period": "1w"}, {"kind": "bars", "period": "1w"}),
        ("MS", {"period": "1q"}, {"kind": "bars", "period": "1q"}),
        ("5min", {}, {"period": "5m"}),
        ("5min", {"period": "5m"}, {"period": "5m"}),
        ("5min", {"period": "1d"}, {"kind": "bars", "period": "1d"}),
        ("1700ms", {}, {"kind": "bars", "period": "1m"}),
    ],
)
def test_the_clock_follows_the_step_of_the_data(step, clock, expected):
    source = open_frame(pd.Series(1.0, pd.date_range("2024-01-01", periods=10, freq=step), name="SPY"), ReadOptions())
    config = PipelineConfig.parse({"target": "spy", "clock": clock, "models": {"combined": {"kind": "white_noise"}}})
    fitted, notes = fit_to_data(config, source)
    assert (fitted.targets, fitted.clock, len(notes)) == (("SPY",), expected, 1 + (expected != clock))


def test_a_calendar_needs_the_zone_of_the_data(tmp_path):
    table = {
        "target": "x",
        "clock": {"kind": "bars", "calendar": "XNYS"},
        "models": {"combined": {"kind": "white_noise"}},
    }
    with pytest.raises(TickcastError, match=r"data\.timezone"):
        fit_to_data(PipelineConfig.parse(table), read(tmp_path, "time,x\n2024-01-02 09:30,1\n"))
