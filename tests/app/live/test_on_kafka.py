"""The commands and the worker, on real Apache Kafka."""

import json
import threading
import uuid
from contextlib import contextmanager

import pandas as pd
import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from tests.support.live import Reports, WorkerProcess, config_of, days, expected, published, values_in, wait_for
from tickcast import read_events
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import Message
from tickcast.connectors.messages.inputs import encode_event
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_time
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder
from tickcast.state.store import CheckpointStore

KEY = ["pipeline", "model", "horizon", "origin"]
FIGURES = ["mean", "sd", "q01", "q05", "q50", "q95", "q99", "var_01", "var_05", "es_01", "es_05"]
SCORES = ["actual", "log_score", "crps", "pit"]


@pytest.fixture
def log(broker):
    with KafkaLog(broker.address) as log:
        yield log


@pytest.fixture
def settings():
    return LiveSettings(prefix=uuid.uuid4().hex)


def table_in(folder):
    return pd.read_csv(folder / "forecasts.csv", dtype=dict.fromkeys(FIGURES + SCORES, object)).astype(
        dict.fromkeys(FIGURES + SCORES, float)  # by Python's own parser, which is exact
    )


def assert_same(table, other, columns):
    assert len(table)
    left, right = (one.sort_values(KEY)[KEY + columns].reset_index(drop=True) for one in (table, other))
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def test_live_equals_replay_through_a_warm_start_and_a_kill_and_its_journal_reproduces_it(
    broker, log, settings, shared, cli, tmp_path
):
    data, state = shared / "data/volatility/spx_rv_predictors.csv", tmp_path / "state"
    model = ("volatility", "--target", "rv5")
    cluster = ("--brokers", broker.address, "--set", f"live.prefix={settings.prefix}")
    cli("replay", *model, data, "--until", "2001-12-31", "--out", tmp_path / "whole")
    cli("replay", *model, data, "--until", "2000-06-30", "--out", tmp_path / "history", "--state", state)
    cli("feed", data, *cluster, "--from", "2000-06-01", "--until", "2001-09-28")
    whole = table_in(tmp_path / "whole")
    wanted = whole[whole["origin"] > "2000-06-30"]

    log.create(settings.topics.to_create())
    forecasts = lambda: [unpack(raw) for raw in values_in(log, settings.topics.risk)]  # noqa: E731
    arguments = (*model, *cluster, "--state", state, "--set=live.session_timeout=2s", "--set=live.idle=1s")
    with WorkerProcess(tmp_path / "log", *arguments):
        wait_for(lambda: log.ends([(settings.topics.risk, 0)])[settings.topics.risk, 0] > 200, 300)
    rest = (event for event in read_events(data) if to_time("2001-09-29") <= event.time <= to_time("2001-12-31"))
    Feeder(log, settings).publish(rest)
    with WorkerProcess(tmp_path / "log", *arguments) as worker:
        wait_for(lambda: any(one["origin"] == "2001-12-31" for one in forecasts()))
        assert worker.stop() == 0

    lines = cli("tail", *cluster, "--once", "--json").stdout.splitlines()
    assert_same(pd.DataFrame(map(json.loads, lines)), wanted, FIGURES)
    scores = pd.DataFrame(map(unpack, values_in(log, settings.topics.scores)))
    assert_same(scores.dropna(), whole[whole["outcome_time"] > "2000-06-30"].dropna(subset=SCORES), SCORES)

    cli("replay", *model, f"kafka://{broker.address}", *cluster[2:], "--state", state, "--out", tmp_path / "audit")
    audit = table_in(tmp_path / "audit")
    assert_same(audit[audit["origin"] > "2000-06-30"], wanted, FIGURES + SCORES)


@contextmanager
def running(log, settings, folder):
    log.create(settings.topics.to_create(["p"]))
    runner = Runner(Services(log, CheckpointStore(folder), settings, Reports()), config_of())
    thread = threading.Thread(target=runner.run)
    thread.start()
    try:
        yield runner
    finally:
        runner.stopping.set()
        thread.join()


def await_published(log, settings, events):
    want = expected(config_of(), events, settings)
    wait_for(lambda: len(values_in(log, settings.topics.risk)) >= len(want[settings.topics.risk]))
    assert published(log, settings) == want


def test_input_that_is_lost_stops_the_pipeline_and_names_the_gap(broker, log, settings, tmp_path):
    data, [topic] = days(40), settings.topics.inputs
    feeder = Feeder(log, settings)
    with running(log, settings, tmp_path):
        feeder.publish(data[:10])
        await_published(log, settings, data[:10])
    feeder.publish(data[10:20])
    log.trim((topic, 0), 15)
    with running(log, settings, tmp_path) as runner:
        assert "lost offsets 10 to 14" in str(wait_for(lambda: runner.failure))

    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        lag_group = settings.topics.lag_group("p")
        assert admin.list_group_offsets(lag_group)[lag_group][TopicPartition(topic, 0)].offset == 10
        with running(log, settings.model_copy(update={"accept_gaps": True}), tmp_path):
            await_published(log, settings, data[:10] + data[15:20])
        with running(log, settings, tmp_path) as runner:
            wait_for(lambda: runner.session)
            admin.delete_topics([topic])
            wait_for(lambda: topic not in admin.list_topics())
            feeder.publish(data)
            failure = wait_for(lambda: runner.failure)
    assert isinstance(failure, TickcastError) and "deleted and made again" in str(failure)
    await_published(log, settings, data[:10] + data[15:20])


def test_a_backlog_over_partitions_with_bad_messages_in_it(broker, log, settings, tmp_path):
    data, [topic] = days(200), settings.topics.inputs
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        admin.create_topics({topic: {"num_partitions": 4, "configs": {"max.message.bytes": "20000000"}}})
    log.create({topic: {}})
    with KafkaProducer(bootstrap_servers=broker.address, max_request_size=20_000_000) as producer:
        for raw in (bytes(10**7), None):
            producer.send(topic, raw, b"bad", partition=0).get(60)
        for day, frame in enumerate(data):
            producer.send(topic, encode_event(frame), partition=day % 2)
    with log.writer(topic) as writer:  # its marker leaves a gap in the offsets
        writer.write([Message(topic, b"bad", b"garbage")])
    with running(log, settings, tmp_path) as runner:
        await_published(log, settings, data)
        wait_for(lambda: len(runner.services.monitor.causes) == 3)
    causes = [unpack(raw)["cause"] for raw in values_in(log, settings.topics.dead_letters)]
    assert sorted(causes) == ["malformed", "tombstone", "too_large"]
