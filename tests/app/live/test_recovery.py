"""Snapshots, gaps, pruning, warm starts and audits."""

import errno
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support.live import Rig, config_of, days, expected, published, values_in
from tickcast import backtest
from tickcast.connectors.log import Message
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.pipeline import Pipeline
from tickcast.live.audit import JournalReplay
from tickcast.replay.driver import ReplayWindow
from tickcast.state import format as checkpoint_format
from tickcast.state.checkpoint import Checkpoint

DATA = days(60)
INPUT = ("tickcast.input", 0)


def trickle(rig, frames, seconds=2):
    for start in range(0, len(frames), 5):
        rig.send(frames[start : start + 5])
        rig.run(seconds)


def started(folder, count=40, **settings):
    rig = Rig(folder, snapshot_every="1s", **settings)
    trickle(rig, DATA[:count])
    return rig


def finishes(rig, count=40):
    rig.restart()
    trickle(rig, DATA[count:])
    rig.assert_published(DATA)


def fails(rig, words):
    rig.restart()
    before = published(rig.log, rig.settings)
    with pytest.raises(TickcastError, match=words):
        rig.run()
    assert published(rig.log, rig.settings) == before


def remake(log, topic):
    del log.topics[topic]
    log.create({topic: {}})


def tear(paths):
    for path in map(Path, paths):
        path.write_bytes(path.read_bytes()[:-9])


def warm(rig, count):
    pipeline = Pipeline(rig.config)
    pipeline.feed(DATA[:count])
    rig.store.save(Checkpoint.of(pipeline))
    return pipeline


@pytest.mark.parametrize("torn", [1, 2, 99])
def test_a_torn_snapshot_gives_way_to_the_one_before_or_to_the_journal(tmp_path, torn):
    rig = started(tmp_path)
    tear(rig.store.paths("p")[:torn])
    finishes(rig)


def test_a_full_disk_is_reported_and_the_feed_goes_on(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = started(tmp_path, 20, history="0s")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        trickle(rig, DATA[20:40])
        rig.assert_published(DATA[:40])
    assert rig.reports.snapshots[-1] is False and rig.reports.recovered == ["p"]
    finishes(rig)
    assert rig.reports.snapshots[-1] is True


def test_a_transaction_left_open_by_a_dead_worker_is_aborted(tmp_path):
    rig = started(tmp_path)
    dead = rig.log.writer(rig.journal[0])
    for topic in (rig.journal[0], rig.topics.forecasts):
        dead.append(Message(topic, b"p", b"never committed"))
    finishes(rig)


def test_a_worker_that_wakes_up_publishes_nothing(tmp_path):
    rig = started(tmp_path)
    zombie = rig.runner
    finishes(rig)
    assert zombie.step(0) > 0 and zombie.session is None
    rig.assert_published(DATA)


def test_a_worker_that_is_overtaken_in_its_recovery_tries_again(tmp_path):
    rig = started(tmp_path, 20)
    overtaken, listing = rig.new_runner(), rig.store.paths

    def freeze(pipeline):
        rig.store.paths = listing
        rig.restart()
        trickle(rig, DATA[20:40])
        return listing(pipeline)

    rig.store.paths = freeze
    assert overtaken.step(0) > 0 and overtaken.failure is None
    rig.runner = overtaken
    trickle(rig, DATA[40:])
    rig.assert_published(DATA)


@pytest.mark.parametrize("has_snapshots", [True, False])
def test_another_config_is_refused_and_other_live_settings_are_not(tmp_path, has_snapshots):
    rig = started(tmp_path)
    if not has_snapshots:
        shutil.rmtree(tmp_path / "p")
    own, rig.config = rig.config, config_of(seed=5)
    fails(rig, "seed was 0 and is now 5")
    rig.config = own
    rig.restart(idle="1h", history="1d", snapshot_every="5m")
    finishes(rig)


def test_a_snapshot_of_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_format, "VERSION", checkpoint_format.VERSION + 1)
        rig = started(tmp_path, 10)
    fails(rig, "upgrade tickcast")


def test_a_position_lost_to_retention_stops_the_pipeline_until_the_gap_is_accepted(tmp_path):
    rig = started(tmp_path)
    rig.send(DATA[40:])
    rig.log.trim(INPUT, 45)
    with pytest.raises(TickcastError, match=r"'tickcast.input' lost offsets 40 to 44"):
        rig.run(10)
    rig.restart(accept_gaps=True)
    rig.run()
    rig.restart(accept_gaps=False)
    rig.run()
    rig.assert_published(DATA[:40] + DATA[45:])
    [letter] = map(unpack, values_in(rig.log, rig.topics.dead_letters))
    assert (letter["cause"], letter["offset"]) == ("gap", 40)


