"""A wrong argument to the Python API is named in a TickcastError, and never fails somewhere deep inside."""

import numpy as np
import pandas as pd
import pytest

import tickcast
from tickcast import TickcastError, backtest, create_pipeline, save_checkpoint

CONFIG = {"models": {"combined": {"kind": "white_noise"}}}
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), pd.date_range("2024-01-01", periods=30), ["a", "b"])
NORMAL = tickcast.Density.normal(0, 1)
OWN_KEYS = {"Settings": tickcast.Settings}


def answering(answer):
    tickcast.register("mine", type("Own", (tickcast.Expert,), {"predict": lambda self, horizon: answer}))
    backtest({"models": {"combined": {"kind": "mine"}}}, TABLE, target="a")


def pipeline():
    return create_pipeline(CONFIG, target="a")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: backtest(TABLE, CONFIG), "config must be .* DataFrame"),
        (lambda: backtest(None, TABLE), "config must be .* None"),
        (lambda: backtest(CONFIG, TABLE, target=TABLE["a"]), "target must be the name"),
        (lambda: backtest(CONFIG, TABLE, settings=["seed=1"]), "settings must be a dict"),
        (lambda: backtest(CONFIG, TABLE, start=pd.NaT), "not a time"),
        (lambda: backtest(CONFIG, TABLE, start=2024), "Write a date"),
        (lambda: backtest(CONFIG, TABLE, until=20240115), "Write a date"),
        (lambda: tickcast.compare([backtest(CONFIG, TABLE, target="a")] * 2), "folder of a replay.* Backtest"),
        (lambda: tickcast.compare(None), "folder of a replay"),
        (lambda: backtest(CONFIG, TABLE, device=0), "no device"),
        (lambda: backtest(CONFIG, np.ones((30, 2, 2))), "needs the shape"),
        (lambda: backtest(CONFIG, 1.5), "data must be .* float"),
        (lambda: backtest(CONFIG, tickcast.read_events(TABLE)), "Events go to"),
        (lambda: tickcast.read_events([]), "empty list"),
        (lambda: tickcast.sweep(CONFIG, TABLE, ["seed"], "out"), "grid must be"),
        (lambda: tickcast.sweep(CONFIG, TABLE, {"seed": iter([1, 2])}, "out"), "needs a list"),
        (lambda: tickcast.sweep(CONFIG, TABLE, {"seed": [1, 2]}, "out", executor=4), "executor must be"),
        (lambda: create_pipeline(CONFIG, target="a", state=True), "state must be"),
        (lambda: save_checkpoint("state", pipeline()), "pipeline must be"),
        (lambda: tickcast.Pipeline(CONFIG), "create_pipeline"),
        (lambda: pipeline().feed(TABLE.add_prefix("other_")), "reads none of the series"),
        (lambda: pipeline().feed([("a", "2024-01-02", 1.0)]), "must be events, .* tuple"),
        (lambda: pipeline().feed(None), "must be events"),
        (lambda: tickcast.register(tickcast.Expert, "mine"), "kind must be"),
        (lambda: tickcast.register("mine", lambda settings, context: None), "subclass of tickcast.Expert"),
        (lambda: tickcast.register("mine", type("Own", (tickcast.Expert,), {"Settings": dict})), "tickcast.Settings"),
        (lambda: tickcast.register("mine", type("Own", (tickcast.Combiner,), OWN_KEYS)), "tickcast.CombinerSettings"),
        (lambda: answering(NORMAL), r"models.combined: Own.predict returned a Density.*Prediction\(density\)"),
        (lambda: answering(tickcast.Prediction((0.0, 1.0))), "Prediction that holds a tuple"),
        (lambda: answering(tickcast.Abstention({})), "returned an? Abstention"),
        (lambda: answering(tickcast.Prediction(NORMAL, {"regime": "calm"})), "diagnostics must be"),
        (lambda: answering(tickcast.Prediction(NORMAL, {"weights": [0.5, 0.5]})), "diagnostics must be"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(TickcastError, match=cause):
        call()


def test_one_event_may_be_fed_by_itself():
    assert len(pipeline().feed(tickcast.Observation("a", "2024-01-02", 1.0))) == 1


def test_targets_may_be_the_columns_of_a_table():
    assert tickcast.backtest(CONFIG, TABLE, target=TABLE.columns).scores["pipeline"].nunique() == 2
