import math

import numpy as np
import pytest

from tests.support.live import config_of, days, expected, values_in
from tickcast.commands.tail import _show
from tickcast.connectors.memory_log import MemoryLog
from tickcast.connectors.messages.inputs import decode_event
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Frame
from tickcast.live import streams
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder, Tail

SETTINGS = LiveSettings()
INPUT = "tickcast.input"


def test_speed_spaces_out_timestamps_and_each_is_sent_before_the_wait(monkeypatch):
    log, now, seen = MemoryLog(), [0.0], {}

    class Clock:
        monotonic = staticmethod(lambda: now[0])

        @staticmethod
        def sleep(seconds):
            seen.setdefault(len(values_in(log, INPUT)), now[0])
            now[0] += seconds

    monkeypatch.setattr(streams, "time", Clock)
    Feeder(log, SETTINGS).publish([frame for frame in days(3) for _ in range(2)], speed=4)
    assert seen == pytest.approx({2: 0.0, 4: 0.25}) and now[0] == pytest.approx(0.5)


def test_a_stopped_feed_parts_no_timestamp_and_says_where_to_go_on():
    feeder, frames = Feeder(log := MemoryLog(), SETTINGS), days(3)

    def events():
        yield frames[0]
        feeder.stop()
        yield from frames

    assert feeder.publish(events()) == frames[1].time
    assert [decode_event(raw).time for raw in values_in(log, INPUT)] == [frames[0].time] * 2


def test_an_empty_frame_is_left_out_and_a_huge_one_is_refused():
    feeder = Feeder(MemoryLog(), SETTINGS)
    feeder.publish([Frame(("y",), 0, np.array([math.nan]))])
    assert feeder.sent == 0
    with pytest.raises(TickcastError, match="Feed fewer series"):
        feeder.publish(days(1, [f"{number:0100}" for number in range(10_000)]))


@pytest.mark.parametrize(("from_start", "count"), [(True, 5), (False, 2)])
def test_a_tail_starts_at_either_end(from_start, count):
    feeder = Feeder(log := MemoryLog(), SETTINGS)
    feeder.publish(days(3))
    with Tail(log, INPUT, from_start) as tail:
        feeder.publish(days(2))
        assert len(list(tail.so_far())) == count


def test_the_lines_that_tail_prints(capsys):
    messages = [unpack(raws[-1]) for raws in expected(config_of(horizons=[1]), days(10)).values()]
    forecast, _, score = messages
    letter = {"type": "dead_letter", "pipeline": "p", "topic": "t", "partition": 0, "offset": 7, "cause": "invalid"}
    others = [forecast | {"model": "benchmark"}, score | {"actual": None}, letter | {"detail": "\x1b[2J"}]
    _show([*messages, *others], as_json=False)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0].startswith(f"2020-01-10 p h=1 mean {forecast['mean']:.4g} sd")
    assert lines[1].startswith(f"2020-01-10 p h=1 var_01 {forecast['var_01']:.4g}")
    assert lines[3].startswith("2020-01-09 p h=1 actual - log_score")
    assert lines[4:] == ["p t[0]@7 invalid: ?[2J"]
