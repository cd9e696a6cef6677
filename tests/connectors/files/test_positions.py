"""Positions files as people keep them."""

import pandas as pd
import pytest

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.positions.reader import read_positions
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_time
from tickcast.engine.positions import Position

SHARES = Position("AAPL", 1200.0), Position("MSFT", -50.0)
WEIGHTS = Position("AAPL", 0.625, "weight"), Position("MSFT", 0.375, "weight")


def read(tmp_path, given):
    if isinstance(given, str):
        (tmp_path / "positions.csv").write_text(given, encoding="utf-8")
        given = tmp_path / "positions.csv"
    return read_positions(given, ReadOptions(), str.upper)


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ("series,quantity\nAAPL,1200\nMSFT,-50\n", SHARES),
        ('\ufeffTicker,Shares\naapl,"1,200"\nMSFT,(50)\n', SHARES),
        ("Symbol;Stück;Kurswert\nAAPL;1.200,0;9,5\nMSFT;-50;3,5\n", SHARES),
        ("Instrument\tSide\tQty\nAAPL\tLong\t1200\nMSFT\tShort\t50\n", SHARES),
        (
            "Positions as of today\n\nSymbol,Description,Quantity,Change,Market Value\nAAPL,Apple,1200,+0.51,$9.50\n"
            "MSFT,Microsoft,-50,-1.20,-$3.50\nAccount Total,,,,$6.00\n\nThe data here is for your information only\n",
            SHARES,
        ),
        ('[{"ticker": "AAPL", "shares": 1200}, {"ticker": "MSFT", "shares": -50}]', SHARES),
        ("ticker,Market Value (USD)\nAAPL,$1.5M\n", (Position("AAPL", 1.5e6, "value"),)),
        ("ticker,Market Value ($000)\nAAPL,1500\n", (Position("AAPL", 1.5e6, "value"),)),
        ("ticker,Exposure (EUR m),ccy\nSAP,1.5,EUR\n", (Position("SAP", 1.5e6, "value", "EUR"),)),
        ("ticker,Value (USDmm),Type,Strike\nAAPL,1.5,Common stock,0\n", (Position("AAPL", 1.5e6, "value"),)),
        ("ticker,weight\nAAPL,0.625\nMSFT,0.375\n", WEIGHTS),
        ("ticker,weight\nAAPL,62.5\nMSFT,37.5\n", WEIGHTS),
        ("ticker,Weight (%)\nAAPL,62.5\n", WEIGHTS[:1]),
        ("ticker,weight\nMSFT,37.5%\n", WEIGHTS[1:]),
        (
            "series,quantity,value,ccy,multiplier,sector,change\nFDAX,2,,EUR,25,Hedges,Absolute\nSAP,,1e4,,,,\n",
            (Position("FDAX", 2.0, "quantity", "EUR", 25.0, "Hedges", "absolute"), Position("SAP", 1e4, "value")),
        ),
        ("series,quantity\n", ()),
        ({"AAPL": 1200, "MSFT": -50}, SHARES),
        (pd.Series({"AAPL": 0.625, "MSFT": 0.375}, name="weight"), WEIGHTS),
        (pd.DataFrame({"shares": [1200, -50]}, ["AAPL", "MSFT"]), SHARES),
    ],
)
def test_a_book_is_read_as_it_is_kept(tmp_path, given, rows):
    file = read(tmp_path, given)
    assert [one.rows for one in file.events] == [rows]
    assert not file.is_dated


@pytest.mark.parametrize("write", ["to_csv", "to_parquet", "to_json"])
def test_dates_and_books_part_the_rows_in_any_format(tmp_path, write):
    table = pd.DataFrame({"book": ["b", "a", "a", "a"], "series": list("XXYX"), "value": [0.1 + 0.2, 2.0, 3.0, 4.0]})
    table["date"] = ["2024-03-04", "2024-03-04", "2024-03-04", "2024-02-29"]
    getattr(table, write)(tmp_path / "file")
    found = [(one.time, one.book, one.series) for one in read(tmp_path, tmp_path / "file").events]
    early, late = to_time("2024-02-29"), to_time("2024-03-04")
    assert found == [(early, "a", ("X",)), (late, "a", ("X", "Y")), (late, "b", ("X",))]
    assert read(tmp_path, table).events[-1].rows[0].amount == 0.1 + 0.2


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "It is empty"),
        ("date,AAPL,MSFT\n2024-01-02,1,2\n", "a row for each position.*Its headings are: date, AAPL, MSFT"),
        ("series,quantity\nAAPL,lots\n", "row 2: the quantity 'lots' is not a number"),
        ("series,quantity\nAAPL,1\nMSFT,\n", "row 3: it has no quantity"),
        ("series,quantity\n,5\n", "row 2: it has an amount, but names no series"),
        ("series,quantity\nAAPL,1,200\n", "row 2: it has more cells"),
        ("series,Market Value (USD),Currency\nA,1,USD\nSAP,1,EUR\n", "row 3: .* but its price is in EUR"),
        ("series,Value (base),Currency\nA,1,USD\nSAP,1,EUR\n", "own currency"),
        ("series,quantity,Type\nA,1,Stock\nA,100,Put\n", "row 3: it is an option"),
        ("series,quantity,Strike\nA,1,\nA,100,150\n", "row 3: it is an option"),
        ("Date,Ticker,Buy/Sell,Quantity\n2024-01-02,A,Buy,5\n2024-01-03,A,Sell,2\n", "like a list of trades"),
        ("series,quantity\nAAPL,inf\n", "finite"),
        ("series,quantity,multiplier\nES,1,-50\n", "multiplier must be a positive"),
        ("series,quantity,change\nES,1,log\n", "relative or absolute"),
        ("series,value,change\nDGS10,1,absolute\n", "needs a quantity"),
        ("series,quantity,side\nES,-1,long\n", "agree with the sign"),
        ("series,quantity,weight\nA,1,\nB,,0.5\n", "cannot mix"),
        ("series,quantity,book\nA,1,x\nB,1,\n", "row 3: it names no book"),
        ("date,series,quantity\n2024-01-02,A,1\nsoon,B,1\n", "row 3: 'soon' is not a date"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, told):
    with pytest.raises(TickcastError, match=told):
        read(tmp_path, text)
