import threading
from contextlib import contextmanager

import pytest

from tests.support.live import Reports, config_of, days, expected, published, values_in, wait_for
from tickcast.connectors.log import LogError
from tickcast.connectors.memory_log import MemoryLog
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.pipeline import Pipeline
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder
from tickcast.live.worker import Worker
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.store import CheckpointStore

SETTINGS = LiveSettings()
DATA = days(60)


@pytest.fixture
def log():
    log = MemoryLog()
    log.create(SETTINGS.topics.to_create())
    return log


@contextmanager
def working(log, folder, names):
    worker = Worker(Services(log, CheckpointStore(folder), SETTINGS, Reports()), [config_of(name) for name in names])
    thread = threading.Thread(target=worker.run)
    thread.start()
    try:
        yield worker
    finally:
        worker.stop()
        thread.join()


def forecasts_of(log, name):
    return [raw for raw in values_in(log, SETTINGS.topics.forecasts) if unpack(raw)["pipeline"] == name]


def await_forecasts(log, name, events):
    want = expected(config_of(name), events)[SETTINGS.topics.forecasts]
    wait_for(lambda: len(forecasts_of(log, name)) >= len(want))
    assert forecasts_of(log, name) == want


def test_a_worker_publishes_what_a_replay_does_and_a_stop_leaves_a_snapshot(log, tmp_path):
    Feeder(log, SETTINGS).publish(DATA)
    with working(log, tmp_path, "a"):
        await_forecasts(log, "a", DATA)
    assert published(log, SETTINGS) == expected(config_of("a"), DATA)
    assert CheckpointStore(tmp_path).latest("a").ticks == len(DATA)
    assert log.marks == {"tickcast.lag.a": {("tickcast.input", 0): len(DATA)}}


def test_workers_share_the_pipelines_and_take_over_from_one_that_leaves(log, tmp_path):
    feeder = Feeder(log, SETTINGS)
    with working(log, tmp_path, "ab") as first:
        feeder.publish(DATA[:20])
        await_forecasts(log, "b", DATA[:20])
        with working(log, tmp_path, "ab") as second:
            wait_for(lambda: (list(first.runners), list(second.runners)) == (["a"], ["b"]))
            feeder.publish(DATA[20:40])
            await_forecasts(log, "b", DATA[:40])
        feeder.publish(DATA[40:])
        for name in "ab":
            await_forecasts(log, name, DATA)
    assert first.services.monitor.recovered.count("a") == 1


def test_a_pipeline_that_fails_does_not_stop_the_others(log, tmp_path, monkeypatch):
    real = Pipeline._step

    def step(self, tick):
        if self.config.name == "a" and tick.index == 30:
            raise ZeroDivisionError("a bug")
        return real(self, tick)

    monkeypatch.setattr(Pipeline, "_step", step)
    with working(log, tmp_path, "ab") as worker:
        Feeder(log, SETTINGS).publish(DATA[:40])
        assert wait_for(lambda: worker.services.monitor.failures) == {"a": "ZeroDivisionError: a bug"}
        Feeder(log, SETTINGS).publish(DATA[40:])
        await_forecasts(log, "b", DATA)
    monkeypatch.undo()
    with working(log, tmp_path, "ab"):  # once mended, it catches up
        await_forecasts(log, "a", DATA)


def test_a_worker_ends_when_all_its_pipelines_have_failed(log, tmp_path):
    store = CheckpointStore(tmp_path)
    store.save(Checkpoint.of(Pipeline(config_of(horizons=[2]))))
    with pytest.raises(TickcastError, match=r"horizons was \[2\] and is now \[1, 3\]"):
        Worker(Services(log, store), [config_of()]).run()


def test_a_worker_with_a_config_that_cannot_be_taken_never_joins(log, tmp_path, monkeypatch):
    with working(log, tmp_path, "a") as old:
        Feeder(log, SETTINGS).publish(DATA)
        await_forecasts(log, "a", DATA)
        monkeypatch.setattr(log, "join", lambda *_: pytest.fail("it joined"))
        with pytest.raises(TickcastError, match="seed was 0 and is now 5"):
            Worker(Services(log, CheckpointStore(tmp_path)), [config_of("a", seed=5)]).run()
    assert old.services.monitor.recovered == ["a"]


def test_a_pipeline_that_fails_is_handed_back(log, tmp_path):
    def fail(*_):
        raise MemoryError

    with working(log, tmp_path, "ab") as first, working(log, tmp_path, "ab") as second:
        wait_for(lambda: len(first.runners) == len(second.runners) == 1)
        [name] = first.runners
        first.services.monitor.committed = fail
        Feeder(log, SETTINGS).publish(DATA[:20])
        wait_for(lambda: name in first.failures)
        del first.services.monitor.committed
        Feeder(log, SETTINGS).publish(DATA[20:])
        await_forecasts(log, name, DATA)
        assert name in second.runners and name not in first.runners


def test_a_worker_that_starts_in_an_outage_waits(log, tmp_path, monkeypatch):
    Feeder(log, SETTINGS).publish(DATA)
    outage, create = [LogError("away")] * 2, log.create

    def flaky(topics):
        if outage:
            raise outage.pop()
        create(topics)

    monkeypatch.setattr("tickcast.live.worker._RETRY_SECONDS", 0)
    monkeypatch.setattr(log, "create", flaky)
    with working(log, tmp_path, "a"):
        await_forecasts(log, "a", DATA)
