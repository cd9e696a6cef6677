"""Faults strike while a feed runs. What was published is then compared with one unbroken run of the same data."""

import contextlib
import itertools
import json
import random
import signal
import threading
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass, field

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from tests.support.live import MODELS, WorkerProcess, days, expected, observations_of, published, values_in, wait_for
from tickcast.config import load_config
from tickcast.connectors.kafka.calls import Connection
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import LogError, Message
from tickcast.connectors.messages.inputs import encode_event
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.times import MINUTE
from tickcast.engine.events import Frame

_WORKERS, _SESSION_SECONDS, _PATIENCE = 3, 3, 180
_FENCED_SECONDS = 12  # by when the cluster has replaced a silent broker
_TICK_SECONDS, _MAX_TICKS = 0.1, 100_000
_PIPELINES = {"a": '"x"', "b": '["x", "y"]', "c": '["y", "z"]', "d": '"z"'}


@dataclass
class Outcome:
    """The counts take in risk and score messages too."""

    faults: int = 0
    checked: int = 0
    lost: int = 0
    repeated: int = 0
    changed: int = 0
    problems: list = field(default_factory=list)

    @property
    def is_clean(self):
        return self.checked > 0 and not (self.lost or self.repeated or self.changed or self.problems)

    def compare(self, wanted, found):
        """Both are lists of messages. One that should not be there at all counts as changed."""
        copies = defaultdict(list)
        for raw in found:
            copies[_key(raw)].append(raw)
        for raw in wanted:
            own = copies.pop(_key(raw), [])
            self.checked += 1
            self.lost += not own
            self.repeated += len(own[1:])
            self.changed += any(copy != raw for copy in own)
        self.changed += len(copies)

    def __str__(self):
        return (
            f"{self.faults} faults; {self.checked:,} messages checked; "
            f"forecasts lost {self.lost}, repeated {self.repeated}, changed {self.changed}"
        )


def _key(raw):
    message = unpack(raw)
    return tuple(message[name] for name in ("type", "pipeline", "model", "horizon", "origin"))


def _config_text(prefix):
    models = "".join(
        f"models.{name}.{key} = {json.dumps(value)}\n" for name, table in MODELS.items() for key, value in table.items()
    )
    pipelines = "".join(f"pipelines.{name}.target = {target}\n" for name, target in _PIPELINES.items())
    live = f'prefix = "{prefix}", session_timeout = "{_SESSION_SECONDS}s", timeout = "10s", snapshot_every = "2s"'
    return (
        f'horizons = [1, 3]\nclock.period = "1m"\nlive = {{ {live}, history = "0s", idle = "1h" }}\n{models}{pipelines}'
    )


