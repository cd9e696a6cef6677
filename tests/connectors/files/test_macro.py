import bz2
import gzip
import lzma
import math
from datetime import date

import numpy as np
import pytest

from tests.connectors.files.test_forms import workbook, zipped
from tests.support.reading import events, opened, write
from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.macro.reader import read_macro_file
from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_iso

CODES = "sasdate,a,b,c,d,e,f,g\nTransform:,1,2,3,4,5,6,7\n"
LEVELS = "".join(f"{month}/1/2000{f',{level}' * 7}\n" for month, level in ((1, 2), (2, 4), (3, 12)))


def read(path, **options):
    return read_macro_file(Input(str(path), path), ReadOptions(**options))


def written(folder, text):
    (path := folder / "data.csv").write_text(text)
    return path


def annualised(vintage):
    return round(100 * ((vintage.values[-1] / vintage.values[-2]) ** 4 - 1), 1)


def test_the_philadelphia_feds_workbooks(shared):
    gdp = {to_iso(one.known_at): one for one in read(shared / "data/macro/ROUTPUTQvQd.xlsx")}
    assert (len(gdp), next(iter(gdp)), list(gdp)[-1]) == (234, "1965-11-15", "2024-02-15")
    assert {one.series for one in gdp.values()} == {"ROUTPUT"}
    assert (annualised(gdp["2009-02-15"]), annualised(gdp["2020-08-15"])) == (-3.8, -32.9)
    assert to_iso(int(gdp["1996-02-15"].times[-1])) == "1995-07-01"
    capacity = read(shared / "data/macro/cumMvMd.xlsx")
    assert [to_iso(one.known_at) for one in capacity[244:246]] == ["1999-12-20", "2000-01-20"]
    assert (capacity[-1].series, to_iso(int(capacity[-1].times[-1])), capacity[-1].values[-1]) == (
        "CUM",
        "2024-02-01",
        77.0,
    )


def test_alfred(shared):
    gdp = {to_iso(one.known_at): one for one in read(shared / "data/macro/alfred_GDPC1_vintages.txt")}
    assert {one.series for one in gdp.values()} == {"GDPC1"}
    assert (annualised(gdp["2009-01-30"]), annualised(gdp["2020-07-30"])) == (-3.8, -32.9)


@pytest.mark.parametrize(
    ("name", "series", "second", "column", "levels"),
    [
        ("fred_md_2024-03", 126, "1959-02-01", "INDPRO", (21.9665, 22.3966)),
        ("fred_qd_2025", 245, "1959-04-01", "GDPC1", (3352.129, 3427.667)),
    ],
)
def test_fred_md_and_qd(shared, name, series, second, column, levels):
    path = shared / f"data/macro/{name}.csv"
    frame, raw = read(path)[1], read(path, transform_codes=False)
    place = frame.series.index(column)
    assert (len(frame.series), to_iso(frame.time)) == (series, second)
    assert (raw[0].values[place], raw[1].values[place]) == levels
    assert frame.values[place] == pytest.approx(100 * math.log(levels[1] / levels[0]))


def test_other_files_are_left_alone(shared, tmp_path):
    others = [*(shared / "data/vendor").iterdir(), shared / "data/macro/USREC.csv"]
    others.append(written(tmp_path, "date,ZN24M3,spot\n2024-01-02,110,109\n"))
    assert [path.name for path in others if read(path) is not None] == []


def test_every_transform_code(tmp_path):
    frames = read(written(tmp_path, CODES + LEVELS + ",,,,,,,\n"))
    assert np.isnan([frame.values for frame in frames]).sum(axis=0).tolist() == [0, 1, 2, 0, 1, 2, 2]
    logs = 100 * np.log([12, 3, 1.5])
    np.testing.assert_allclose(frames[-1].values, [12, 8, 6, *logs, 100])


PANEL = CODES + LEVELS
SHEET = [line.split(",") for line in CODES.splitlines()]
SHEET += [[date(2000, month, 1), *[level] * 7] for month, level in ((1, 2), (2, 4), (3, 12))]
PACKINGS = {
    "gzip": gzip.compress(PANEL.encode()),
    "bzip2": bz2.compress(PANEL.encode()),
    "fast bzip2": bz2.compress(PANEL.encode(), 1),
    "xz": lzma.compress(PANEL.encode()),
    "zip": zipped(current=PANEL),
    "gzip in zip": zipped(current=gzip.compress(PANEL.encode())),
    "utf-16": PANEL.encode("utf-16"),
    "decimal commas": PANEL.replace(",", ";").replace(";12", ";12,0"),
    "a title and trailing commas": "FRED-MD\n\n" + PANEL.replace("\n", ",\n"),
    "workbook": workbook(Sheet=SHEET),
    "zipped workbook": zipped(current=workbook(Sheet=SHEET)),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_transform_codes_apply_however_the_file_is_packed(packing, tmp_path):
    assert events(opened(write(tmp_path / "packed", PACKINGS[packing]))) == events(opened(written(tmp_path, PANEL)))


def test_a_zipped_table_of_vintages_keeps_its_vintages(tmp_path):
    source = opened(write(tmp_path / "m1.zip", zipped(m1="DATE,M199M12,M100M2\n1999:11,1,2\n")))
    assert [to_iso(one.known_at) for one in source.events()] == ["1999-12-20", "2000-02-20"]


def test_alfreds_workbook_and_a_compressed_table_with_a_digit_in_its_name(tmp_path):
    cells = [["observation_date", "M1_20000220", "M1_19991220"], [date(1999, 11, 1), 2, 1], [date(2000, 1, 1), 3]]
    write(tmp_path / "m1.xlsx", workbook(Notes=[["Notes"]], Data=cells))
    (tmp_path / "m1.csv.gz").write_bytes(gzip.compress(b"DATE,M199M12,M100M2\n1999:11,1,2\n2000:01,#N/A,3\n"))
    for name in ("m1.xlsx", "m1.csv.gz"):
        found = [(one.series, to_iso(one.known_at), one.values.tolist()) for one in read(tmp_path / name)]
        assert found == [("M1", "1999-12-20", [1]), ("M1", "2000-02-20", [2, 3])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CODES.replace("7", "9") + LEVELS, "code of g is 9"),
        (CODES + LEVELS.replace(",4", ",0"), "d has a value that its transform code 4 cannot take"),
        (CODES + LEVELS[:-7], "cut short"),
        (CODES + LEVELS.replace("2/1/", "1/2/"), "not consecutive"),
        (CODES + LEVELS.replace("2/1/", "13/1/"), "month/day/year"),
        (CODES.splitlines()[0] + "\n" + LEVELS, "transform codes is missing"),
        ("DATE,IPT99M12\n1999:11,many\n", "no number"),
        ("DATE,IPT99M12\n1999:11,1\n1999:11,2\n", "1999-11-01 is repeated"),
        ("DATE,IPT99M12\n1999:11,#N/A\n", "holds no values"),
        ("DATE,IPT99M9\n1999:11,1\n", "IPT99M9 holds a value for 1999-11-01"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(TickcastError, match=rf"data\.csv: .*{message}"):
        read(written(tmp_path, text))
