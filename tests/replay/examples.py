"""Small made-up inputs for the tests of replays."""

import sys

import numpy as np
import pandas as pd
import pytest

from tickcast import cli
from tickcast.engine.base.times import DAY
from tickcast.engine.densities.density import Density
from tickcast.engine.results import Forecast, Score
from tickcast.replay import driver
from tickcast.replay.report.writer import write_report
from tickcast.replay.tables import Recorder

CONFIG = """
name = "small"
transform = "log_return"
horizons = [1, 3]

[models.combined]
kind = "pool"
method = "dma"
inputs = ["early", "late"]

[models.early]
kind = "white_noise"
warm_up = 10

[models.late]
kind = "white_noise"
warm_up = 40
"""


def prices(days=320, names=("a", "b"), step="B", seed=0):
    returns = np.random.default_rng(seed).standard_t(5, (days, len(names))) / 100
    dates = pd.date_range("2020-01-01", periods=days, freq=step, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, list(names))


def forecast_table(outcomes, **sds):
    """forecasts.csv for models that each forecast a centred Normal, with one sd or one for each day."""
    recorder = Recorder((0.01, 0.05))
    for model, own in sds.items():
        for day, (actual, sd) in enumerate(np.broadcast(outcomes, own)):
            forecast = Forecast("small", model, 1, day * DAY, None, Density.normal(0, sd), (0.01, 0.05), (0.01, 0.05))
            recorder.add_score(Score(forecast, (day + 1) * DAY, float(actual)))
    return recorder.forecasts()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds small.toml and prices.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(CONFIG)
    prices().to_csv("prices.csv")

    def command(line, code=0, report=False):
        """The report takes longer than the rest of a small replay, so it is written only if asked for."""
        monkeypatch.setattr(driver, "write_report", write_report if report else lambda *_: None)
        monkeypatch.setattr(sys, "argv", ["tickcast", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed
        return printed

    return command
