"""Wrong timestamps, lagging producers and skipped input."""

import logging

import pytest

from tests.support.live import FIRST_DAY, Rig, config_of, days, observations_of, published, values_in
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.base.times import DAY, HOUR, MINUTE, SECOND
from tickcast.engine.events import Frame, Observation
from tickcast.engine.pipeline import Pipeline
from tickcast.live.audit import JournalReplay
from tickcast.live.monitor.metrics import samples
from tickcast.live.monitor.settings import MonitorSettings
from tickcast.live.monitor.status import WorkerStatus
from tickcast.live.settings import LiveSettings
from tickcast.replay.driver import ReplayWindow

FRAMES, PAIRS = days(40), days(30, "yz")
BARS = config_of(clock={"kind": "bars", "period": "1m"})
WRONG = Observation("y", FIRST_DAY + 1500 * DAY, 1.0)


def letters(rig):
    return [(one["cause"], one["offset"]) for one in map(unpack, values_in(rig.log, rig.topics.dead_letters))]


def deliver(rig, events, pace):
    """All at once, a message to a fetch, or a message at a time with a restart after each tenth."""
    rig.log.most = 1 if pace == "fetched singly" else 1000
    for number, some in enumerate([[event] for event in events] if pace == "trickled" else [events]):
        rig.send(some)
        rig.run(1)
        if number % 10 == 0:
            rig.restart()
    rig.run(5)


def later(frames, by):
    return [Frame(one.series, one.time + by, one.values) for one in frames]


def trades(start, count):
    return [Observation("y", start + 20 * SECOND * step, 100.0 + step % 7) for step in range(count)]


PACES = pytest.mark.parametrize("pace", ["backlog", "fetched singly", "trickled"])


@PACES
@pytest.mark.parametrize("count", [1, 3])
def test_wrong_timestamps_become_dead_letters(tmp_path, pace, count):
    rig, wrong = Rig(tmp_path), [Observation("y", WRONG.time + step * DAY, 1.0) for step in range(count)]
    deliver(rig, [*FRAMES[:20], *wrong, *FRAMES[20:]], pace)
    rig.assert_published(FRAMES)
    assert letters(rig) == [("time_jump", 20 + step) for step in range(count)]


@PACES
def test_a_trade_eight_hours_ahead_is_left_out_and_a_night_is_not(tmp_path, pace):
    rig, events = Rig(tmp_path, BARS), [*trades(FIRST_DAY, 40), *trades(FIRST_DAY + 17 * HOUR, 20)]
    deliver(rig, [*events[:20], Observation("y", events[20].time + 8 * HOUR, 1.0), *events[20:]], pace)
    rig.assert_published(events)
    assert letters(rig) == [("time_jump", 20)]


def test_the_first_message_can_be_the_wrong_one(tmp_path):
    deliver(rig := Rig(tmp_path), [WRONG, *FRAMES], "backlog")
    rig.assert_published(FRAMES)


def test_a_weekend_is_not_held_and_a_halt_no_longer_than_the_wait(tmp_path):
    rig, events = Rig(tmp_path, jump_wait="2m"), [*FRAMES[:20], *later(FRAMES[20:21], 3 * DAY)]
    deliver(rig, [*events, *(after := later(FRAMES[21:22], 90 * DAY))], "backlog")
    rig.run(100)
    rig.assert_published(events)
    rig.run(20)
    rig.assert_published(events + after)
    assert rig.reports.recovered == ["p", "p"]  # the wait is not taken for a stuck reader


def test_a_straggler_does_not_discredit_a_true_gap(tmp_path):
    rig, after = Rig(tmp_path), later(FRAMES[20:], 90 * DAY)
    deliver(rig, [*FRAMES[:20], after[0], FRAMES[19], *after[1:]], "trickled")
    rig.assert_published(FRAMES[:20] + after)
    assert letters(rig) == [("too_late", 21)]


def test_a_jump_past_the_wall_clock_is_not_believed_for_want_of_other_messages(tmp_path):
    rig = Rig(tmp_path, BARS)
    events = trades(rig.host.now() - 10 * MINUTE, 30)
    deliver(rig, [*events, Observation("y", rig.host.now() + 8 * HOUR, 1.0)], "backlog")
    rig.run(70)
    rig.assert_published(events, closed=True)
    assert letters(rig) == [("time_jump", 30)]


@pytest.mark.parametrize("most", [1, 1000])
def test_a_wrong_timestamp_does_not_let_other_partitions_run_ahead(tmp_path, most):
    rig = Rig(tmp_path, config_of(target=["y", "z"]), most=most, inputs=("y", "z"))
    own, other = zip(*map(observations_of, PAIRS), strict=True)
    rig.send([*own[:10], WRONG, *own[10:]], topic="y")
    rig.send(other, topic="z")
    rig.run(20)
    rig.assert_published(PAIRS)


