"""A worker on one Apache Kafka broker, which shares the machine. Intake is a backlog of single observations, from the
first fetch to the last commit, beside a loop that only consumes and unpacks them with the same client settings. The
worker also checks, orders, journals and commits them, and runs its clock and a model. Latency
runs from sending a price to reading the committed forecast of the `returns` preset, in turns with a process that echoes
each message in a transaction. The worker's spans four topics and also checks that no input or journal was made again,
so its excess grows with the broker's round trip."""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
from confluent_kafka import Producer
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.brokers import local_broker
from benchmarks.measure import Figure
from tests.support.live import WorkerProcess, wait_for
from tickcast.config import load_config
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import Message
from tickcast.connectors.messages.inputs import encode_event
from tickcast.engine.base.device import CPU
from tickcast.engine.base.times import DAY, SECOND, to_time
from tickcast.engine.events import Observation
from tickcast.engine.pipeline import Pipeline
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.streams import Feeder
from tickcast.live.warm_up import tune_gc, warm_up
from tickcast.state.store import CheckpointStore

TITLE = "Kafka"
START = to_time("2001-01-01")
MESSAGES, SERIES, REPEATS = 500_000, 500, 2
HISTORY, SAMPLES = 300, 100
NOISE = {"models": {"combined": {"kind": "white_noise"}}, "target": "s0", "transform": "log_return"}


def prices(count: int) -> list[float]:
    return (100 * np.exp(np.random.default_rng(0).normal(0, 0.001, count).cumsum())).tolist()


def bare_rate(address: str, topic: str) -> float:
    tune_gc()
    options = {"isolation_level": "read_committed", "metrics_enabled": False, "max_poll_records": 5000}
    with KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest", **options) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        count, start = 0, time.perf_counter()
        while count < MESSAGES:
            for records in consumer.poll(1000).values():
                for record in records:
                    msgpack.unpackb(record.value)
                count += len(records)
        return MESSAGES / (time.perf_counter() - start)


def worker_rate(log: KafkaLog, topic: str, table: dict, prefix: str, folder: Path) -> float:
    config = load_config(table | {"live": {"prefix": prefix, "inputs": [topic]}})
    [pipeline] = config.pipelines
    warm_up(pipeline, CPU)
    tune_gc()  # as `tickcast run` does; the bare loop has the same settings
    log.create(config.live.topics.to_create([pipeline.name]))
    runner = Runner(Services(log, CheckpointStore(folder / prefix), config.live), pipeline)
    while runner.session is None:
        time.sleep(runner.step(0))
    start = time.perf_counter()
    while runner.session.cursor.positions[topic, 0] < MESSAGES:
        runner.step(0.01)
    rate = MESSAGES / (time.perf_counter() - start)
    runner.finish()
    return rate


def intake(address: str, log: KafkaLog, folder: Path, topic: str, work: str, table: dict, events: Iterable) -> Figure:
    log.create({topic: {}})
    producer = Producer({"bootstrap.servers": address, "queue.buffering.max.messages": MESSAGES, "linger.ms": 20})
    for event in events:
        producer.produce(topic, encode_event(event))
    producer.flush()
    rates = [
        (bare_rate(address, topic), worker_rate(log, topic, table, f"{topic}{run}", folder)) for run in range(REPEATS)
    ]
    bare, ours = map(max, zip(*rates, strict=True))
    return Figure(
        work, f"{ours:,.0f} a second", f"bare loop: {bare:,.0f}", f"{ours / bare:.0%}", "70%", ours >= 0.7 * bare
    )


def echo(address: str) -> None:
    consumer = KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest", metrics_enabled=False)
    consumer.assign([TopicPartition("echo.input", 0)])
    producer = KafkaProducer(
        bootstrap_servers=address, transactional_id="echo", retry_backoff_ms=5, metrics_enabled=False
    )
    producer.init_transactions()
    for record in consumer:
        producer.begin_transaction()
        producer.send("echo.risk", record.value)
        producer.commit_transaction()


def latency(address: str, log: KafkaLog, folder: Path) -> Figure:
    config = load_config("returns", "y", {"live.prefix": "ours"})
    events = [Observation("y", START + day * DAY, price) for day, price in enumerate(prices(HISTORY + SAMPLES))]
    log.create({"echo.input": {}, "echo.risk": {}} | config.live.topics.to_create())
    Feeder(log, config.live).publish(events[:HISTORY])
    outputs = {"ours": ("ours.forecasts", 0), "echo": ("echo.risk", 0)}
    times: dict[str, list[float]] = {name: [] for name in outputs}
    with ExitStack() as stack:
        echoing = multiprocessing.get_context("spawn").Process(target=echo, args=(address,), daemon=True)
        echoing.start()
        stack.callback(echoing.kill)
        places = ("--brokers", address, "--state", folder / "ours", "--set=live.prefix=ours", "--device=cpu")
        wait_for(stack.enter_context(WorkerProcess(folder / "log", "returns", "--target=y", *places)).is_ready, 300)
        time.sleep(2)  # for the history to be worked off
        writer = stack.enter_context(log.writer())
        readers = {name: stack.enter_context(log.reader(log.ends([output]))) for name, output in outputs.items()}
        for event in events[HISTORY:]:
            for name, reader in readers.items():
                while reader.poll(0.02):  # a pause, which leaves a fetch waiting at the broker
                    pass
                start = time.perf_counter()
                writer.write([Message(f"{name}.input", b"", encode_event(event))])
                if not reader.poll(60):
                    raise RuntimeError(f"no answer from {name}")
                times[name].append(time.perf_counter() - start)
    ours, bare, tick = (
        1000 * statistics.median(one) for one in (*times.values(), tick_seconds(config.pipelines[0], events))
    )
    baseline, over = f"echo: {bare:.1f} ms; the tick: {tick:.1f} ms", ours - bare - tick
    return Figure("Latency, median", f"{ours:.1f} ms", baseline, f"{over:+.1f} ms", "+5 ms", over <= 5)


def tick_seconds(config: object, events: list[Observation]) -> list[float]:
    pipeline, seconds = Pipeline(config), []
    for event in events:
        start = time.perf_counter()
        for result in pipeline.feed([event]):
            _ = [one.summary() for one in result.forecasts], [(one.log_score, one.crps) for one in result.scores]
        seconds.append(time.perf_counter() - start)
        pipeline.settle()
    return seconds[HISTORY:]


def run() -> list[Figure]:
    values = list(enumerate(prices(MESSAGES)))
    panel = (Observation(f"s{at % SERIES}", START + at // SERIES * DAY, value) for at, value in values)
    trades = (Observation("s0", START + at * SECOND // 10, value) for at, value in values)
    bars = NOISE | {"clock": {"kind": "bars", "period": "1m"}}
    with tempfile.TemporaryDirectory() as name, local_broker(folder := Path(name)) as address, KafkaLog(address) as log:
        return [
            intake(address, log, folder, "panel", f"Intake, {SERIES} series a tick; white noise", NOISE, panel),
            intake(address, log, folder, "trades", "Intake, trades into minute bars; white noise", bars, trades),
            latency(address, log, folder),
        ]
