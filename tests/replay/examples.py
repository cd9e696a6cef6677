"""Small made-up inputs for the tests of replays."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tickcast import cli
from tickcast.engine.base.times import DAY
from tickcast.engine.columns import ForecastBatch, ScoreBatch
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.results import TickResult
from tickcast.replay.report import writer
from tickcast.replay.report.writer import write_report
from tickcast.replay.tables import Recorder

# Each run of 250 holds the same evenly spread Normal quantiles, so that a right forecast has the right hit rates.
SHOCKS = np.random.default_rng(1).permuted([stats.norm.ppf((np.arange(250) + 0.5) / 250)] * 4, axis=1).ravel()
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
    """forecasts.csv for models that each forecast a centred Normal, with one sd or one for each day: NaN for none."""
    recorder, every = Recorder((0.01, 0.05)), np.ones(1, bool)
    for model, own in sds.items():
        for day, (actual, sd) in enumerate(np.broadcast(outcomes, own)):
            densities = Densities.of([None if np.isnan(sd) else Density.normal(0, sd)])
            made = ForecastBatch(["small"], model, 1, day * DAY, None, densities, every, (0.01, 0.05))
            scored = ScoreBatch(made, (day + 1) * DAY, np.array([actual], float), every, np.array([day]))
            recorder.record(TickResult(day + 1, (day + 1) * DAY, score_batches=[scored]))
    return recorder.forecasts().frame()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds small.toml and prices.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(CONFIG)
    prices().to_csv("prices.csv")

    def command(line, code=0, report=False):
        """The report takes longer than the rest of a small replay, so it is written only if asked for."""
        monkeypatch.setattr(writer, "write_report", write_report if report else lambda *_: None)
        monkeypatch.setattr(sys, "argv", ["tickcast", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed
        return printed

    return command