def test_a_jump_alone_in_its_partition_is_held_while_the_others_go_on(tmp_path):
    rig = Rig(tmp_path, inputs=("main", "other"), idle="5s")
    for number, frame in enumerate(FRAMES):
        rig.send([frame])
        if number == 10:
            rig.send([WRONG], topic="other")
        rig.run(2)
    rig.assert_published(FRAMES)


def test_a_feed_that_is_mostly_late_is_not_ready_until_it_mends(tmp_path, caplog):
    rig = Rig(tmp_path, jump="0s")
    rig.reports = status = WorkerStatus(MonitorSettings(), samples)
    status.joined(True)
    deliver(rig, FRAMES[:20], "backlog")
    assert status.why_not_ready() == []
    rig.send([WRONG, *FRAMES[20:]])
    rig.run(5)
    assert status.why_not_ready() == ["pipeline p: most of its recent values were late"]
    assert [one.value for one in samples(status) if one.metric.name == "MOSTLY_LATE"] == [1]
    assert "after their period had closed: 20 (y 20)" in caplog.text and "20 of the last 21 values" in caplog.text
    rig.send(later(FRAMES[:6], 1501 * DAY))
    rig.run(5)
    assert status.why_not_ready() == []


def lag_behind(rig, periods):
    own, other = zip(*map(observations_of, PAIRS), strict=True)
    for step in range(len(PAIRS) + periods):
        for topic, events, day in (("y", own, step), ("z", other, step - periods)):
            if 0 <= day < len(PAIRS):
                rig.send([events[day]], topic=topic)
            rig.run(3)


@pytest.mark.parametrize(
    ("clock", "settings", "periods"), [({"grace": "3d"}, {}, 2), ({}, {"partition_wait": "1m"}, 6)]
)
def test_a_lagging_producer_loses_nothing(tmp_path, clock, settings, periods):
    rig = Rig(tmp_path, config_of(target=["y", "z"], clock=clock), inputs=("y", "z"), idle="1s", **settings)
    lag_behind(rig, periods)
    rig.assert_published(PAIRS)


def test_a_dead_partition_is_waited_for_once(tmp_path):
    rig = Rig(tmp_path, inputs=("y", "dead"), partition_wait="90s")
    rig.send(FRAMES[:20])
    rig.run(85)
    assert published(rig.log, rig.settings) == {}
    rig.run(10)
    rig.send(FRAMES[20:])
    rig.run(1)
    rig.assert_published(FRAMES)
    assert rig.reports.recovered == ["p"]


@pytest.mark.parametrize(("full_grace", "late"), [(True, 0), (False, 1)])
def test_a_later_period_that_is_complete_does_not_cut_the_grace_short(full_grace, late):
    pipeline = Pipeline(config_of(target=["y", "z"], clock={"grace": "3d", "full_grace": full_grace}))
    first, second = observations_of(PAIRS[5])
    pipeline.feed([*PAIRS[:5], first, PAIRS[6], second])
    assert (pipeline.ticks, pipeline.counts.total("late")) == (7, late)


@pytest.mark.parametrize(("full_grace", "late"), [(True, 3), (False, 18)])
def test_a_series_that_comes_back_within_the_grace_is_waited_for_again(full_grace, late):
    pipeline = Pipeline(config_of(target=["y", "z"], clock={"grace": "3d", "full_grace": full_grace}))
    own, other = zip(*map(observations_of, PAIRS), strict=True)
    pipeline.feed([*PAIRS[:2], *own[2:12], *(one for day in range(12, 30) for one in (own[day], other[day - 2]))])
    assert pipeline.counts.total("late") == late


def test_skipped_offsets_are_on_the_record(tmp_path, caplog):
    skip = {"topic": "tickcast.input", "partition": 0, "offset": 10, "through": 12, "reason": "a test run"}
    rig, events = Rig(tmp_path, skip=[skip]), [one for frame in FRAMES for one in observations_of(frame)]
    with caplog.at_level(logging.WARNING):
        deliver(rig, events, "backlog")
    rig.assert_published(events[:10] + events[13:])
    assert letters(rig) == [("skipped", 10), ("skipped", 11), ("skipped", 12)] and "a test run" in caplog.text
    rig.restart(skip=())
    [left_out] = JournalReplay(rig.services, [rig.config], ReplayWindow()).run().record["left_out"]
    assert (left_out["offset"], left_out["through"]) == (10, 12) and "a test run" in left_out["detail"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"topic": "tickcast.inpt"}, "Did you mean"), ({"through": 1}, "less"), ({"reason": ""}, "reason")],
)
def test_a_skip_that_cannot_work_is_refused(changes, words):
    skip = {"topic": "tickcast.input", "partition": 0, "offset": 10, "reason": "why"} | changes
    with pytest.raises(TickcastError, match=words):
        parse_settings(LiveSettings, {"skip": [skip]}, "live")
