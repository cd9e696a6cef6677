"""The forms in which vendors and statistical offices publish, each on a small made-up file."""

import json
from datetime import date

import pandas as pd
import pytest

from tests.connectors.files.test_forms import lines, workbook
from tests.support.reading import read, rows, said, times, values
from tickcast import TickcastError, read_events
from tickcast.engine.base.times import to_iso

DAYS = pd.bdate_range("2023-10-23", periods=12)  # across Europe's change of the clocks
DATES = list(DAYS.strftime("%Y-%m-%d"))


def stamped(stamps):
    return lines("Date,Close", *(f"{stamp},{100.5 + place}" for place, stamp in enumerate(stamps)))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["H31.4.26", "R1.5.7", "R1.5.10"], ["2019-04-26", "2019-05-07", "2019-05-10"]),
        (["S64.1.6", "H01/01/09"], ["1989-01-06", "1989-01-09"]),
        (["令和元年5月7日", "令和2年1月"], ["2019-05-07", "2020-01-01"]),
        (["民國113年1月10日"], ["2024-01-10"]),
        (["15.03.2024 r."], ["2024-03-15"]),
    ],
)
def test_dates_in_eras(cells, expected, tmp_path):
    assert times(read(tmp_path, stamped(cells))) == expected


@pytest.mark.parametrize("cells", [["X6.1.9", "X6.1.10", "X6.1.11"], ["R6.2.30", "R6.3.1", "R6.3.4"]])
def test_a_date_that_cannot_be_read_never_passes_for_a_title(cells, tmp_path):
    with pytest.raises(TickcastError, match=r"no column of dates|row 2: 'R6\.2\.30' is not a date"):
        read(tmp_path, stamped(cells))


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Australia/Sydney", "Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_live_last_row_moves_no_date(zone, order, tmp_path):
    stamps = list(DAYS.tz_localize(zone))
    stamps[-1] += pd.Timedelta("10:15:02")
    source = read(tmp_path, stamped(stamps[::order]))
    assert times(source) == DATES
    assert "read as local dates: 1" in said(source)
    assert [to_iso(one.time) for one in read_events(pd.Series(1.5, pd.DatetimeIndex(stamps)))] == DATES


def test_a_midnight_with_the_offset_of_after_the_change_keeps_its_date(tmp_path):
    stamps = ["27.10.2023 00:00 GMT+0300", "28.10.2023 00:00 GMT+0300", "28.10.2023 23:00 GMT+0200"]
    source = read(tmp_path, stamped([*stamps, "30.10.2023 00:00 GMT+0200"]))
    assert times(source) == ["2023-10-27", "2023-10-28", "2023-10-29", "2023-10-30"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "Pacific/Auckland"])
@pytest.mark.parametrize("written", [str, lambda stamp: stamp.tz_localize(None), lambda stamp: int(stamp.timestamp())])
def test_local_midnights_in_utc_get_a_warning_whose_zone_restores_the_dates(zone, written, tmp_path):
    text = stamped(map(written, DAYS.tz_localize(zone).tz_convert("UTC")))
    assert f"set data.timezone={zone}" in next(note for note in read(tmp_path, text).notes if "Warning" in note)
    mended = read(tmp_path, text, timezone=zone)
    assert (times(mended), mended.notes) == (DATES, [])


def test_closing_times_and_release_times_stay_moments(tmp_path):
    closes = read(tmp_path, stamped(DAYS + pd.Timedelta("15h")), timezone="Asia/Tokyo")
    assert (times(closes)[0], closes.notes) == ("2023-10-23T06:00:00", [])
    known = ["2024-02-01T00:00Z", "2024-03-01T00:00Z", "2024-04-01T13:30Z"]
    text = lines("time,x,known_at", *(f"2024-0{month},1.5,{at}" for month, at in enumerate(known, 1)))
    assert to_iso(list(read(tmp_path, text).events())[-1].known_at) == "2024-04-01T13:30:00"


def test_crsp(tmp_path):
    body = ["7,20240304,20.5,C", "7,20240305,-20.25,-0.01", "7,20240306,0,-99", "7,20240307,21,0.04"]
    source = read(tmp_path, lines("PERMNO,date,PRC,RET", *body))
    assert (values(source, "7"), values(source, "RET")) == ([20.5, 20.25, 21], [-0.01, 0.04])
    assert "without the sign: 1" in said(source)
    assert values(read(tmp_path, "date,PRC,A,B\n2024-01-02,-1,2,3\n"), "PRC") == [-1]


