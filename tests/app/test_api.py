import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tickcast

CONFIG = {"target": "p", "transform": "log_return", "models": {"combined": {"kind": "dma", "lags": 1}}}
PRICES = pd.DataFrame(
    {"p": 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 200).cumsum())},
    pd.bdate_range("2020-01-01", periods=200),
)


def test_every_public_name_is_there_and_no_other():
    assert all(getattr(tickcast, name).__name__.endswith(name) for name in tickcast.__all__)
    assert not hasattr(tickcast, "ReplayJob")


def test_a_frame_a_file_and_observations_by_hand_give_the_same_forecasts(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv", index_label="date")
    from_frame, from_file = (tickcast.backtest(CONFIG, data).forecasts for data in (PRICES, tmp_path / "prices.csv"))
    pd.testing.assert_frame_equal(from_frame, from_file, check_exact=True)
    ticks = tickcast.create_pipeline(CONFIG).feed(tickcast.Observation("p", *row) for row in PRICES["p"].items())
    assert [one.summary()["var_01"] for tick in ticks for one in tick.forecasts] == from_frame["var_01"].tolist()


def test_a_pipeline_goes_on_from_its_checkpoint(tmp_path):
    unbroken = tickcast.create_pipeline(CONFIG, state=tmp_path)
    unbroken.feed(tickcast.read_events(PRICES[:150]))
    tickcast.save_checkpoint(unbroken, tmp_path)
    resumed = tickcast.create_pipeline(CONFIG, state=tmp_path)
    lasts = [one.feed(tickcast.read_events(PRICES[150:]))[-1].forecasts[0].summary() for one in (unbroken, resumed)]
    assert lasts[0] == lasts[1]
    with pytest.raises(tickcast.TickcastError, match="seed was 0 and is now 1"):
        tickcast.create_pipeline(CONFIG, state=tmp_path, settings={"seed": 1})


def test_damaged_checkpoints_are_never_taken_for_an_empty_store(tmp_path):
    Path(tickcast.save_checkpoint(tickcast.create_pipeline(CONFIG), tmp_path)).write_bytes(b"torn")
    with pytest.raises(tickcast.TickcastError, match="Every checkpoint of 'pipeline' is damaged"):
        tickcast.create_pipeline(CONFIG, state=tmp_path)


def test_a_kind_is_found_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_models.py").write_text("from tickcast.engine.experts.white_noise import WhiteNoise as Theirs")
    (info := tmp_path / "their_models-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-models\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tickcast.models]\ntheirs = their_models:Theirs\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert tickcast.backtest(CONFIG, PRICES, settings={"models.combined.kind": "theirs"}).scores["n"].tolist() == [179]


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, tickcast.cli; tickcast.cli.build(); print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
