"""A failing seed N fails again, in the same way, under `pytest tests/simulation -k 'test_seed[N]'`."""

import functools
import itertools
import logging
from collections import Counter

import pytest

from tests.simulation.faults import FaultyLog, FaultyStore, FaultyWriter
from tests.simulation.verdict import simulate
from tickcast.connectors.log import LogError
from tickcast.engine.base.errors import TickcastError
from tickcast.live.corrections import Corrections
from tickcast.live.intake import Intake
from tickcast.live.jumps import Jumps
from tickcast.live.recovery import Recovery
from tickcast.live.session import Session

SEEDS = range(200)
faults_of = functools.cache(simulate)
pytestmark = pytest.mark.xdist_group("simulation")


@pytest.fixture(autouse=True)
def quiet():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


@pytest.mark.parametrize("seed", SEEDS)
def test_seed(seed):
    assert faults_of(seed).total()


def test_a_seed_repeats_itself():
    assert simulate(7) == simulate(7) != simulate(8)


def test_every_fault_happens_at_every_step():
    steps = ("before fencing", "after fencing", "poll", "checking topics", "between sends", "before the commit")
    steps += ("after the commit", "before a snapshot", "after a snapshot", "before trimming")
    wanted = {f"{fault} {step}" for fault in ("crash", "error", "pause") for step in steps}
    wanted |= {"crash before the refits", "late commit", "torn snapshot", "rebalance"}
    wanted |= {"wrong timestamp", "corrected value", "restatement"}
    so_far = itertools.accumulate(map(faults_of, SEEDS), initial=Counter())
    assert any(wanted <= set(+faults) for faults in so_far)


def without_a_stable_transactional_id(patch):
    real, numbers = FaultyLog.writer, itertools.count()
    patch.setattr(FaultyLog, "writer", lambda log, name: real(log, f"{name}-{next(numbers)}"))


def without_transactions(patch):
    real = FaultyLog.writer
    patch.setattr(FaultyLog, "writer", lambda log, name: real(log, None))


def without_fencing_before_recovery(patch):
    real_writer, real_recover = FaultyLog.writer, Session._recover

    def recover(session, config, proceed):
        cursor = real_recover(session, config, proceed)
        session._writer = real_writer(session.services.log, session._journal.topic)
        return cursor

    patch.setattr(FaultyLog, "writer", lambda log, name: FaultyWriter(log, None))
    patch.setattr(Session, "_recover", recover)


def without_recovery_after_a_failed_commit(patch):
    real = FaultyWriter.write

    def write(writer, *arguments):
        try:
            return real(writer, *arguments)
        except LogError:
            return real(FaultyLog.writer(writer.log, writer.inner.id), *arguments)

    patch.setattr(FaultyWriter, "write", write)


def without_reading_the_journal(patch):
    patch.setattr(Recovery, "events", lambda recovery: iter(()))


def without_checksums_before_pruning(patch):
    patch.setattr(FaultyStore, "_is_whole", lambda store, path: True)


def without_the_merge_by_event_time(patch):
    real = Intake.fill

    def fill(intake, wait):
        real(intake, wait)
        for queue in intake._queues.values():
            queue.is_behind = False

    patch.setattr(Intake, "fill", fill)


def without_asking_for_input_before_the_idle_timer(patch):
    patch.setattr(Intake, "lag", lambda intake: 0)


def without_skipping_what_the_replay_had(patch):
    patch.setattr(Session, "_is_news", lambda session, arrival: True)


def without_doubting_jumps_in_time(patch):
    patch.setattr(Jumps, "judge", lambda *_: None)


def without_the_past_in_snapshots(patch):
    real = Corrections.state
    patch.setattr(Corrections, "state", lambda own: real(own) | {"base": own.pipeline.state(), "events": []})


@pytest.mark.parametrize("remove", [value for name, value in dict(globals()).items() if name.startswith("without_")])
def test_a_missing_guard_is_caught(remove, monkeypatch):
    with monkeypatch.context() as patch:
        remove(patch)
        seed = next(seed for seed in SEEDS if _fails(seed))
    assert faults_of(seed)  # with the guard, it passes


def _fails(seed):
    try:
        simulate(seed)
    except (AssertionError, TickcastError):  # the latter if the journal is so broken that it cannot be run
        return True
    return False