def test_one_word_does_not_make_a_column_beside_a_price_text(tmp_path):
    body = (f"{day},10.5,100,{'new' if day == DATES[0] else 0.5}" for day in DATES)
    source = read(tmp_path, lines("date,close,volume,gain", *body))
    assert values(source, "gain") == [0.5] * 11
    assert "from 'new' in row 2" in said(source)


@pytest.mark.parametrize("action", ["0.24 Dividend,", "4:1 Stock Splits,", "1.5 Dividend,1.5 Dividend"])
def test_a_row_of_a_dividend_or_a_split_is_skipped(action, tmp_path):
    source = read(tmp_path, lines("Date,Open,Close", "2024-03-08,1,2", f"2024-03-11,{action}", "2024-03-11,3,4"))
    assert values(source) == [2, 4]
    assert "dividends or splits that are skipped: 1" in said(source)


@pytest.mark.parametrize(("last_code", "names"), [(71, ["A", "B", "C"]), (74, ["A.71", "A.74", "B", "C"])])
def test_a_name_that_is_listed_twice_leaves_the_other_names_alone(last_code, names, tmp_path):
    sheet = [["", "A", "B", "C", "A"], ["", 71, "72K", 73, last_code], [date(2024, 1, 2), 1.5, 2.5, 3.5, 1.5]]
    assert list(read(tmp_path, workbook(Funds=sheet)).series) == names


def sheet(name, *prices):
    return [["Date", name], *([date(2024, 1, day), price] for day, price in enumerate(prices, 2))]


@pytest.mark.parametrize("title", ["Contents", "Sheet1"])
def test_a_sheet_of_contents_is_skipped(title, tmp_path):
    contents = [["Oil"], ["Sheet", "Series", "Latest"], ["Data 1", 1, "1/22/2024"], ["Released", "", "1/24/2024"]]
    source = read(tmp_path, workbook(**{title: contents, "Data 1": sheet("Price", 70.5, 71.5)}))
    assert rows(source) == [("Price", "2024-01-02", 70.5), ("Price", "2024-01-03", 71.5)]
    assert f"'{title}' is not read" in said(source)


@pytest.mark.parametrize("other", [sheet("FUND", 9.5), sheet("X", 1.5, 2.5, "oops")])
def test_a_fault_in_another_sheet_names_the_setting_that_avoids_it(other, tmp_path):
    book = workbook(stocks=sheet("AAA", 5.5), daily=sheet("FUND", 1.5), other=other)
    with pytest.raises(TickcastError, match=r"data\.sheet"):
        read(tmp_path, book)
    assert values(read(tmp_path, book, sheet="stocks")) == [5.5]


@pytest.mark.parametrize("periods", [("2023-01 ", "2023-04 ", "2023-07 "), ("2023Q3", "2023Q2", "2023Q1")])
def test_eurostat(periods, tmp_path):
    table = [
        ("unit,base,geo\\TIME_PERIOD", *periods),
        ("I,2015,DE", "1.5 p", "2.5 be", "1.5 "),
        ("I,2015,FR", ": c", "4 ", ": "),
    ]
    assert rows(read(tmp_path, lines(*map("\t".join, table)))) == [
        ("I.2015.DE", "2023-01-01", 1.5),
        ("I.2015.DE", "2023-04-01", 2.5),
        ("I.2015.FR", "2023-04-01", 4),
        ("I.2015.DE", "2023-07-01", 1.5),
    ]


def test_each_series_of_mixed_frequencies_is_read_at_its_finest(tmp_path):
    years = [f"{year},9,9" for year in range(1990, 2023)]
    source = read(tmp_path, lines("Title,cpi,gdp", "Unit,%,%", *years, "2022 Q1,8,5", "2022 JAN,1,", "2022 FEB,2,"))
    assert rows(source) == [("cpi", "2022-01-01", 1), ("gdp", "2022-01-01", 5), ("cpi", "2022-02-01", 2)]
    assert "years and quarters" in said(source)


MS = [1709510400000, 1709596800000]