class Storm:
    """`brokers` has one broker or three, by id. Of three, only one is down at a time, which Kafka promises to bear."""

    def __init__(self, brokers, folder, seed):
        self.brokers, self.folder, self.random = brokers, folder, random.Random(seed)
        self.address = ",".join(broker.address for broker in brokers.values())
        self.config_file = folder / "chaos.toml"
        self.config_file.write_text(_config_text(f"chaos-{uuid.uuid4().hex}"))
        self.config = load_config(self.config_file)
        self.topics = self.config.live.topics
        self.workers, self.sent, self.outcome = [], [], Outcome()
        self._numbers, self._calm = itertools.count(), threading.Event()

    def run(self, faults):
        safety = {
            "replication_factor": len(self.brokers),
            "configs": {"min.insync.replicas": str(len(self.brokers) // 2 + 1)},
        }
        with KafkaAdminClient(bootstrap_servers=self.address.split(",")) as admin:
            admin.create_topics({self.topics.inputs[0]: {"num_partitions": 3, **safety}}, wait_for_metadata=True)
        feeder = threading.Thread(target=self._feed, daemon=True)
        try:
            self._await_ready()
            feeder.start()
            for fault in self._schedule(faults):
                time.sleep(self.random.uniform(0.2, 1.5))
                fault(self.random.choice(self.workers))
                self.outcome.faults += 1
                print(
                    f"{self.outcome.faults}: {fault.__name__.replace('_', ' ')}, at tick {len(self.sent)}", flush=True
                )
                if self.random.random() < 0.7:  # else the next one strikes in the middle of the recovery
                    self._await_ready()
            self._await_ready()
            self._calm.set()
            feeder.join()
            self._judge()
        finally:
            self._calm.set()
            for worker in self.workers:
                worker.kill()
        return self.outcome

    def _schedule(self, count):
        """Each kind comes once before any comes twice. A broker takes long to start, so it is struck less often."""
        of_brokers = [self.leader_killed, self.leader_frozen] if len(self.brokers) > 1 else [self.broker_restart]
        kinds = [self.kill_9, self.freeze, *of_brokers, self.worker_joins, self.worker_leaves]
        more = self.random.choices(kinds, (4, 4, *[1] * len(of_brokers), 2, 2), k=max(count - len(kinds), 0))
        return [*kinds, *more][:count]

    def kill_9(self, worker):
        worker.kill()
        self.workers.remove(worker)
        self._top_up()

    def freeze(self, worker):
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(_SESSION_SECONDS + self.random.uniform(2, 4))
        worker.process.send_signal(signal.SIGCONT)

    def broker_restart(self, _):
        self.brokers[1].restart()

    def leader_killed(self, _):
        broker = self._leader()
        broker.kill()
        time.sleep(self.random.uniform(0, _FENCED_SECONDS))
        broker.start()

    def leader_frozen(self, worker):
        """A worker also starts while it is frozen."""
        broker = self._leader()
        broker.freeze()
        self.kill_9(worker)
        time.sleep(self.random.uniform(_FENCED_SECONDS, _FENCED_SECONDS + 8))
        broker.thaw()

    def _leader(self):
        """That of a journal, the input or the forecasts, once every replica is in sync again."""
        journals = [self.topics.journal(name) for name in _PIPELINES]
        names = [*journals, self.topics.inputs[0], self.topics.forecasts]

        def leaders():
            with (
                contextlib.suppress(LogError, KafkaError),
                Connection(self.address, 10).open(KafkaAdminClient) as admin,
            ):
                partitions = [one for topic in admin.describe_topics(names) for one in topic["partitions"]]
                if partitions and all(len(one["isr_nodes"]) == len(self.brokers) for one in partitions):
                    return [one["leader_id"] for one in partitions]
            time.sleep(1)
            return None

        return self.brokers[self.random.choice(wait_for(leaders, _PATIENCE))]

    def worker_joins(self, worker):
        if len(self.workers) > _WORKERS:
            self.kill_9(worker)
        self._start_worker()

    def worker_leaves(self, worker):
        was_ready = worker.is_ready()  # one that is still starting has no handler yet
        if (code := worker.stop()) != 0 and was_ready:
            self.outcome.problems.append(f"{worker.log_file.name}: exit code {code} after SIGTERM")
        self.workers.remove(worker)
        self._top_up()

    def _start_worker(self):
        log_file = self.folder / f"worker-{next(self._numbers)}.log"
        places = ("--brokers", self.address, "--state", self.folder / "state")
        self.workers.append(WorkerProcess(log_file, self.config_file, *places))

    def _top_up(self):
        """As a supervisor would. No worker may end by itself, even if it starts in an outage."""
        for worker in [worker for worker in self.workers if worker.process.poll() is not None]:
            last_line = worker.log_file.read_text().strip().rpartition("\n")[2]
            self.outcome.problems.append(f"{worker.log_file.name} ended: {last_line}")
            self.workers.remove(worker)
        while len(self.workers) < _WORKERS:
            self._start_worker()

    def _await_ready(self):
        wait_for(lambda: self._top_up() or all(worker.is_ready() for worker in self.workers), _PATIENCE)

    def _feed(self):
        """Series are spread over the partitions. A write whose result is unknown is repeated, as producers do."""
        frames = (
            Frame(day.series, tick * MINUTE + 10**15, day.values) for tick, day in enumerate(days(_MAX_TICKS, "xyz"))
        )
        frame = next(frames)
        while True:
            with contextlib.suppress(LogError), KafkaLog(self.address, 10) as log, log.writer() as writer:
                while True:
                    events = observations_of(frame)
                    writer.write(
                        [Message(self.topics.inputs[0], one.series.encode(), encode_event(one)) for one in events]
                    )
                    self.sent.append(frame)
                    frame = next(frames)
                    if self._calm.wait(_TICK_SECONDS):
                        return

    def _judge(self):
        wanted = defaultdict(list)
        for config in self.config.pipelines:
            for topic, messages in expected(config, self.sent, self.config.live).items():
                wanted[topic] += messages
        with KafkaLog(self.address) as log:
            last = {unpack(raw)["pipeline"]: raw for raw in wanted[self.topics.risk]}
            with contextlib.suppress(AssertionError):  # what never comes is counted as lost
                wait_for(lambda: set(last.values()) <= set(values_in(log, self.topics.risk)), _PATIENCE)
            for worker in self.workers:
                worker.process.terminate()
            for worker in self.workers:
                if (code := worker.process.wait(60)) != 0:
                    self.outcome.problems.append(f"{worker.log_file.name}: exit code {code} after SIGTERM")
            found = published(log, self.config.live)
        for topic, messages in wanted.items():
            self.outcome.compare(messages, found.get(topic, []))
        for log_file in self.folder.glob("worker-*.log"):
            stopped = [line for line in log_file.read_text().splitlines() if "The pipeline has stopped" in line]
            self.outcome.problems += [f"{log_file.name}: {line}" for line in stopped]
