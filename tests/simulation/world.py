"""Workers, a producer and a group, interleaved and made to fail by one seed."""

import itertools
import random
from collections import Counter

from tests.simulation.bad_data import BadData
from tests.simulation.faults import Crash, FaultyLog, FaultyStore, Process
from tests.support.live import ManualHost, config_of, days, observations_of
from tickcast.connectors.log import Message
from tickcast.connectors.messages.inputs import encode_event
from tickcast.engine.events import Frame
from tickcast.engine.pipeline import Pipeline
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.state.checkpoint import Checkpoint

CONFIGS = {config.name: config for config in (config_of("one"), config_of("two", target=["y", "z"], horizons=[2]))}
_DAYS, _REPLAYED, _OVERLAP = 24, 8, 3
_GARBAGE = (None, b"", b"\xc1", b'{"v": 1, "type": "observation", "series": "y", "time": "2999-01-01", "value": 1}')


class World:
    """In an `orderly` world values are published in order, a day's within `idle`, so live must equal replay."""

    def __init__(self, seed):
        self.seed, self.random, self.clock = seed, random.Random(seed), ManualHost()
        self.orderly, self.warm = self.odds(0.5), self.odds(0.3)
        self.rate, self.tearing = 0.0, 0.0
        self.bad_data = BadData(self)
        self.settings = LiveSettings(
            inputs=("first", "second")[: self.random.randint(1, 2)],
            idle="5s",
            snapshot_every=self.random.choice(("1s", "4s")),
            history=self.random.choice(("0s", "0s", "20s", "7d")),
            timeout="2s",
            **self.bad_data.settings,
        )
        self.log, self.store = FaultyLog(self), FaultyStore(self)
        self.log.create({topic: {} for topic in self.settings.inputs}, self.random.randint(1, 3))
        self.log.create(self.settings.topics.to_create(CONFIGS))
        self.faults, self.chores, self.active, self.depth = Counter(), [], None, 0
        self.processes = [Process(self) for _ in range(3)]
        self.days = [
            [Frame(("x", "y"), day.time, day.values[:2]), Frame(("z",), day.time + 1, day.values[2:])][
                : 1 + self.odds(0.7)
            ]
            for day in days(_DAYS, "xyz", seed)
        ]
        self.unsent = self.days[_REPLAYED - _OVERLAP if self.warm else 0 :]
        self.delayed, self.failures = [], []

    def odds(self, probability):
        return self.random.random() < probability

    def start_of(self, name):
        """The pipeline as the live run finds it."""
        pipeline = Pipeline(CONFIGS[name])
        pipeline.feed(itertools.chain(*self.days[: _REPLAYED * self.warm]))
        return pipeline

    def run(self):
        self.store.wipe()
        for name in CONFIGS if self.warm else ():
            self.store.save(Checkpoint.of(self.start_of(name)))
        self.rate, self.tearing = self.random.choice((0.01, 0.03, 0.06)), self.random.choice((0.1, 0.6))
        self._rebalance()
        while self.unsent:
            self._turn()
        self._heal()

    def fault(self, name, probability=None):
        happens = self.active is not None and self.odds(self.rate if probability is None else probability)
        self.faults[name] += happens
        return happens

    def chance(self, where, error=None, weight=1.0):
        """The active process may crash here, meet an error, or freeze while the others take over."""
        rate = self.rate * weight
        if self.fault(f"crash {where}", rate):
            raise Crash
        if error and self.fault(f"error {where}", rate):
            raise error(where)
        if self.depth < 2 and self.fault(f"pause {where}", rate):
            zombie, self.active = self.active, None
            zombie.is_paused, self.depth = True, self.depth + 1
            self._rebalance()
            for _ in range(self.random.randint(10, 40)):
                self._turn()
            zombie.is_paused, self.depth, self.active = False, self.depth - 1, zombie

    def _turn(self):
        draw = self.random.random()
        if draw < 0.12:
            self._produce()
        elif draw < 0.15:
            self._rebalance()
        elif draw < 0.18:
            self.clock.seconds += self.random.choice((1, 6))
        elif draw < 0.35 and self.chores:
            process, task = self.chores.pop(self.random.randrange(len(self.chores)))
            if process is None or process in self.processes:
                self._as(process, task)
        else:
            process = self.random.choice([one for one in self.processes if not one.is_paused])
            self._as(process, lambda: self._work(process))

    def _as(self, process, action):
        if process is not None and process.is_paused:
            self.chores.append((process, action))
            return
        self.active = process
        try:
            action()
        except Crash:
            self.processes[self.processes.index(process)] = successor = Process(self)
            successor.owned = process.owned
        self.active = None

    def _work(self, process):
        for name, config in CONFIGS.items():
            runner = process.runners.get(name)
            if name in process.owned:
                if runner is None:
                    services = Services(self.log, self.store, self.settings, process, host=process)
                    runner = process.runners[name] = Runner(services, config)
                runner.step(0.3)
            elif runner is not None:
                process.runners.pop(name).finish()
            if runner and runner.failure:
                self.failures.append(runner.failure)

    def _rebalance(self):
        """A process that is paused, or slow to hear, goes on believing in what it had."""
        awake = [process for process in self.processes if not process.is_paused]
        owners = {name: self.random.choice(awake) for name in CONFIGS}
        self.faults["rebalance"] += 1
        for process in awake:
            stale = process.owned if self.odds(0.15) else set()
            process.owned = stale | {name for name, owner in owners.items() if owner is process}

    def _produce(self):
        count = self.random.choice((1, 1, 1, 5))
        frames, self.unsent = list(itertools.chain(*self.unsent[:count])), self.unsent[count:]
        self._publish(frames[:-1])
        if self.odds(0.5):  # the workers see part of a day, and may then be slow to see the rest
            for process in [one for one in self.processes if not one.is_paused]:
                for runner in [one for one in process.runners.values() if one.session]:
                    runner.step(0.1)
        self._publish(frames[-1:])

    def _publish(self, frames):
        messages = [
            Message(self.settings.inputs[index % len(self.settings.inputs)], one.series.encode() * 3, encode_event(one))
            for frame in frames
            for index, one in enumerate(observations_of(frame))
        ]
        messages = self.bad_data.spoil(messages if self.orderly else self._disorder(messages))
        if not messages:
            return
        if self.odds(0.2):  # an attempt that its producer aborts
            writer = self.log.steady_writer("producer")
            for message in messages:
                writer.append(message)
            writer.end_transaction(commit=False)
        self.log.steady_writer("producer" if self.odds(0.5) else None).write(messages)

    def _disorder(self, messages):
        messages += [message for message in messages if self.odds(0.15)]
        messages += [message._replace(value=self.random.choice(_GARBAGE)) for message in messages if self.odds(0.1)]
        messages += self.delayed
        self.random.shuffle(messages)
        held = self.random.randint(0, 2) if self.unsent else 0
        self.delayed = messages[:held]
        return messages[held:]

    def _heal(self):
        """The faults end. One new worker takes everything over, and runs until all is quiet."""
        self.rate = self.tearing = 0.0
        self.processes = [process := Process(self)]
        process.owned = set(CONFIGS)
        end = self.clock.seconds + 20
        while self.clock.seconds < end:
            self._work(process)
        self.survivor = process
