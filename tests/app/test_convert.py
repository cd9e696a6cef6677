import numpy as np
import pandas as pd

from tests.support.reading import read, rows, write

TEXT = 'Datum;=1+1;"Nestlé, SA"\n01/02/2024;1,5;2\n'


def test_convert_prints_what_was_read_in_a_form_that_reads_back(cli, tmp_path):
    assert "data.date_order" in cli("convert", "-", input=TEXT, code=2).stderr
    done = cli("convert", "-", "--set", "data.date_order=dmy", input=TEXT)
    assert done.stdout == 'series,time,value,known_at\n\'=1+1,2024-02-01,1.5,\n"Nestlé, SA",2024-02-01,2.0,\n'
    assert "decimal comma" in done.stderr
    assert rows(read(tmp_path, done.stdout)) == [("=1+1", "2024-02-01", 1.5), ("Nestlé, SA", "2024-02-01", 2.0)]


def test_returns_runs_on_a_file_of_trades_and_says_what_it_chose(cli, tmp_path):
    random = np.random.default_rng(0)
    stamps = pd.date_range("2024-01-02 14:30", periods=1200, freq="20s").repeat(2)
    trades = pd.DataFrame({"Last": 100 + random.normal(0, 0.02, 2400).cumsum(), "Size": 100}, stamps)
    done = cli("replay", "returns", write(tmp_path / "trades.csv", trades.to_csv()), "--out", tmp_path / "out")
    assert "Forecasting 'price'" in done.stderr
    assert "bars of 1m" in done.stderr
    scored = pd.read_csv(tmp_path / "out/forecasts.csv").query("model == 'combined'").dropna(subset="actual")
    expected = 100 * np.log(trades["Last"].resample("1min").last()).diff()
    np.testing.assert_allclose(scored["actual"], expected[-len(scored) :], atol=1e-6)
