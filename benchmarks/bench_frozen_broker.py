"""Three brokers with Kafka's own session timeout of 9 s, each frozen in turn with SIGSTOP while 10 prices a second
arrive. The stall is the longest time between two commits. The baseline is confluent-kafka copying the same input in
transactions during the same freeze: the quicker of one with its defaults and one with timeouts of 2 s."""

import contextlib
import itertools
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from kafka import KafkaAdminClient

from benchmarks.measure import Figure, UnavailableError
from deploy.broker import Broker, Cluster, missing_tools
from tests.support.live import config_of, days, wait_for
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.messages.inputs import encode_event
from tickcast.live.monitor import Monitor
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.worker import Worker
from tickcast.state.store import CheckpointStore

TITLE = "A frozen broker"
MIN_FREEZE, MAX_FREEZE = 14, 40
HASTY = {"socket.timeout.ms": 2000, "socket.connection.setup.timeout.ms": 2000}
HASTY |= {"topic.metadata.refresh.interval.ms": 500, "metadata.max.age.ms": 900_000}
PEERS = {"defaults": {}, "hasty": HASTY}
TOPICS = LiveSettings().topics


class Commits(Monitor):
    def __init__(self) -> None:
        self.times: list[float] = []

    def committed(self, _pipeline: object, results: object, *_: object) -> None:
        if results:
            self.times.append(time.monotonic())


def produce(address: str, done: threading.Event) -> None:
    producer = Producer({"bootstrap.servers": address, "enable.idempotence": True, "log_level": 0, **HASTY})
    for frame in days(20_000):
        producer.produce(TOPICS.inputs[0], encode_event(frame))
        if done.wait(0.1):
            return


def copy(address: str, name: str, times: list[float], done: threading.Event) -> None:
    options = {"bootstrap.servers": address, "log_level": 0, **PEERS[name]}
    consumer = Consumer({**options, "group.id": name, "enable.auto.commit": False, "fetch.wait.max.ms": 100})
    consumer.assign([TopicPartition(TOPICS.inputs[0], 0, 0)])
    while not done.is_set():
        with contextlib.suppress(KafkaException):
            producer = Producer({**options, "transactional.id": name})
            producer.init_transactions(30)
            while not done.is_set():
                if messages := consumer.consume(1000, 0.05):
                    producer.begin_transaction()
                    for message in messages:
                        producer.produce(name, message.value())
                    producer.commit_transaction(30)
                    times.append(time.monotonic())
    consumer.close()


def stalls(broker: Broker, commits: dict[str, list[float]]) -> dict[str, float]:
    """One that has not gone on when the broker is thawed is counted up to then."""

    def all_flow() -> bool:
        return all(len(times) > 5 and time.monotonic() - times[-5] < 3 for times in commits.values())

    wait_for(all_flow, 120)
    start = time.monotonic()
    broker.freeze()
    time.sleep(MIN_FREEZE)
    with contextlib.suppress(AssertionError):
        wait_for(all_flow, MAX_FREEZE - MIN_FREEZE)
    end = time.monotonic()
    broker.thaw()
    during = {name: [start, *(at for at in times if start < at < end), end] for name, times in commits.items()}
    return {name: max(after - before for before, after in itertools.pairwise(own)) for name, own in during.items()}


def spawn(work: Callable[..., None], *arguments: object) -> threading.Thread:
    (thread := threading.Thread(target=work, args=arguments, daemon=True)).start()
    return thread


def run() -> list[Figure]:
    if missing := missing_tools():
        raise UnavailableError(f"it needs {' and '.join(missing)} to run Apache Kafka")
    figures, done, monitor = [], threading.Event(), Commits()
    commits = {"tickcast": monitor.times} | {name: [] for name in PEERS}
    with tempfile.TemporaryDirectory() as name, Cluster(Path(name)) as cluster, KafkaLog(cluster.address) as log:
        names = [*TOPICS.to_create(["p"]), *PEERS]
        with KafkaAdminClient(bootstrap_servers=cluster.address.split(",")) as admin:  # one leader for all
            layout = {"assignments": {0: list(cluster.brokers)}, "configs": {"min.insync.replicas": "2"}}
            admin.create_topics(dict.fromkeys(names, layout), wait_for_metadata=True)
        services = Services(log, CheckpointStore(Path(name) / "state"), LiveSettings(future="36500d"), monitor)
        worker = Worker(services, [config_of()])
        threads = [spawn(worker.run), spawn(produce, cluster.address, done)]
        threads += [spawn(copy, cluster.address, peer, commits[peer], done) for peer in PEERS]
        for node, broker in cluster.brokers.items():
            wait_for(lambda: all(one.in_sync == 3 for one in log.inspect(names).topics.values()), 120)
            found = stalls(broker, commits)
            ratio = found["tickcast"] / min(found[peer] for peer in PEERS)
            peers = f"{found['defaults']:.1f} s with defaults, {found['hasty']:.1f} s with short timeouts"
            ours = f"{found['tickcast']:.1f} s"
            figures.append(Figure(f"Broker {node} frozen", ours, peers, f"{ratio:.1f} times", "2 times", ratio <= 2))
            time.sleep(5)  # for the thawed broker to learn what it missed
        done.set()
        worker.stop()
        for thread in threads:
            thread.join(30)
    return figures
