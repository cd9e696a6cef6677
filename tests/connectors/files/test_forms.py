"""One small table, saved in the many ways that people save it."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from tests.support.reading import events, opened, read, rows, said, write
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import open_frame
from tickcast.engine.base.errors import TickcastError

WIDE = "Date,SPX,Nestlé\n2024-01-02,4742.83,98.5\n2024-01-03,4704.81,\n2024-01-16,4765.98,96.95\n"
HEAD, *BODY = WIDE.splitlines()
EXPECTED = [
    ("Nestlé", "2024-01-02", 98.5),
    ("SPX", "2024-01-02", 4742.83),
    ("SPX", "2024-01-03", 4704.81),
    ("Nestlé", "2024-01-16", 96.95),
    ("SPX", "2024-01-16", 4765.98),
]
LONG = "series,time,value\n" + "".join(f"{name},{time},{value}\n" for name, time, value in reversed(EXPECTED))


def lines(*parts):
    return "\n".join(parts) + "\n"


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return data.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def frame():
    return pd.read_csv(io.StringIO(WIDE), index_col=0, parse_dates=True)


CELLS = [["Date", "SPX", "Nestlé"], [date(2024, 1, 2), 4742.83, 98.5], [date(2024, 1, 3), "4.704,81", "#N/A"]]
CELLS.append([date(2024, 1, 16), 4765.98, 96.95])
RECORDS = [dict(zip(("symbol", "date", "close"), row, strict=True)) for row in EXPECTED]
FORMS = {
    "plain": WIDE,
    "long": LONG,
    "long with unusual headings": LONG.replace("series,time,value", "what,when,level"),
    "long without a header": LONG.partition("\n")[2],
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "utf-16": WIDE.encode("utf-16"),
    "utf-16 unmarked": WIDE.encode("utf-16-be"),
    "cp1252": WIDE.encode("cp1252"),
    "accents apart": WIDE.replace("é", "e\u0301"),
    "windows line ends": WIDE.replace("\n", "\r\n"),
    "mac line ends": WIDE.replace("\n", "\r"),
    "no last line end": WIDE.rstrip(),
    "tabs": WIDE.replace(",", "\t"),
    "bars": WIDE.replace(",", "|"),
    "spaces": WIDE.replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + WIDE.replace(",", ";"),
    "quotes and spaces": lines(*('"' + line.replace(",", '", "') + '"' for line in (HEAD, *BODY))),
    "trailing separators": WIDE.replace("\n", ",\n") + ",,,\n",
    "newest first": lines(HEAD, *reversed(BODY)),
    "dates last": lines(*(",".join(reversed(line.split(","))) for line in (HEAD, *BODY))),
    "row numbers": lines("," + HEAD, *(f"{number},{line}" for number, line in enumerate(BODY))),
    "row names from R": lines(HEAD.removeprefix("Date,"), *BODY),
    "titles": "My prices\nExported,2024-05-01\n\n" + WIDE,
    "a dated title": "2024-05-01,,\n" + WIDE,
    "groups and units": lines("Details,Values,", HEAD, ",points,CHF", *BODY),
    "one unit for all": lines(HEAD, ",USD,USD", *BODY),
    "footers": WIDE + "Total,14213.62,195.45\n\nSource: a bank, 2024, and others, all rights reserved\n",
    "blank rows and a repeated header": lines(HEAD, BODY[0], "  ", "", HEAD, *BODY[1:]),
    "undated rows without numbers": lines(HEAD, BODY[0], ",NA,NA", ",market,closed", *BODY[1:]),
    "a second table": WIDE + "\nEqual weights\n" + lines(HEAD, "2024-01-02,1,2"),
    "a column of remarks": lines(HEAD + ",Remarks", *(line + ',"seen,\nand checked"' for line in BODY)),
    "a repeated row": WIDE + BODY[0],
    "fields over tickers": lines("Price,Close,Close", "Ticker,SPX,Nestlé", "Date,,", *BODY),
    "tickers over fields": lines(",SPX,Nestlé", "Dates,PX_LAST,PX_LAST", *BODY),
    "side by side": lines(
        "SPX,,,Nestlé,",
        "Date,PX_LAST,,Date,PX_LAST",
        "2024-01-02,4742.83,,2024-01-02,98.5",
        "2024-01-03,4704.81,,2024-01-16,96.95",
        "2024-01-16,4765.98,,,",
    ),
    "dates across": lines("Name,2024-01-02,2024-01-03,2024-01-16", "SPX,4742.83,4704.81,4765.98", "Nestlé,98.5,,96.95"),
    "json lines": lines(*map(json.dumps, RECORDS)),
    "json": json.dumps({"status": "ok", "data": RECORDS}, indent=1),
    "json by column": frame().to_json(date_format="iso"),
    "gzip": gzip.compress(WIDE.encode()),
    "bzip2": bz2.compress(WIDE.encode()),
    "xz": lzma.compress(WIDE.encode()),
    "zstandard": pa.compress(WIDE.encode(), "zstd", asbytes=True),
    "zip": zipped(prices=WIDE),
    "parquet": frame().to_parquet(),
    "long parquet": pd.DataFrame(RECORDS).astype({"symbol": "category"}).to_parquet(),
    "workbook": workbook(Notes=[["Made on", date(2024, 5, 1)], ["by a bank"]], Prices=[["Prices"], [], *CELLS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_events(form, tmp_path):
    source = read(tmp_path, FORMS[form])
    assert rows(source) == EXPECTED
    assert events(source) == events(read(tmp_path, WIDE))
    assert source.event_count == 3


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "Windows-1252"),
        ("titles", "My prices"),
        ("footers", "row 5 ('Total"),
        ("a second table", "another table starts in row 6"),
        ("a column of remarks", "Remarks"),
        ("a repeated row", "given twice"),
        ("workbook", "sheet 'Notes' is not read"),
    ],
)
def test_what_is_left_out_is_said(form, note, tmp_path):
    assert note in said(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "shape",
    [
        lambda wide: wide,
        lambda wide: wide.reset_index(),
        lambda wide: wide.rename_axis(None),
        lambda wide: wide.to_period("D"),
        lambda wide: wide.tz_localize("Asia/Tokyo"),
        lambda wide: wide.set_axis(wide.index.date),
        lambda wide: wide.set_axis(wide.index.strftime("%d %b %Y")),
        lambda wide: wide.astype("Float64"),
        lambda wide: wide.astype(object),
        lambda wide: wide.stack(),
        lambda wide: wide.reset_index().melt("Date"),
        lambda wide: pd.concat({"Close": wide, "Volume": 7 * wide}, axis=1),
        lambda wide: pd.concat({"Close": wide, "Volume": 7 * wide}, axis=1).swaplevel(axis=1),
    ],
)
def test_every_shape_of_frame_gives_the_same_events(shape, tmp_path):
    data = shape(frame())
    assert events(open_frame(data, ReadOptions())) == events(read(tmp_path, WIDE))
    if isinstance(data, pd.DataFrame):
        assert rows(read(tmp_path, data.to_parquet())) == EXPECTED


def test_a_series_of_quarters_or_of_zoned_times():
    quarters = pd.Series([1.0, 2.0], pd.period_range("2023Q4", periods=2, freq="Q"))
    assert rows(open_frame(quarters, ReadOptions())) == [("value", "2023-10-01", 1.0), ("value", "2024-01-01", 2.0)]
    bars = pd.Series([5], pd.DatetimeIndex(["2024-07-01 09:30"], tz="America/New_York"), name="Close")
    assert rows(open_frame(bars, ReadOptions())) == [("Close", "2024-07-01T13:30:00", 5.0)]


@pytest.mark.filterwarnings("error")
def test_a_wide_frame_straight_from_read_csv_gives_no_warning():
    text = lines("date," + ",".join(f"s{number}" for number in range(150)), "2024-01-02" + ",1.5" * 150)
    assert len(open_frame(pd.read_csv(io.StringIO(text), index_col=0), ReadOptions()).series) == 150


def test_a_frame_whose_times_cannot_be_read_is_refused():
    with pytest.raises(TickcastError, match="no column holds dates"):
        open_frame(pd.DataFrame({"when": ["early", "late"], "price": [2000.0, 2001.0]}), ReadOptions())


def test_revisions_come_when_they_became_known(tmp_path):
    text = lines(
        "series,time,value,known_at",
        "gdp,2024Q1,1.4,2024-06-27",
        "gdp,2024Q1,1.6,2024-04-25T08:30:00-04:00",
        "rate,2024-05-01,5.3,",
    )
    source = read(tmp_path, text)
    assert rows(source) == [("gdp", "2024-01-01", 1.6), ("rate", "2024-05-01", 5.3), ("gdp", "2024-01-01", 1.4)]
    assert [event.known_at for event in source.events()] == [1714048200_000000, None, 1719446400_000000]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "has no rows of data"),
        ("a,b\nx,1\ny,2\n", "no column of dates"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (bytes(range(256)), "is not text"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], "cannot be read"),
        (FORMS["parquet"][:-20], "cannot be read"),
        (FORMS["workbook"][:-200], "cannot be read"),
        (WIDE.replace("Nestlé", "Газпром").encode("cp1251"), r"row 1: .* data\.encoding"),
        (WIDE.replace("4704.81", "about 4704"), r"row 3: 'about 4704' in column 'SPX' .* data\.skip_unreadable"),
        (WIDE.replace("4704.81,", "4,704.81,97"), "row 3: there are more cells"),
        (WIDE.replace(",47", ",4,7"), "row 2: there are more cells"),
        (WIDE.replace("01-03", "02-30"), "row 3: '2024-02-30' is not a date"),
        (WIDE.replace("01-02", "13-45"), "row 2: '2024-13-45' is not a date"),
        (WIDE.replace("01-16", "01-32"), "row 4: '2024-01-32' is not a date"),
        (WIDE.replace("2024-01-03", "9" * 30 + "-Jan-24"), "row 3: '999"),
        (WIDE.replace("2024-01-03", ""), "row 3: there are values but no time"),
        (WIDE.replace("4742", '"4742'), "row 2: a quote is not closed"),
        (WIDE + "2024-01-02,4000,\n", r"row 5: 'SPX' at 2024-01-02 is 4000.0, but 4742.83 in row 2.*data\.duplicates"),
        ("series,time,value,known_at\na,2024-01-02,1,soon\n", "row 2: known_at 'soon'"),
        (FORMS["json lines"] + "{oops\n", "row 6: this is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("date" + ",x" * 100_000 + "\n2024-01-02" + ",1" * 100_000, "the limit is 100,000"),
        ("1" * 9_000_000, "line of over 8,000,000 characters"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_a_mistake_is_refused_with_its_file_and_cause(content, message, tmp_path):
    with pytest.raises(TickcastError, match=rf"data\.csv.*{message}"):
        read(tmp_path, content)


def test_options_settle_what_is_refused(tmp_path):
    assert ("SPX", "2024-01-02", 4000.0) in rows(read(tmp_path, WIDE + "2024-01-02,4000,\n", duplicates="last"))
    assert rows(read(tmp_path, WIDE + "2024-01-02,4000,\n", duplicates="first")) == EXPECTED
    assert rows(read(tmp_path, WIDE.replace(",\n", ",halted\n"), missing=["halted"])) == EXPECTED
    assert rows(read(tmp_path, WIDE.replace(",\n", ",-99.99\n"), missing=[-99.99])) == EXPECTED
    skipped = read(tmp_path, WIDE.replace(",\n", ",halted\n") + "2024-02-30,1,2\n", skip_unreadable=True)
    assert rows(skipped) == EXPECTED
    assert "'halted' in row 3" in said(skipped)
    assert "row 5" in said(skipped)
    russian = write(tmp_path / "ru.csv", WIDE.replace("Nestlé", "Газпром"), "cp1251")
    assert opened(russian, encoding="cp1251").series == ("SPX", "Газпром")
    two = workbook(A=CELLS, B=[["Date", "DAX"], [date(2024, 1, 2), 16769.36]])
    assert read(tmp_path, two).series == ("DAX", "Nestlé", "SPX")
    assert read(tmp_path, two, sheet="B").series == ("DAX",)
