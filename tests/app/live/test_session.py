"""Order, timers and bad input."""

import base64
import math

import msgpack
import numpy as np
import pytest

from tests.support.live import FIRST_DAY, MODELS, Rig, config_of, days, observations_of, published, values_in
from tickcast.connectors.log import Message, Topic
from tickcast.connectors.memory_log import _Stored
from tickcast.connectors.messages.inputs import encode_event
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.densities.density import Density
from tickcast.engine.events import Observation, OutsideForecast
from tickcast.live import intake
from tickcast.live.settings import LiveSettings

PAIR = config_of(target=["y", "z"])
PAIRS = days(30, "yz")


def send_by_series(rig, frames):
    for index, topic in enumerate(rig.topics.inputs):
        rig.send([observations_of(frame)[index] for frame in frames], topic=topic)


@pytest.mark.parametrize("most", [1, 7, 1000])
def test_a_backlog_is_merged_by_event_time_and_an_idle_partition_holds_up_nothing(tmp_path, most):
    rig = Rig(tmp_path, PAIR, partitions=2, most=most, inputs=("y", "z"), idle="1ms")
    send_by_series(rig, PAIRS)
    rig.run(20)
    rig.assert_published(PAIRS)


def test_a_series_that_joins_in_a_backlog_is_not_late_though_it_comes_last(tmp_path):
    rig = Rig(tmp_path, config_of(target="*"), most=1)
    frames = days(25, "yz")
    for frame in frames[:10]:
        frame.values[1] = math.nan
    rig.send([one for frame in frames for one in observations_of(frame) if not math.isnan(one.value)])
    rig.run(10)
    rig.assert_published(frames)


def test_what_is_buffered_is_bounded_while_another_partition_is_awaited(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "MAX_BUFFERED", 1000)
    rig = Rig(tmp_path, PAIR, most=1, inputs=("y", "z"))
    rig.send([observations_of(frame)[0] for frame in PAIRS], topic="y")
    upstream = rig.log.writer("upstream")
    for frame in PAIRS:
        upstream.append(Message("z", b"", encode_event(observations_of(frame)[1])))
    rig.run(40)
    assert rig.runner.session._intake._reader.position(("y", 0)) < 10
    assert published(rig.log, rig.settings) == {}
    upstream.end_transaction(commit=True)
    rig.run(10)
    rig.assert_published(PAIRS)


@pytest.mark.parametrize("other_series", [False, True])
def test_the_last_period_closes_when_the_pipelines_own_series_fall_quiet(tmp_path, other_series):
    rig = Rig(tmp_path, PAIR, idle="10s")
    events = [*PAIRS[:-1], observations_of(PAIRS[-1])[0]]
    rig.send(events)
    for second in range(12):
        if second == 8:
            rig.assert_published(events)
        if other_series:
            rig.send([Observation("other", PAIRS[-1].time, second)])
        rig.run(1)
    rig.assert_published(events, closed=True)
    rig.restart()
    rig.run(30)
    rig.assert_published(events, closed=True)


def test_the_idle_timer_waits_for_input_that_has_not_been_fetched(tmp_path):
    rig = Rig(tmp_path, PAIR, idle="10s")
    first, second = observations_of(PAIRS[-1])
    rig.send([*PAIRS[:-1], first])
    rig.run(3)
    rig.send([second])
    rig.log.pick, fetch = (lambda *_: []), rig.log.pick
    rig.run(30)
    rig.log.pick = fetch
    rig.run(3)
    rig.assert_published(PAIRS)


@pytest.mark.parametrize(("series", "warnings"), [("Y", 1), ("y", 0)])
def test_input_that_lacks_the_pipelines_series_is_pointed_out_once(tmp_path, caplog, series, warnings):
    rig = Rig(tmp_path)
    rig.send(days(5, series))
    rig.run(10)
    assert caplog.text.count("none of its series: y.") == warnings


def test_a_reader_that_is_stuck_is_replaced(tmp_path):
    rig = Rig(tmp_path)
    rig.run(1)
    rig.runner.session._intake._reader.positions = {}
    rig.runner.session._intake._reader.position = lambda _: 0
    rig.send(days(20))
    rig.run(70)
    rig.assert_published(days(20))


def test_a_repeated_or_late_message_changes_nothing(tmp_path):
    rig, frames = Rig(tmp_path), days(20)
    rig.send([*frames[:10], frames[9], Observation("y", frames[2].time, 99.0), *frames[10:]])
    rig.run()
    rig.assert_published(frames)
    assert rig.runner.session.pipeline.counts.total("late") == 2


def test_bad_messages_become_dead_letters_once_and_the_clock_does_not_jump(tmp_path):
    rig, frames = Rig(tmp_path), days(20)
    good = msgpack.unpackb(encode_event(Observation("y", FIRST_DAY, 1.0)))
    stamps = ("2999-01-01", "2025-01-03", FIRST_DAY // 1000, FIRST_DAY * 1000)
    bad = [None, b"garbage", *(msgpack.packb(good | {"time": time}) for time in stamps)]
    rig.send([*frames[:10], *bad, *frames[10:]])
    rig.run()
    rig.restart()
    rig.run()
    rig.assert_published(frames)
    letters = [unpack(raw) for raw in values_in(rig.log, rig.topics.dead_letters)]
    assert [one["cause"] for one in letters] == rig.reports.causes == ["tombstone", "malformed", *["bad_time"] * 4]
    assert [one["offset"] for one in letters] == list(range(10, 16))
    assert base64.b64decode(letters[1]["head"]) == b"garbage"
    assert rig.reports.messages == 26


def test_outside_densities_are_fed_and_journalled(tmp_path):
    models = MODELS | {"desk": {"kind": "outside"}, "combined": {"kind": "pool", "inputs": ["early", "desk"]}}
    rig = Rig(tmp_path, config_of(models=models, horizons=[1]))
    events = [
        event
        for day, frame in enumerate(days(30))
        for event in (OutsideForecast("desk", "y", frame.time, 1, Density.student_t(day / 7, 2.0, 5.0)), frame)
    ]
    for half in (events[:31], events[31:]):
        rig.restart()
        rig.send(half)
        rig.run()
    rig.assert_published(events)


def test_a_partition_that_is_added_is_read(tmp_path):
    rig, frames = Rig(tmp_path), days(20)
    rig.send(frames[:10])
    rig.run()
    [topic] = rig.topics.inputs
    rig.log.topics[topic], rig.log.stored[topic, 1] = Topic(rig.log.topics[topic].id, 2), _Stored()
    rig.send(frames[10:], key=b"a")
    assert rig.log.stored[topic, 1].entries
    rig.run(10)
    rig.assert_published(frames)


def test_a_long_backlog_is_committed_in_records_of_bounded_size(tmp_path):
    rig, names = Rig(tmp_path), ("y", *(f"series_{number}" for number in range(2000)))
    frames = days(200, names)
    rig.send(frames)
    rig.run()
    rig.assert_published(frames)
    sizes = np.array([len(raw) for raw in values_in(rig.log, rig.journal[0])])
    assert sizes.sum() > 8e6 and sizes.max() < 4.3e6


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"inputs": ["tickcast.risk"]}, "itself writes"),
        ({"inputs": ["tickcast.journal.p"]}, "itself writes"),
        ({"inputs": ["a topic"]}, "live.inputs"),
        ({"idle": "0s"}, "more than zero"),
        ({"timeout": "1h"}, "1s to 5m"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, words):
    with pytest.raises(TickcastError, match=words):
        parse_settings(LiveSettings, table, "live")
