"""Several brokers on loopback, each also a controller."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from deploy.broker.jars import class_path
from deploy.broker.process import HOST, Broker, free_port


class Cluster:
    """`brokers` has them by their ids, from 1. Kafka's own defaults for new topics stand: one replica."""

    def __init__(self, folder: Path, size: int = 3) -> None:
        voters = {node: f"{HOST}:{free_port()}" for node in range(1, size + 1)}
        replicas = min(size, 3)
        properties = {
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": replicas // 2 + 1,
        }
        self.brokers = {
            node: Broker(folder / f"broker-{node}", properties=properties, node=node, voters=voters) for node in voters
        }
        self.address = ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self) -> Self:
        class_path()  # fetched once, and not by each
        try:
            with ThreadPoolExecutor(len(self.brokers)) as pool:  # none is ready before a majority is up
                list(pool.map(Broker.start, self.brokers.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers.values():
            broker.kill()
