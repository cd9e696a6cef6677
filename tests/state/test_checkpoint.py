from dataclasses import replace

import numpy as np
import pytest

from tests.support.running import WHITE_NOISE, daily, pipeline_of
from tickcast.config import load_config
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.models.checks import published
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import decode, encode

EVENTS = list(daily(y=np.random.default_rng(0).normal(size=30)))


def test_a_resumed_pipeline_goes_on_to_the_bit():
    unbroken = pipeline_of()
    unbroken.feed(EVENTS[:20])
    checkpoint = decode(encode(Checkpoint.of(unbroken, 4, {"positions": [1, 2]})))
    assert (checkpoint.ticks, checkpoint.journal_offset, checkpoint.notes) == (20, 4, {"positions": [1, 2]})
    expected, resumed = (
        [forecast.summary() for forecast in published(one.feed(EVENTS[20:]))]
        for one in (unbroken, checkpoint.resume(unbroken.config))
    )
    assert len(expected) == 10 and resumed == expected


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 3}, "seed was 0 and is now 3"),
        ({"target": "z"}, r"target was \['y'\] and is now \['z'\]"),
        ({"clock": {"period": "5m"}}, "clock.period was 1d and is now 5m"),
        ({"models": {"combined": WHITE_NOISE | {"warm_up": 9}}}, "models.combined.warm_up was 2 and is now 9"),
        ({"models": {"combined": WHITE_NOISE, "more": WHITE_NOISE}}, "models.more.kind was unset"),
    ],
)
def test_another_config_is_refused_naming_the_difference(change, named):
    checkpoint = decode(encode(Checkpoint.of(pipeline_of())))
    with pytest.raises(TickcastError, match=named):
        checkpoint.resume(pipeline_of(**change).config)


def test_a_change_to_operational_settings_is_accepted():
    table = {"target": "y", "models": {"combined": WHITE_NOISE}}
    pipeline = pipeline_of()
    pipeline.feed(EVENTS)
    changed = load_config(table, overrides={"live.idle": "2s"}).pipelines[0]
    assert Checkpoint.of(pipeline).resume(changed).ticks == 30


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("seed", {"seed": 3}),
        ("calibration.rate", {"calibration": {"rate": 0.5}}),
        ("clock.patience", {"clock": {"patience": 9}}),
        ("models.combined.warm_up", {"models": {"combined": WHITE_NOISE}}),
    ],
)
def test_a_setting_that_the_checkpoint_lacks_is_accepted_only_at_its_default(key, change):
    defaults = {"models": {"combined": {"kind": "white_noise"}}}
    pipeline = pipeline_of(**defaults)
    checkpoint = Checkpoint.of(pipeline)
    older = replace(checkpoint, identity={name: value for name, value in checkpoint.identity.items() if name != key})
    older.resume(pipeline.config)
    with pytest.raises(TickcastError, match=f"{key} was unset"):
        older.resume(pipeline_of(**defaults | change).config)
