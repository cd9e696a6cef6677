"""Seeded: a table reads back the same from any form, and a damaged file gives data or a TickcastError."""

import bz2
import gzip
import json
import lzma
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tests.connectors.files.test_forms import workbook, zipped
from tests.support.reading import read, rows
from tickcast import TickcastError

NAMES = ["SPX", "Nestlé", "EUR/USD", "a b", "7203", "BRK.B", "x,y", "gold"]
DATE_FORMS = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y", "%Y-%m-%d 00:00:00+09:00"]
PACKINGS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(table=data)]
SCRAPS = [b",", b";", b'"', b"\n", b"\0", b"\xff", b"-", b"e999", b"{", b"[]", b"null", b"2022", b"Q1", b" ", b"\\"]


def table_of(seed):
    numbers, choose = np.random.default_rng(seed), random.Random(seed)
    days = pd.date_range("1998-01-01", periods=choose.randint(16, 30), freq=choose.choice(["B", "D", "W-FRI"]))
    days += pd.Timedelta(weeks=choose.randint(0, 1200))
    names = choose.sample(NAMES, choose.randint(2, 4))
    values = (numbers.normal(size=(len(days), len(names))) * 10.0 ** numbers.integers(0, 7, len(names))).round(4)
    values[1:, 1:][numbers.random(values[1:, 1:].shape) < 0.15] = np.nan
    return pd.DataFrame(values, days.rename("date"), names)


def as_text(table, choose):
    table = table.set_axis(table.index.strftime(choose.choice(DATE_FORMS)))
    shaped = choose.choice([table, table[::-1], long(table).set_index("date"), table.T.rename_axis("name")])
    separator = choose.choice(",;\t|")
    text = shaped.to_csv(
        sep=separator,
        decimal=choose.choice(".,") if separator == ";" else ".",
        na_rep=choose.choice(["", "NA", "#N/A", "."]),
        lineterminator=choose.choice(["\n", "\r\n"]),
        quoting=choose.choice([0, 1]),
    )
    return (choose.choice(["", "My data\n\n"]) + text).encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def long(table):
    return table.reset_index().melt("date", var_name="series").dropna()


def as_json(table, choose):
    dated = table.set_axis(table.index.strftime("%Y-%m-%d"))
    forms = [dated.to_json(orient=orient) for orient in ("columns", "index", "split")]
    forms += [long(dated).to_json(orient="records", lines=choose.random() < 0.5)]
    forms += [json.dumps({"ok": True, "data": json.loads(dated.reset_index().to_json(orient="records"))}, indent=1)]
    return choose.choice(forms).encode()


def as_workbook(table, _choose):
    cells = table.reset_index().astype(object)
    return workbook(Data=[list(cells), *cells.where(cells.notna(), None).to_numpy().tolist()])


def written(seed):
    table, choose = table_of(seed), random.Random(seed)
    write = choose.choice([*[as_text] * 5, as_json, as_json, as_workbook, lambda table, _: table.to_parquet()])
    return table, write(table, choose), choose


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_a_table_reads_back_the_same_from_any_form(first, tmp_path):
    for seed in range(first, first + 25):
        table, content, choose = written(seed)
        expected = sorted((name, f"{day:%Y-%m-%d}", value) for day, name, value in long(table).to_numpy())
        assert sorted(rows(read(tmp_path, choose.choice(PACKINGS)(content)))) == expected, seed


def damaged(content, choose):
    for _ in range(choose.randint(1, 3)):
        start = choose.randrange(len(content) + 1)
        stop = choose.choice([start, start + 1, start + choose.randint(2, 40), len(content)])
        content = content[:start] + choose.choice([b"", content[start:stop] * 2, *SCRAPS]) + content[stop:]
    return content


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_a_damaged_file_gives_data_or_a_refusal(first, tmp_path):
    for seed in range(first, first + 30):
        _, content, choose = written(seed)
        pack = choose.choice(PACKINGS)
        content = pack(damaged(content, choose)) if choose.random() < 0.8 else damaged(pack(content), choose)
        with suppress(TickcastError):
            found = rows(read(tmp_path, content))
            assert found and np.isfinite([value for _, _, value in found]).all(), seed
