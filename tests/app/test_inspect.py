from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.support.running import daily, pipeline_of
from tickcast.cli import build
from tickcast.engine.base.times import to_iso
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.store import CheckpointStore

EVENTS = list(daily(y=np.random.default_rng(0).normal(size=30)))


@pytest.fixture
def files(tmp_path):
    """A replay's checkpoint, then a live one that has seen a late value."""
    store, pipeline = CheckpointStore(tmp_path), pipeline_of(name="desk")
    pipeline.feed(EVENTS[:20])
    first = store.save(Checkpoint.of(pipeline))
    pipeline.feed([*EVENTS[20:], EVENTS[0]])
    return Path(first), Path(store.save(Checkpoint.of(pipeline, 41)))


def inspect(*arguments, code=0):
    done = CliRunner().invoke(build(), ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code
    return done.output


def test_it_describes_the_newest_checkpoint_and_lists_the_rest(files, tmp_path):
    text = inspect(tmp_path)
    for fact in (
        "desk",
        f"30, the last on {to_iso(EVENTS[-1].time)}",
        "offset 41",
        "combined (white_noise)",
        "1 late: y",
    ):
        assert fact in text
    assert all(file.name in text for file in files)
    assert inspect(tmp_path / "desk") == text


def test_it_takes_one_file_and_lists_the_settings(files):
    text = inspect(files[0], "--settings")
    assert "can go live from here" in text and "models.combined.warm_up = 2" in text


def test_damage_is_named_and_fails_the_command(files, tmp_path):
    files[1].write_bytes(files[1].read_bytes()[:-1])
    text = inspect(tmp_path, code=1)
    assert f"{files[1].name}  cannot be used: its checksum does not match" in text and "20, the last" in text


def test_an_empty_store_is_a_users_mistake(cli, tmp_path):
    assert "holds no checkpoint" in cli("inspect", tmp_path / "absent", code=2).stderr
