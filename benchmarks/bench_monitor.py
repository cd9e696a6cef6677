"""What the metrics and the live page cost a worker's ticks."""

import subprocess
import sys
import time

import numpy as np

from benchmarks.measure import Figure
from tickcast.connectors.messages.outputs import Outputs
from tickcast.engine.columns import score, summarise
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor import MonitorSettings
from tickcast.live.monitor.metrics import samples
from tickcast.live.monitor.server import MonitorServer
from tickcast.live.monitor.status import WorkerStatus
from tickcast.live.settings import LiveSettings
from tickcast.live.warm_up import tune_gc

TITLE = "Metrics and the live page"

_TARGETS, _MANY = 500, 5000
_TICKS = 15  # in each phase
_ROUNDS = 3
_PAUSE = 0.15  # seconds between the ticks of a live feed
# Four clients that ask without a pause, until standard input closes.
_CLIENTS = """
import http.client, itertools, sys, threading
def ask():
    for path in itertools.islice(itertools.cycle(["/metrics", "/status.json", "/forecast.json?pipeline=p/s0"]), 10_000):
        connection = http.client.HTTPConnection(sys.argv[1], timeout=30)
        connection.request("GET", path)
        connection.getresponse().read()
for _ in range(4):
    threading.Thread(target=ask, daemon=True).start()
print(flush=True)
sys.stdin.read()
"""


def run() -> list[Figure]:
    model = {"kind": "white_noise", "warm_up": 2}
    pipeline = Pipeline(PipelineConfig.parse({"name": "p", "target": "*", "models": {"combined": model}}))
    values = np.random.default_rng(0).normal(size=((1 + 4 * _ROUNDS) * _TICKS, _TARGETS))
    events = iter(frames(values, [f"s{number}" for number in range(_TARGETS)]))
    worker, outputs = WorkerStatus(MonitorSettings(), samples), Outputs(LiveSettings().topics, "msgpack")
    worker.recovering("p")
    worker.running(pipeline)

    def tick() -> tuple[float, float]:
        """The seconds to forecast and encode, and then to report."""
        start = time.perf_counter()
        results = pipeline.feed([next(events)])
        messages = [message for result in results for message in outputs.of_tick(result)]
        published = time.perf_counter()
        worker.committed(pipeline, results, len(messages), 0.0)
        return published - start, time.perf_counter() - published

    def phase(pause: float) -> list[tuple[float, float]]:
        times = []
        for _ in range(_TICKS):
            time.sleep(pause)
            times.append(tick())
        return times

    phase(0.0)
    quiet, asked = {_PAUSE: [], 0.0: []}, {_PAUSE: [], 0.0: []}
    with MonitorServer(worker, "127.0.0.1", 0) as server:
        command = [sys.executable, "-c", _CLIENTS, server.url.removeprefix("http://")]
        for _ in range(_ROUNDS):
            for pause, times in quiet.items():
                times += phase(pause)
            with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as clients:
                clients.stdout.readline()
                for pause, times in asked.items():
                    times += phase(pause)
            time.sleep(1)  # for the server to finish the requests in hand
    (latency, reporting), (served_latency, _) = (np.mean(times[_PAUSE], axis=0) for times in (quiet, asked))
    backlog, served_backlog = (np.mean(times[0.0], axis=0).sum() for times in (quiet, asked))
    return [
        _figure(
            f"A tick of {_TARGETS} white-noise targets, while four clients ask without a pause",
            served_latency,
            "no client",
            latency,
        ),
        _figure("The same in a backlog, with no time between ticks", served_backlog, "no client", backlog),
        _figure("Keeping the metrics and the page's history, after the tick is out", reporting, "the tick", latency),
        *_at_scale(),
    ]


def _at_scale() -> list[Figure]:
    """Encoding and reporting, each beside the tick, at thousands of targets."""
    model = {"kind": "white_noise", "warm_up": 2}
    pipeline = Pipeline(PipelineConfig.parse({"name": "p", "target": "*", "models": {"combined": model}}))
    names, random = [f"s{number}" for number in range(_MANY)], np.random.default_rng(0)
    worker, outputs = WorkerStatus(MonitorSettings(), samples), Outputs(LiveSettings().topics, "msgpack")
    worker.recovering("p")
    worker.running(pipeline)
    tune_gc()  # as `tickcast run` does
    laps = []
    for event in frames(random.normal(size=(_TICKS, _MANY)), names):
        times = [time.process_time()]
        results = pipeline.feed([event])
        for result in results:
            score(result.score_batches), summarise(result.forecast_batches)
        times.append(time.process_time())
        messages = [message for result in results for message in outputs.of_tick(result)]
        times.append(time.process_time())
        worker.committed(pipeline, results, 1, 0.0)
        laps.append(np.diff([*times, time.process_time()]))
    tick, encoding, reporting = np.median(laps[5:], axis=0)
    return [
        _figure(f"Encoding the {len(messages):,} messages of {_MANY:,} such targets", encoding, "the tick", tick),
        _figure(f"Keeping the metrics and the history of {_MANY:,} targets", reporting, "the tick", tick),
    ]


def _figure(work: str, seconds: float, baseline: str, baseline_seconds: float) -> Figure:
    ratio = f"{seconds / baseline_seconds:.2f}x the time"
    return Figure(work, f"{1000 * seconds:.1f} ms", f"{baseline}: {1000 * baseline_seconds:.1f} ms", ratio)
