"""The broker as a child process."""

import random
import signal
import socket
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from deploy.broker.credentials import Credentials
from deploy.broker.jars import BrokerError, class_path, run_tool

HOST = "127.0.0.1"
_CLUSTER_ID = "dGlja2Nhc3QtbG9jYWwtMQ"
_START_SECONDS = 180
_STOP_SECONDS = 30
_JAVA = ("java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")  # for a quick start
_PROPERTIES = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",  # as in most clusters, so that nothing comes to depend on it
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 500,
    "broker.heartbeat.interval.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    "log.index.size.max.bytes": 2**20,
    "num.network.threads": 2,
    "num.io.threads": 4,
}


def free_port() -> int:
    """Below the range that outgoing connections draw from, so that it stays free while its server restarts."""
    for port in random.SystemRandom().sample(range(15_000, 32_000), 100):
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
            return port
    raise BrokerError("No free port was found.")


class Broker:
    """Keeps its data and its log in `folder`, and its ports across restarts. As a context manager it starts and ends.

    With `secure` (which needs openssl), `addresses` also has SSL, SASL_SSL and SASL_PLAINTEXT listeners, which accept
    `credentials`. `properties` are laid over the broker's own. In a cluster, `voters` has each node's controller.
    """

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        secure: bool = False,
        properties: Mapping[str, object] | None = None,
        node: int = 1,
        voters: Mapping[int, str] | None = None,
    ) -> None:
        self._node, self._voters = node, voters
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.resolve()
        self.log = self.folder / "broker.log"
        self.address = f"{HOST}:{port or free_port()}"
        self.addresses = {"PLAINTEXT": self.address}
        self.credentials = Credentials(self.folder) if secure else None
        if secure:
            self.addresses |= {name: f"{HOST}:{free_port()}" for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
        self._config = self.folder / "server.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in self._properties(properties).items()))
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Returns when it serves clients. Does nothing if it is running."""
        if self.is_running:
            return
        java = [*_JAVA, "-cp", class_path()]
        if not (self.folder / "data" / "meta.properties").exists():
            users = self.credentials.format_arguments() if self.credentials else []
            storage = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", str(self._config)]
            run_tool([*java, *storage, *([] if self._voters else ["--standalone"]), *users])
        with self.log.open("wb") as log:
            command = [*java, "kafka.Kafka", str(self._config)]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            self._await_start()
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """A clean shutdown."""
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        """As kill -9."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def freeze(self) -> None:
        """Its sockets stay open, and nothing answers, as in a long pause for garbage collection."""
        if self._process is not None:
            self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        if self._process is not None:
            self._process.send_signal(signal.SIGCONT)

    def restart(self) -> None:
        """A crash, then a start on the same data and ports."""
        self.kill()
        self.start()

    def _await_start(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in (text := self.log.read_text(errors="replace")):
            if not self.is_running or time.monotonic() > deadline:
                causes = [
                    line for line in text.splitlines() if " ERROR " in line or "Exception" in line or "Error" in line
                ]
                raise BrokerError("\n".join([f"The broker did not start. Its log is {self.log}.", *causes[-3:]]))
            time.sleep(0.1)

    def _properties(self, changes: Mapping[str, object] | None) -> dict[str, object]:
        controller = self._voters[self._node] if self._voters else f"{HOST}:{free_port()}"
        voters = ",".join(f"{node}@{address}" for node, address in (self._voters or {}).items())
        listeners = ",".join(
            f"{name}://{address}" for name, address in (self.addresses | {"CONTROLLER": controller}).items()
        )
        protocols = ",".join(["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in self.addresses)])
        return {
            **_PROPERTIES,
            "log.dirs": self.folder / "data",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": protocols,
            "node.id": self._node,
            **({"controller.quorum.voters": voters} if voters else {"controller.quorum.bootstrap.servers": controller}),
            **(self.credentials.properties() if self.credentials else {}),
            **(changes or {}),
        }
