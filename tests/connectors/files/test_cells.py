"""The spellings of numbers, dates and times."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.connectors.files.test_forms import workbook
from tests.support.reading import read, said, times, values
from tickcast.engine.base.errors import TickcastError


def with_numbers(folder, cells, separator=",", **options):
    body = "".join(f'2024-01-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 13))
    return read(folder, f"date{separator}x\n{body}", **options)


def with_times(folder, cells, heading="date", **options):
    body = "".join(f'"{cell}",{100.5 + place}\n' for place, cell in enumerate(cells))
    return read(folder, f"{heading},x\n{body}", **options)


def test_numbers_parse_to_the_exact_double(tmp_path):
    random = np.random.default_rng(0)
    exact = (random.normal(size=3000) * 10.0 ** random.integers(-30, 30, 3000)).tolist()
    text = "time;x\n" + "".join(f"{1700000000 + place};{value!r}\n" for place, value in enumerate(exact))
    assert values(read(tmp_path, text)) == exact
    assert values(read(tmp_path, text.replace(".", ","))) == exact


@pytest.mark.parametrize(
    "spellings",
    [
        {"1,234.5": 1234.5, "1,234": 1234, "12,34,567": 1234567, "1'234.50": 1234.5, " +.5 ": 0.5, "1E-3": 0.001},
        {"1.234,5": 1234.5, "1.234": 1234, "1\u00a0234,5": 1234.5, "0,125": 0.125, "-2,78%": -2.78, "12,5 €": 12.5},
        {"$128.28": 128.28, "-$1.5": -1.5, "$-1.5": -1.5, "($1,000.25)": -1000.25, "CHF 3.2": 3.2, "7.5 USD": 7.5},
        {"1.1K": 1100, "665.27M": 665270000, "1.15B": 1150000000, "8.2 Mio.": 8200000, "0.07%": 0.07},
        {"\u22121.5": -1.5, "2.5-": -2.5, "\uff11\uff12.\uff15": 12.5},
        {"0,125": 0.125, "1,234": 1.234},
        {"1,234": 1234, "1,234,567": 1234567},
        {"1.234": 1.234, "5.678": 5.678},
    ],
)
def test_spellings_of_numbers(spellings, tmp_path):
    assert values(with_numbers(tmp_path, spellings)) == list(spellings.values())


def test_spellings_of_missing(tmp_path):
    cells = ["", ".", "..", "-", "NA", "n/a", "NaN", "null", "None", "#N/A N/A", "#DIV/0!", "ND", "\u2014", "1.5"]
    assert values(with_numbers(tmp_path, cells)) == [1.5]


@pytest.mark.parametrize(
    ("cell", "separator", "by_point", "by_comma"), [("1,234", ",", 1234, 1.234), ("1.234", ";", 1.234, 1234)]
)
def test_a_mark_that_could_be_either_needs_the_option(cell, separator, by_point, by_comma, tmp_path):
    with pytest.raises(TickcastError, match=rf"row 3: .*'{cell}'.*data\.decimal"):
        with_numbers(tmp_path, ["987", cell], separator)
    assert values(with_numbers(tmp_path, [cell], separator, decimal=".")) == [by_point]
    assert values(with_numbers(tmp_path, [cell], separator, decimal=",")) == [by_comma]


@pytest.mark.parametrize("odd", ["12,5", "1,23,4", "1.2.3", "12 34", "0x10", "5m"])
def test_a_number_unlike_the_rest_of_its_column_is_refused(odd, tmp_path):
    with pytest.raises(TickcastError, match=f"row 4: '{odd}'"):
        with_numbers(tmp_path, ["10.25", "11.5", odd])


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        ("2024-03-15", "2024/3/15|15/03/2024|3/15/24|15.03.2024|15-03-2024|20240315|45366|2024.03.15|2024年3月15日"),
        ("2024-03-15", "15-Mar-24|Mar 15, 2024|Friday, March 15th, 2024|15. März 2024|15 de marzo de 2024|15MAR2024"),
        ("2024-08-15", "15 août 2024|15 ago 2024|15 augustus 2024|15 sie 2024|15 августа 2024|2024-Aug-15"),
        ("2024-03-15", "1710460800|1710460800000|1710460800000000|1710460800000000000|1710460800.0"),
        ("2024-03-15", "2024-03-15 00:00:00+09:00|2024-03-15T00:00:00.000Z|3/15/2024 12:00:00 AM"),
        ("2024-10-01", "2024-10|202410|2024M10|10/2024|Oct-24|Okt. 2024|2024Q4|Q4 2024|2024:Q4|4Q24|2024-T4"),
        ("2024-01-01", "2024|2024-W01"),
        ("1955-03-15", "3/15/55"),
        ("2024-03-15T13:30:00", "2024-03-15 13:30|3/15/2024 1:30 PM|20240315 133000|202403151330|45366.5625"),
        ("2024-03-15T13:30:00", "2024-03-15T09:30:00-04:00|2024-03-15 09:30 EDT|20240315  09:30:00 US/Eastern"),
        ("2024-03-15T13:30:00", "15.03.2024 19:00:00.000 GMT+0530|Fri, 15 Mar 2024 13:30:00 GMT|1710509400"),
        ("2024-03-15T13:30:00.123456", "2024-03-15 13:30:00.123456789|1710509400123456789|1710509400.123456"),
    ],
)
def test_spellings_of_times(expected, spellings, tmp_path):
    for spelling in spellings.split("|"):
        order = {"date_order": "mdy"} if spelling == "3/15/55" else {}
        assert times(with_times(tmp_path, [spelling], **order)) == [expected], spelling


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Time,x\n3/15/2024,13:30,1.5", "2024-03-15T13:30:00"),
        ("<DATE>,<TIME>,<CLOSE>\n20240315,93000,1.5", "2024-03-15T09:30:00"),
        ("<DATE>,<TIME>,<CLOSE>\n20240315,000000,1.5", "2024-03-15"),
        ("2024.03.15,13:30,1.5", "2024-03-15T13:30:00"),
        ("Year,Month,Day,x\n2024,3,5,1.5", "2024-03-05"),
        ("Year,Period,x\n2024,M03,1.5", "2024-03-01"),
        ("year,quarter,x\n2024,3,1.5", "2024-07-01"),
    ],
)
def test_a_time_over_several_columns(text, expected, tmp_path):
    source = read(tmp_path, text)
    assert (times(source), values(source)) == ([expected], [1.5])


def test_epochs_from_before_1970_and_across_a_change_of_unit(tmp_path):
    assert times(with_times(tmp_path, [-252374400000, 864000000, 1710460800000])) == [
        "1962-01-02",
        "1970-01-11",
        "2024-03-15",
    ]
    assert times(with_times(tmp_path, [1735603200000, 1735689600000000])) == ["2024-12-31", "2025-01-01"]


def test_day_and_month_are_told_apart_by_any_row_or_refused(tmp_path):
    unclear = ["01/02/2024", "02/02/2024", "05/02/2024"]
    with pytest.raises(TickcastError, match=r"row 2: .*'01/02/2024'.*data\.date_order to dmy .* or mdy"):
        with_times(tmp_path, unclear)
    assert times(with_times(tmp_path, unclear, date_order="mdy"))[0] == "2024-01-02"
    assert times(with_times(tmp_path, [*unclear, "13/02/2024"]))[0] == "2024-02-01"
    with pytest.raises(TickcastError, match="row 2: '13/02/2024' is not month first, and '02/14/2024' in row 3"):
        with_times(tmp_path, ["13/02/2024", "02/14/2024"])
    with pytest.raises(TickcastError, match=r"dmy .* or ymd"):
        with_times(tmp_path, ["24/01/15", "24/01/16", "24/01/17"])
    months = pd.date_range("2020-01-01", periods=36, freq="MS")
    for form in ("%m/%d/%Y", "%d/%m/%Y"):
        assert times(with_times(tmp_path, months.strftime(form))) == list(months.strftime("%Y-%m-%d"))


def test_local_times_follow_daylight_saving(tmp_path):
    utc = pd.date_range("2024-11-03 04:30", periods=6, freq="30min", tz="UTC")
    local = utc.tz_convert("America/New_York").strftime("%Y-%m-%d %H:%M")
    for cells in (local, local[::-1]):
        assert times(with_times(tmp_path, cells, timezone="America/New_York")) == list(
            utc.strftime("%Y-%m-%dT%H:%M:%S")
        )
    assert times(with_times(tmp_path, ["2024-03-15"], timezone="Asia/Tokyo")) == ["2024-03-15"]
    assert "taken as UTC" in said(with_times(tmp_path, local[:2]))
    for cell, message in (("2024-03-10 02:30", "skipped"), ("2024-11-03 01:30", "came twice")):
        with pytest.raises(TickcastError, match=f"row 2: .*{message}"):
            with_times(tmp_path, [cell], timezone="America/New_York")
    with pytest.raises(TickcastError, match="'IST' names no one time zone"):
        with_times(tmp_path, ["2024-03-15 09:15 IST"])


def swapped(day):
    return date(day.year, day.day, day.month) if day.day <= 12 else None


@pytest.mark.parametrize("case", ["workbook", "saved again as text", "market that never closes"])
def test_dates_that_excel_swapped_are_refused_or_swapped_back(case, tmp_path):
    days = pd.date_range("2024-01-02", "2024-03-28", freq="D" if "never" in case else "B").date
    if case == "workbook":
        days = days[:11]
        content = workbook(Sheet=[["Date", "Price"], *([swapped(day) or f"{day:%m/%d/%Y}", 1.5] for day in days)])
    else:
        content = "Date,Price\n" + "".join(f"{swapped(day) or day:%m/%d/%Y},1.5\n" for day in days)
    with pytest.raises(TickcastError, match=r"row \d+: Excel seems to have swapped day and month.*data\.swapped_dates"):
        read(tmp_path, content)
    assert times(read(tmp_path, content, swapped_dates=True)) == list(map(str, days))


@pytest.mark.parametrize("frequency", ["D", "B", "W-SUN", "MS", "BMS", "QS", "ME", "WOM-1FRI", "SMS"])
def test_sound_dates_are_not_taken_for_swapped_ones(frequency, tmp_path):
    for start, count in (("2023-01-01", 4), ("2021-04-01", 11), ("2019-12-01", 60)):
        days = list(pd.date_range(start, periods=count, freq=frequency).strftime("%Y-%m-%d"))
        assert times(with_times(tmp_path, days)) == days
