"""Wrong timestamps, corrected values and skipped offsets in a simulated world, and what must come of them."""

import random

from tests.support.live import expected
from tickcast.connectors.messages.inputs import decode_event, encode_event
from tickcast.connectors.messages.wire import RejectedError
from tickcast.engine.base.times import to_time
from tickcast.engine.events import Frame, Observation
from tickcast.live.corrections import Corrections
from tickcast.live.journal import events_of

_WRONG_TIME = to_time("2024-06-01")  # after all the data, and before the wall clock


class BadData:
    """An orderly world gets only wrong timestamps, which must leave it equal to a replay."""

    def __init__(self, world):
        self.world, self.random, self.sent = world, random.Random(-world.seed), []
        # The producer may pause for any time, and a jump that nothing follows within the wait is believed.
        self.settings = {"corrections": self.random.choice((2, 7)), "jump_wait": "1h", "jump": "30d"}
        if not world.orderly and self.random.random() < 0.5:
            first = self.random.randrange(5, 20)
            skip = {"topic": "first", "partition": 0, "offset": first, "through": first + 2, "reason": "simulated"}
            self.settings["skip"] = [skip]

    def spoil(self, messages):
        world, spoilt = self.world, []
        for message in messages:
            spoilt.append(message)
            try:
                event = decode_event(message.value)
            except RejectedError:
                continue
            self.sent.append((message, event))
            is_followed = len(world.unsent) > 12 and event.series == "y"  # by enough of y, in the same partition
            if is_followed and not world.faults["wrong timestamp"] and self._happens("wrong timestamp", 0.1):
                spoilt.append(message._replace(value=encode_event(Observation("y", _WRONG_TIME, 1.0))))
            if not world.orderly and self._happens("corrected value", 0.06):
                earlier, wrong = self.random.choice(self.sent[-20:])
                right = Observation(wrong.series, wrong.time, self.random.gauss(0, 1))
                spoilt.append(earlier._replace(value=encode_event(right)))
        return spoilt

    def _happens(self, fault, probability):
        happens = self.random.random() < probability
        self.world.faults[fault] += happens
        return happens

    def must_be_left_out(self, source, raw):
        is_skipped = any(skip.meets(source[:2], source[2], source[2]) for skip in self.world.settings.skip)
        return is_skipped or raw == encode_event(Observation("y", _WRONG_TIME, 1.0))


def rerun(pipeline, steps):
    """The outputs of a journal, but for revisions, from a run that never lets go of the past."""
    return expected(None, Corrections(pipeline, lambda: 0.0).follow(steps), pipeline=pipeline)


def holds_the_corrected_history(world, name, steps, pipeline, revised):
    """Against a pipeline that is fed the right values in the first place, and is never restated."""
    events, count = [], 0
    for step in steps:
        if not isinstance(step, dict):
            events += events_of(step)
        elif step["kind"] == "correction":
            count += 1
            right = {(series, time): value for series, time, _, _, value in step["changes"]}
            events = [_put_right(event, right) for event in events]
    world.faults["restatement"] += count
    if count:
        (clean := world.start_of(name)).feed(events)
        assert _waiting(clean) == _waiting(pipeline), f"{name} differs from a run of the corrected history"
    names = [(one["revision"], one["pipeline"], one["model"], one["origin"], one["horizon"]) for one in revised]
    assert len(set(names)) == len(names) and all(1 <= one[0] <= count for one in names), f"{name} repeated a revision"


def _put_right(event, right):
    if isinstance(event, Observation):
        return Observation(event.series, event.time, right.get((event.series, event.time), event.value))
    if isinstance(event, Frame):
        values = [right.get((name, event.time), value) for name, value in zip(event.series, event.values, strict=True)]
        return Frame(event.series, event.time, values)
    return event


def _waiting(pipeline):
    return [(one.pipeline, one.origin, one.horizon, one.summary_values()) for one in pipeline.waiting()]
