"""The `index` preset on 509 stocks with full 1,250-day windows, on Apache Kafka. Its owner is dropped in a
backlog, just as a snapshot is due, which leaves the most to redo. A recovery is the fencing, the snapshot, the
journal after it and the first new commit. The group's own timeout is left out."""

import tempfile
import threading
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

from benchmarks.brokers import local_broker
from benchmarks.measure import Figure, shared_file
from tests.support.live import WorkerProcess, wait_for
from tickcast import create_pipeline, read_events, save_checkpoint
from tickcast.config import load_config
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.live.runner import Runner
from tickcast.live.services import Host, Services
from tickcast.live.streams import Feeder
from tickcast.state.store import CheckpointStore

TITLE = "Recovery"
HISTORY, LIVE = 1300, 1000


def leave_a_journal(services: Services, config: object) -> Runner:
    """Works until a snapshot is due, and leaves the runner as a kill before it would."""
    due = threading.Event()

    class Doomed(Host):
        def spawn(self, task: object) -> None:
            if runner.session._snapshots.work_seconds == 0:  # the chore is a snapshot, which has just been copied
                due.set()

    runner = Runner(replace(services, host=Doomed()), config)
    while not due.is_set():
        time.sleep(runner.step(0.01))
        if runner.failure:
            raise runner.failure
    return runner


def run() -> list[Figure]:
    events = read_events(shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz"))
    config = load_config("index", "SPX")
    [index], topics = config.pipelines, config.live.topics
    with tempfile.TemporaryDirectory() as name, local_broker(folder := Path(name)) as address, KafkaLog(address) as log:
        pipeline = create_pipeline("index", target="SPX", device="cpu")
        for event in islice(events, HISTORY):
            pipeline.feed([event])
        save_checkpoint(pipeline, folder / "state")
        log.create(topics.to_create([index.name]))
        Feeder(log, config.live).publish(islice(events, LIVE))
        services = Services(log, CheckpointStore(folder / "state"), config.live)
        redo = leave_a_journal(services, index).session.pipeline.ticks - services.store.latest(index.name).ticks

        standby, start = Runner(services, index), time.perf_counter()
        for _ in range(2):  # the recovery, then a batch
            standby.step(0.01)
        takeover = time.perf_counter() - start

        leave_a_journal(services, index)
        risk, start = [(topics.risk, 0)], time.perf_counter()
        before = log.ends(risk)
        places = ("--brokers", address, "--state", folder / "state", "--device=cpu")
        with WorkerProcess(folder / "log", "index", "--target=SPX", *places):
            wait_for(lambda: log.ends(risk) != before, 300)
            restart = time.perf_counter() - start
    return [
        Figure(f"By a running worker, redoing {redo} ticks", f"{takeover:.1f} s", "", "", "5 s", takeover < 5),
        Figure("By a new process, with its imports and warm-up", f"{restart:.1f} s"),
    ]