@pytest.mark.parametrize(
    "document",
    [
        {"Meta": {"1. Symbol": "A"}, "Series": {"2024-03-05": {"4. close": "2.5"}, "2024-03-04": {"4. close": "1.5"}}},
        {"2024-03-04": {"close": 1.5}, "2024-03-05": {"close": 2.5}},
        {"base": "EUR", "rates": {"2024-03-04": {"USD": 1.5}, "2024-03-05": {"USD": 2.5}}},
        {"2024-03-04": 1.5, "2024-03-05": 2.5},
        {"prices": [[MS[0], 1.5], [MS[1], 2.5]]},
        {"error": [], "result": {"XBT": [[MS[0], 1, 3, 1, 1.5], [MS[1], 2, 3, 1, 2.5]], "last": MS[1]}},
        {"s": "ok", "t": MS, "close": [1.5, 2.5]},
        {"chart": {"result": [{"meta": {}, "timestamp": MS, "indicators": {"quote": [{"close": [1.5, 2.5]}]}}]}},
        {"dataset": {"column_names": ["Date", "Close"], "data": [["2024-03-04", 1.5], ["2024-03-05", 2.5]]}},
        {"columns": ["close"], "index": MS, "data": [[1.5], [2.5]]},
        [{"page": 1}, [{"date": "2024-03-04", "value": 1.5}, {"date": "2024-03-05", "value": 2.5}]],
    ],
)
def test_the_table_is_found_in_a_json_document(document, tmp_path):
    source = read(tmp_path, json.dumps(document))
    assert (times(source), values(source)) == (["2024-03-04", "2024-03-05"], [1.5, 2.5])


def test_json_lists_of_pairs_are_joined_by_time(tmp_path):
    source = read(tmp_path, json.dumps({"prices": [[MS[0], 1.5], [MS[1], 2.5]], "caps": [[MS[1], 7]]}))
    assert rows(source) == [("prices", "2024-03-04", 1.5), ("caps", "2024-03-05", 7), ("prices", "2024-03-05", 2.5)]


@pytest.mark.parametrize(
    ("numbers", "months"),
    [
        ([2022.09, 2022.1, 2022.11, 2022.12, 2023.01], ["2022-09", "2022-10", "2022-11", "2022-12", "2023-01"]),
        ([2022.3, 2022.4, 2023.1], ["2022-07", "2022-10", "2023-01"]),
        ([2022.5, 2022.75, 2023.0], ["2022-07", "2022-10", "2023-01"]),
        ([2022.833, 2022.917, 2023.0, 2023.083], ["2022-11", "2022-12", "2023-01", "2023-02"]),
        ([2022.875, 2022.958, 2023.042], ["2022-11", "2022-12", "2023-01"]),
    ],
)
def test_months_and_quarters_as_one_number(numbers, months, tmp_path):
    expected, table = [f"{month}-01" for month in months], pd.DataFrame({"Date": numbers, "P": 45.5, "D": 1.5})
    book = workbook(Data=[["Stock prices"], list(table), *table.to_numpy().tolist(), ["", "The last is an estimate"]])
    for content in (table.to_csv(index=False), table.to_csv(index=False, sep=";", decimal=","), book):
        assert times(read(tmp_path, content)) == expected
    assert [to_iso(one.time) for one in read_events(table)] == expected


@pytest.mark.parametrize(
    ("headings", "step"),
    [
        (pd.date_range("2020", periods=12, freq="MS").strftime("%b"), 1),
        ([f"M{month:02}" for month in range(1, 13)], 1),
        (["Q1", "Q2", "Q3", "Q4"], 3),
    ],
)
def test_a_row_for_each_year_is_one_series(headings, step, tmp_path):
    count = len(headings)
    table = pd.DataFrame(pd.Series(range(3 * count)).to_numpy().reshape(3, -1) + 0.5, [2020, 2021, 2022], headings)
    months = pd.date_range("2020", periods=3 * count, freq=f"{step}MS").strftime("%Y-%m-%d")
    in_parts = table[:2].to_csv(index_label="Year") + table[2:].set_axis([2022.0]).to_csv(index_label="Year")
    for text in (table.assign(Annual=9.9).to_csv(index_label="Year"), table.T.to_csv(index_label="Month"), in_parts):
        source = read(tmp_path, text)
        assert rows(source) == [("value", month, place + 0.5) for place, month in enumerate(months)]
        assert "is read as one series" in said(source)


@pytest.mark.parametrize(("heading", "price"), [("code", "close"), ("Stkcd", "price"), ("which", "close")])
def test_numeric_codes_name_series(heading, price, tmp_path):
    body = [f"{day},{code},{close},900" for code, close in (("000001", 1.5), ("600000", 2.5)) for day in DATES]
    source = read(tmp_path, lines(f"date,{heading},{price},volume", *body))
    assert (values(source, "000001"), values(source, "600000")) == ([1.5] * 12, [2.5] * 12)