def test_an_input_topic_that_is_made_again_is_noticed_even_if_it_has_outgrown_the_position(tmp_path):
    rig = started(tmp_path, 10)
    remake(rig.log, INPUT[0])
    rig.send(DATA[10:])
    with pytest.raises(TickcastError, match=r"deleted and made again.*offset 10"):
        rig.run(10)
    rig.assert_published(DATA[:10])
    rig.restart(accept_gaps=True)
    rig.run()
    rig.assert_published(DATA)


def test_a_journal_that_is_lost_or_written_to_by_others_stops_the_pipeline(tmp_path):
    rig = started(tmp_path)
    rig.log.writer().write([Message(rig.journal[0], b"", b"hello")])
    fails(rig, "is not tickcast's")
    remake(rig.log, rig.journal[0])
    fails(rig, "deleted and made again")


def test_a_journal_record_that_is_missing_stops_the_pipeline(tmp_path):
    rig = started(tmp_path)
    shutil.rmtree(tmp_path / "p")
    [entry for entry in rig.log.stored[rig.journal].entries if entry.value][3].status = "hidden"
    fails(rig, "record 5 at offset .* follows record 3")


def test_pruning_keeps_what_recovery_needs_and_no_more(tmp_path):
    rig = started(tmp_path, history="0s")
    paths = rig.store.paths("p")
    assert len(paths) == 3
    assert rig.log.starts([rig.journal])[rig.journal] == rig.store.load(paths[-1]).journal_offset + 1
    tear(paths[:2])
    finishes(rig)
    shutil.rmtree(tmp_path / "p")
    fails(rig, "records before offset .* are deleted")


@pytest.mark.parametrize("fed_from", [0, 15, 20])
def test_a_warm_start_has_no_gap_and_no_double_count(tmp_path, fed_from):
    rig = Rig(tmp_path, snapshot_every="1h")
    pipeline = warm(rig, 20)
    trickle(rig, DATA[fed_from:40])
    warm(rig, 50)  # a later replay into the same folder must not be taken for the run's start
    rig.restart()
    trickle(rig, DATA[40:])
    assert published(rig.log, rig.settings) == expected(None, DATA[20:], pipeline=pipeline)
    assert rig.runner.session.pipeline.counts.total("late") == 0
    shutil.rmtree(tmp_path / "p")
    fails(rig, "began from a checkpoint at 20 ticks")


def test_old_data_that_comes_after_the_overlap_is_not_skipped_but_late(tmp_path):
    rig = Rig(tmp_path)
    warm(rig, 20)
    trickle(rig, [*DATA[15:25], DATA[3]])
    assert rig.runner.session.pipeline.counts.total("late") == 1


def test_a_warm_start_warns_if_the_input_does_not_reach_back_to_it(tmp_path, caplog):
    rig = Rig(tmp_path)
    warm(rig, 20)
    trickle(rig, DATA[30:35])
    assert "starts at 2020-01-31, and the checkpoint's data ends at 2020-01-20. Check" in caplog.text


def test_a_damaged_warm_start_is_not_taken_for_a_cold_one(tmp_path):
    rig = Rig(tmp_path)
    warm(rig, 20)
    tear(rig.store.paths("p"))
    fails(rig, "Every checkpoint of 'p' is damaged")


@pytest.mark.parametrize(
    ("replayed", "history", "origins"), [(0, "7d", {0}), (20, "7d", {20}), (0, "4h", range(30, 41))]
)
def test_an_audit_reproduces_the_run_as_far_back_as_its_history(tmp_path, replayed, history, origins):
    rig = Rig(tmp_path, history=history)
    if replayed:
        warm(rig, replayed)
    for start in range(0, len(DATA), 5):
        rig.send(DATA[start : start + 5])
        rig.host.seconds += 3600
        rig.run()
    job = JournalReplay(rig.services, [rig.config], ReplayWindow())
    first = job.recoveries[0].pipeline.ticks
    assert first in origins and bool(job.notes) == bool(first)
    frame = pd.DataFrame({"y": [one.values[0] for one in DATA]}, pd.date_range("2020-01-01", periods=len(DATA)))
    whole = backtest(rig.config.model_dump(), frame).forecasts
    since = lambda table: table[table["origin"] >= frame.index[first]].reset_index(drop=True)  # noqa: E731
    pd.testing.assert_frame_equal(since(job.run().forecasts), since(whole), check_exact=True)
