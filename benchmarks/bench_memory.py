"""A live pipeline over a million ticks on the in-process log, with journal, snapshots, pruning and monitor. The model
is white noise, to keep the run short. The log's input and outputs are deleted as they are read, as retention would."""

import resource
import sys
import tempfile

import numpy as np

from benchmarks.measure import Figure
from tickcast.config import load_config
from tickcast.connectors.memory_log import MemoryLog
from tickcast.engine.base.times import SECOND, to_time
from tickcast.engine.events import Observation
from tickcast.live.monitor import open_monitor
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.streams import Feeder
from tickcast.state.store import CheckpointStore

TITLE = "Memory of a live pipeline"
TICKS, CHUNK = 1_000_000, 1000
START = to_time("2020-01-01")
CONFIG = {
    "target": "y",
    "clock": {"period": "1s"},
    "models": {"combined": {"kind": "white_noise"}},
    "live": {"history": "0s", "monitor": {"port": 0, "log_level": "warning"}},
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def run() -> list[Figure]:
    config, log, random = load_config(CONFIG), MemoryLog(), np.random.default_rng(0)
    [pipeline], topics = config.pipelines, config.live.topics
    log.create(topics.to_create([pipeline.name]))
    kept_by_retention = [(topic, 0) for topic in topics.to_create()]
    feeder, peaks = Feeder(log, config.live), {}
    with tempfile.TemporaryDirectory() as folder, open_monitor(config.live.monitor) as monitor:
        runner = Runner(Services(log, CheckpointStore(folder), config.live, monitor), pipeline)
        runner.step(0)
        for first in range(0, TICKS, CHUNK):
            values = enumerate(random.normal(size=CHUNK).tolist(), first)
            feeder.publish(Observation("y", START + tick * SECOND, value) for tick, value in values)
            while runner.session.pipeline.ticks < first + CHUNK:
                runner.step(0)
            for partition, end in log.ends(kept_by_retention).items():
                log.trim(partition, end)
            peaks[first + CHUNK] = peak_megabytes()
        runner.finish()
    early, late = peaks[TICKS // 10], peaks[TICKS]
    baseline, growth = f"after {TICKS // 10:,}: {early:.1f} MB", f"{late - early:+.1f} MB"
    return [Figure(f"Peak after {TICKS:,} ticks", f"{late:.1f} MB", baseline, growth, "within 2%", late < 1.02 * early)]
