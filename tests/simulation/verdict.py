"""What must hold at the end of any simulated run."""

from collections import Counter

import msgpack

from tests.simulation.bad_data import holds_the_corrected_history, rerun
from tests.simulation.world import CONFIGS, World
from tests.support.live import expected, values_in
from tickcast.connectors.messages.inputs import decode_event
from tickcast.connectors.messages.wire import RejectedError, unpack
from tickcast.engine.events import Idle
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import encode


def simulate(seed):
    """Returns how often each fault happened."""
    world = World(seed)
    try:
        world.run()
        assert not world.failures
        outputs = _outputs_by_pipeline(world)
        for name in CONFIGS:
            steps = _journal_steps(world, name)
            dead = outputs[name].pop(world.settings.topics.dead_letters, [])
            _equals_an_unbroken_run(world, name, steps, outputs[name])
            _accounts_for_every_input(world, name, steps, dead)
            if world.orderly:
                start = world.start_of(name)
                rest = [frame for day in world.days for frame in day if frame.time > start.last_arrival]
                replayed = expected(None, [*rest, Idle()], pipeline=start)
                assert outputs[name] == replayed, f"{name} differs from a replay of the data"
    finally:
        world.store.wipe()
    return world.faults


def _outputs_by_pipeline(world):
    topics, found = world.settings.topics, {name: {} for name in CONFIGS}
    for topic in (topics.forecasts, topics.risk, topics.scores, topics.revisions, topics.dead_letters):
        for raw in values_in(world.log, topic):
            found[unpack(raw)["pipeline"].partition("/")[0]].setdefault(topic, []).append(raw)
    return found


def _journal_steps(world, name):
    records = world.log.history[world.settings.topics.journal(name)]
    return [step for record in records if record.status == "visible" for step in msgpack.unpackb(record.value)["steps"]]


def _equals_an_unbroken_run(world, name, steps, outputs):
    pipeline = world.start_of(name)
    unbroken = rerun(pipeline, steps)
    revised = [unpack(raw) for raw in outputs.pop(world.settings.topics.revisions, [])]
    holds_the_corrected_history(world, name, steps, pipeline, revised)
    assert outputs == unbroken, f"{name} differs from an unbroken run of its journal"
    session = world.survivor.runners[name].session
    assert session, f"{name} never recovered"
    live = session.pipeline
    assert encode(Checkpoint.of(live)) == encode(Checkpoint.of(pipeline)), f"{name} ends in another state"
    assert not live.clock.is_waiting, f"{name} left its last period open"


def _accounts_for_every_input(world, name, steps, dead):
    """Each was fed once, became one dead letter, or was part of the replay that the run started from."""
    had_until, to_feed, old, to_reject = world.start_of(name).last_arrival, Counter(), Counter(), []
    letters = [letter for letter in map(unpack, dead) if letter["cause"] != "too_late"]  # those are fed as well
    jumps = {(one["topic"], one["partition"], one["offset"]) for one in letters if one["cause"] == "time_jump"}
    for (topic, number), stored in world.log.stored.items():
        for entry in stored.entries if topic in world.settings.inputs else ():
            source = topic, number, entry.offset
            if entry.status == "visible" and (source in jumps or world.bad_data.must_be_left_out(source, entry.value)):
                to_reject.append(source)
            elif entry.status == "visible":
                try:
                    (to_feed if decode_event(entry.value).time > had_until else old)[entry.value] += 1
                except RejectedError:
                    to_reject.append(source)
    fed = [raw for step in steps if isinstance(step, list) for raw in step]
    assert to_feed <= Counter(fed) <= to_feed + old, f"{name} lost or repeated input"
    assert fed[0] not in old, f"{name} began by feeding what the replay had"
    sources = [(letter["topic"], letter["partition"], letter["offset"]) for letter in letters]
    assert sorted(sources) == sorted(to_reject), f"{name} lost or repeated a dead letter"
