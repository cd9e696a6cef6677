"""Books on the live feed: risk at once after a trade, limits, and nothing lost or repeated in a crash."""

import json
import uuid

import pytest

from tests.support.books import BookRig, frames, holding, made_up_prices
from tests.support.live import WorkerProcess, expected, values_in, wait_for
from tests.support.monitoring import Scrape, worker_with
from tickcast import Position, Positions
from tickcast.config import load_config
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.messages.inputs import decode_event, encode_event
from tickcast.connectors.messages.wire import RejectedError, unpack
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor.documents import status_document
from tickcast.live.streams import Feeder
from tickcast.state.checkpoint import Checkpoint

PRICES = made_up_prices(90)
DAYS, FRAMES = PRICES.index, frames(PRICES)
BOOK = holding(DAYS[0], A=100, C=-50)


def test_a_trade_publishes_new_risk_at_once_and_a_breach_is_told(tmp_path, caplog):
    rig = BookRig(tmp_path)
    close = rig.after(BOOK, *FRAMES[:80])[-1]
    published = [one for one in map(unpack, values_in(rig.log, rig.topics.risk)) if one["type"] == "risk"][-1]
    assert (close["type"], close["restated"], close["risk"][0]["var_01"]) == ("book_risk", False, published["var_01"])
    assert close["limit"]["use"] == published["var_01"] / 400 < 1

    restated, breach = rig.after(holding(DAYS[80], is_trade=True, A=200, C=-100))
    assert (restated["restated"], restated["origin"]) == (True, close["origin"])
    assert restated["risk"][0]["var_01"] == pytest.approx(3 * published["var_01"])
    assert sum(one["var_01"] for one in restated["contributors"]) == pytest.approx(restated["risk"][0]["var_01"])
    assert (breach["type"], breach["figure"], breach["amount"]) == ("limit_breach", restated["risk"][0]["var_01"], 400)
    assert "of its limit" in caplog.text

    assert rig.after(holding(DAYS[80], is_trade=True, GONE=5))[0]["unpriced"] == ["GONE"]
    rig.monitor = worker_with()
    rig.restart()
    assert rig.after() == []  # a recovery publishes nothing again, but shows how the book stands
    scrape, [shown] = Scrape.of(rig.monitor), status_document(rig.monitor)["pipelines"][0]["books"]
    assert scrape.value("book_risk", book="main", measure="var_01") == shown["risk"][0]["var_01"] == breach["figure"]
    assert scrape.value("book_limit_use_ratio") == breach["use"]
    assert scrape.value("book_incomplete") == 1
    assert scrape.value("book_contribution", series="A") == restated["contributors"][0]["var_01"]


def test_a_book_dated_as_the_last_prices_of_a_warm_start_is_taken(tmp_path):
    rig = BookRig(tmp_path)
    history = Pipeline(rig.config)
    history.feed([BOOK, *FRAMES[:50]])
    rig.store.save(Checkpoint.of(history))
    [restated] = rig.after(FRAMES[48], holding(DAYS[49], B=1), FRAMES[49])
    assert [one["series"] for one in restated["contributors"]] == ["B"]


@pytest.mark.parametrize("wire_format", ["msgpack", "json"])
def test_positions_come_back_from_their_message(wire_format):
    rows = [Position("ES", -3.0, "quantity", "USD", 50.0, "Index", "absolute"), Position("A", 1e6, "value")]
    for event in (
        Positions(rows, "2024-03-01", "x", is_sole=True),
        Positions([], 0, is_trade=True, known_at="2024-03-02"),
    ):
        assert decode_event(encode_event(event, wire_format)) == event


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"type": "trade", "series": "A"}, "exactly one of quantity"),
        ({"type": "trade", "series": "A", "quantity": "5"}, "must be a number"),
        ({"type": "trade", "series": "A", "quantity": float("nan")}, "finite"),
        ({"type": "trade", "series": "A", "value": 1, "change": "absolute"}, "needs a quantity"),
        ({"type": "trade", "series": "A", "value": 1, "book": "total"}, "No book can be named"),
        ({"type": "positions"}, "lacks the key 'positions'"),
        ({"type": "positions", "positions": {"A": 5}}, "a list of maps"),
        ({"type": "positions", "positions": [{"series": "A", "quantiy": 1}]}, "Did you mean 'quantity'"),
        ({"type": "positions", "positions": [{"series": "A", "weight": 1}, {"series": "B", "value": 1}]}, "cannot mix"),
    ],
)
def test_a_faulty_positions_message_is_a_dead_letter(fields, told):
    with pytest.raises(RejectedError, match=told):
        decode_event(json.dumps({"v": 1, "time": "2024-03-01", **fields}).encode())


def test_live_equals_replay_through_real_kafka_and_a_kill(broker, tmp_path):
    settings = {"live.prefix": uuid.uuid4().hex, "live.session_timeout": "2s", "clock.minimum": 30}
    loaded, events = load_config("book", None, settings), [holding(DAYS[0], "x", A=100)]
    for day, frame in enumerate(FRAMES):
        trade = Positions([Position("B", day - 40.0, currency="EUR")], frame.time, "y", is_trade=True)
        events += [trade, frame] if day % 7 == 3 else [frame]
    topics, wanted = loaded.live.topics, expected(loaded.pipelines[0], events, loaded.live)
    options = [
        f"--set={key}={value}" if key != "live.prefix" else f"--set={key}='{value}'" for key, value in settings.items()
    ]
    arguments = "book", *options, "--brokers", broker.address, "--state", tmp_path / "state", "--device", "cpu"
    with KafkaLog(broker.address) as log:
        log.create(topics.to_create())
        Feeder(log, loaded.live).publish(events[:70])
        with WorkerProcess(tmp_path / "log", *arguments):  # which ends in a kill -9
            wait_for(lambda: values_in(log, topics.scores), 300)
        Feeder(log, loaded.live).publish(events[70:])
        with WorkerProcess(tmp_path / "log", *arguments) as worker:
            wait_for(lambda: len(values_in(log, topics.forecasts)) >= len(wanted[topics.forecasts]), 300)
            assert worker.stop() == 0
        for topic in (topics.forecasts, topics.scores):
            assert values_in(log, topic) == wanted[topic]
        risk = list(map(unpack, values_in(log, topics.risk)))
    closes = [
        one["origin"] for one in risk if one["type"] == "book_risk" and one["book"] == "x" and not one["restated"]
    ]
    assert closes == sorted(set(closes))
    assert closes[-1] == f"{DAYS[-1]:%Y-%m-%d}"
