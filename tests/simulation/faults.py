"""A log, a store and a host that call `world.chance` wherever something can go wrong."""

import contextlib
from collections import defaultdict

from tests.support.live import HastyLog, ManualHost
from tickcast.connectors.log import LogError, Writer
from tickcast.live.monitor import Monitor
from tickcast.state.store import CheckpointStore


class Crash(BaseException):
    """The process is gone: no handler of the worker's runs."""


class FaultyLog(HastyLog):
    """`history` keeps every record of each topic, trimmed or not."""

    def __init__(self, world):
        super().__init__(world.clock)
        self.world, self.history = world, defaultdict(list)

    def writer(self, transactional_id=None):
        self.world.chance("before fencing", LogError)
        writer = FaultyWriter(self, super().writer(transactional_id))
        self.world.chance("after fencing", LogError)
        return writer

    def steady_writer(self, transactional_id=None):
        return super().writer(transactional_id)

    def pick(self, reader, paused):
        self.world.chance("poll", LogError, 0.1)
        return [partition for partition in reader.positions if partition not in paused and self.world.odds(0.7)]

    def take(self, reader, partition):
        return reader.take(partition, self.world.random.choice((1, 2, 5, 1000)))

    def describe(self, topics):
        if len(topics) > 1:  # the worker's check; the log itself asks for one
            self.world.chance("checking topics", LogError, 0.3)
        return super().describe(topics)

    def trim(self, partition, before):
        self.world.chance("before trimming", LogError, 4)
        super().trim(partition, before)


class FaultyWriter(Writer):
    def __init__(self, log, inner):
        self.log, self.world, self.inner = log, log.world, inner

    def write(self, messages, check):
        offsets, interrupted = [], self.world.random.randrange(len(messages))
        for index, message in enumerate(messages):
            offsets.append(self.inner.append(message))
            self.log.history[message.topic].append(self.log.stored[message.topic, 0].entries[-1])
            if index == interrupted:
                self.world.chance("between sends", LogError)
        check()
        self.world.chance("before the commit", LogError)
        if self.world.fault("late commit"):  # the watchdog gives up, and the request lands some time later
            self.world.chores.append((None, self._commit_late))
            raise LogError("timed out")
        self.inner.end_transaction(commit=True)
        self.world.chance("after the commit", LogError)
        return offsets[0]

    def _commit_late(self):
        with contextlib.suppress(LogError):
            self.inner.end_transaction(commit=True)

    def close(self):
        pass


class FaultyStore(CheckpointStore):
    def __init__(self, world):
        super().__init__(f"memory://simulation-{world.seed}")
        self.world = world

    def save(self, checkpoint):
        self.world.chance("before a snapshot", OSError)
        # Writes are atomic, so a file that is already there cannot be torn by writing it again.
        before = set(self.paths(checkpoint.pipeline))
        path = super().save(checkpoint)
        if path not in before and self.world.fault("torn snapshot", self.world.tearing):
            whole = self.filesystem.cat_file(path)
            self.filesystem.pipe_file(path, whole[: self.world.random.randrange(len(whole))])
        self.world.chance("after a snapshot", OSError)
        return path

    def wipe(self):
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.rm(self.root, recursive=True)


class Process(ManualHost, Monitor):
    """One worker's host. `owned` is what it believes the group has given it, which may be out of date."""

    def __init__(self, world):
        self.world, self.runners, self.owned, self.is_paused = world, {}, set(), False

    @property
    def seconds(self):
        return self.world.clock.seconds

    def spawn(self, task):
        self.world.chores.append((self, task))

    def committed(self, pipeline, results, messages, seconds):
        self.world.chance("before the refits")
