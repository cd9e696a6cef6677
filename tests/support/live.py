"""Short ways to run live pipelines in tests, and to say what they should have published."""

import http.client
import itertools
import subprocess
import sys
import time
from collections import defaultdict

import numpy as np

from deploy.broker import free_port
from tickcast.connectors.log import Message, partitions_of
from tickcast.connectors.memory_log import MemoryLog
from tickcast.connectors.messages.inputs import encode_event
from tickcast.connectors.messages.outputs import Outputs
from tickcast.engine.base.times import DAY, SECOND, to_time
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Frame, Idle, Observation
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor import Monitor
from tickcast.live.runner import Runner
from tickcast.live.services import Host, Services
from tickcast.live.settings import LiveSettings
from tickcast.state.store import CheckpointStore

FIRST_DAY = to_time("2020-01-01")
# Cheap, yet with weights that learn and forecasts that wait, so one lost or repeated input changes all after it.
MODELS = {
    "early": {"kind": "white_noise", "warm_up": 2, "report": False},
    "late": {"kind": "white_noise", "warm_up": 6, "report": False},
    "combined": {"kind": "pool", "method": "dma", "inputs": ["early", "late"]},
}


def config_of(name="p", **changes):
    return PipelineConfig.parse({"name": name, "target": "y", "horizons": [1, 3], "models": MODELS, **changes})


def days(count, series=("y",), seed=0):
    values = np.random.default_rng(seed).normal(size=(count, len(series)))
    return [Frame(tuple(series), FIRST_DAY + day * DAY, row) for day, row in enumerate(values)]


def observations_of(frame):
    return [Observation(name, frame.time, value) for name, value in zip(frame.series, frame.values, strict=True)]


def expected(config, events, settings=None, pipeline=None):
    """Each output topic's messages, from one unbroken run in memory."""
    settings = settings or LiveSettings()
    outputs, by_topic = Outputs(settings.topics, settings.format), defaultdict(list)
    for result in (pipeline or Pipeline(config)).feed(events):
        for message in outputs.of_tick(result):
            by_topic[message.topic].append(message.value)
    return dict(by_topic)


def values_in(log, topic):
    """The committed messages of a topic, as bytes."""
    partitions = partitions_of(log.describe([topic]))
    if isinstance(log, MemoryLog):
        entries = [entry for partition in partitions for entry in list(log.stored[partition].entries)]
        settled = itertools.takewhile(lambda entry: entry.status != "open", entries)
        return [entry.value for entry in settled if entry.status == "visible"]
    values, ends, deadline = [], log.ends(partitions), time.monotonic() + 60
    with log.reader(log.starts(partitions)) as reader:
        while any(reader.position(partition) < end for partition, end in ends.items()):
            assert time.monotonic() < deadline, f"{topic} cannot be read to its end"
            values += [record.value for records in reader.poll(0.02).values() for record in records]
    return values


def published(log, settings):
    topics = settings.topics
    found = {topic: values_in(log, topic) for topic in (topics.forecasts, topics.risk, topics.scores)}
    return {topic: values for topic, values in found.items() if values}


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return answer


class ManualHost(Host):
    """Time moves only when told to, and a chore runs at once."""

    def __init__(self):
        self.seconds = 0.0

    def now(self):
        return to_time("2025-01-01") + int(self.seconds * SECOND)

    def elapsed(self):
        return self.seconds

    def spawn(self, task):
        task()


class HastyLog(MemoryLog):
    """A poll gives at most `most` records of one partition, in turn, and moves the host's clock in place of waiting."""

    def __init__(self, host, most=1000):
        super().__init__()
        self.host, self.most, self.turn = host, most, 0

    def reader(self, positions):
        reader = super().reader(positions)

        def poll(seconds, paused=()):
            self.host.seconds += seconds
            return {
                partition: records
                for partition in self.pick(reader, paused)
                if (records := self.take(reader, partition))
            }

        reader.poll = poll
        return reader

    def pick(self, reader, paused):
        self.turn += 1
        wanted = [partition for partition in reader.positions if partition not in paused]
        return [wanted[self.turn % len(wanted)]] if wanted else []

    def take(self, reader, partition):
        return reader.take(partition, self.most)


class Reports(Monitor):
    def __init__(self):
        self.snapshots, self.causes, self.failures, self.recovered, self.messages = [], [], {}, [], 0

    def running(self, pipeline):
        self.recovered.append(pipeline.config.name)

    def committed(self, pipeline, results, messages, seconds):
        self.messages += messages

    def snapshot(self, name, saved):
        self.snapshots.append(saved)

    def rejected(self, name, cause):
        self.causes.append(cause)

    def failed(self, name, reason):
        self.failures[name] = reason


class Rig:
    """One pipeline on the in-process log, stepped by hand."""

    def __init__(self, folder, config=None, partitions=1, most=1000, **settings):
        self.config, self.settings = config or config_of(), LiveSettings(**settings)
        self.topics, self.host, self.reports = self.settings.topics, ManualHost(), Reports()
        self.log, self.store = HastyLog(self.host, most), CheckpointStore(folder)
        self.log.create({topic: {} for topic in self.topics.inputs}, partitions)
        self.log.create(self.topics.to_create([self.config.name]))
        self.journal = (self.topics.journal(self.config.name), 0)
        self.runner = self.new_runner()

    @property
    def services(self):
        return Services(self.log, self.store, self.settings, self.reports, host=self.host)

    def new_runner(self):
        return Runner(self.services, self.config)

    def send(self, items, key=b"", topic=None):
        values = [item if item is None or isinstance(item, bytes) else encode_event(item) for item in items]
        self.log.writer().write([Message(topic or self.topics.inputs[0], key, value) for value in values])

    def run(self, seconds=3.0):
        """Steps until so much simulated time has passed. A failure of the pipeline is raised."""
        end = self.host.seconds + seconds
        while self.host.seconds < end:
            delay = self.runner.step(0.5)
            self.host.seconds += delay
            if self.runner.failure:
                raise self.runner.failure

    def restart(self, clean=False, **settings):
        if clean:
            self.runner.finish()
        self.settings = self.settings.model_copy(update=settings)
        self.topics, self.runner = self.settings.topics, self.new_runner()

    def assert_published(self, events, closed=False):
        want = expected(self.config, [*events, *[Idle()] * closed], self.settings)
        assert want
        assert published(self.log, self.settings) == want


class WorkerProcess:
    """`tickcast run` as a child, with its log in a file. As a context manager it ends the child."""

    def __init__(self, log_file, *arguments):
        self.log_file, self.port = log_file, free_port()
        command = [
            sys.executable,
            "-m",
            "tickcast",
            "run",
            *map(str, arguments),
            f"--set=live.monitor.port={self.port}",
        ]
        with log_file.open("ab") as output:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def is_ready(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=5)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()
