"""A client that knows only docs/reference/messages.md: confluent-kafka, and no code of tickcast's."""

import json
import math
import random
import re
import uuid
from datetime import date, timedelta
from pathlib import Path

import msgpack
import pytest
from confluent_kafka import Consumer, Producer

from tests.support.live import WorkerProcess, wait_for

PAGE = (Path(__file__).parents[3] / "docs/reference/messages.md").read_text()
CONFIG = """
name = "spx"
target = "SPX"
transform = "log_return"
live = { idle = "1s", format = "json" }
models.desk.kind = "outside"
models.noise = { kind = "white_noise", warm_up = 5 }
models.combined = { kind = "pool", method = "equal", inputs = ["desk", "noise"] }
"""


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


def documented_keys(kind):
    rows = re.findall(r"^\| (`.*`) \| ((?:all|forecast|risk|score)[a-z, ]*) \|", PAGE, re.MULTILINE)
    return {"v"} | {key for keys, kinds in rows if kinds == "all" or kind in kinds for key in re.findall(r"\w+", keys)}


def history():
    draw, price = random.Random(0), 5000.0
    for back in range(20, 0, -1):
        day, price = (date(2024, 3, 1) - timedelta(back)).isoformat(), price * math.exp(draw.gauss(0, 0.01))
        desk = {"mean": 0.1, "sd": 1.2, "dof": 5, "skew": -0.3}
        yield {"type": "density", "expert": "desk", "series": "SPX", "time": day, "horizon": 1, "density": desk}
        yield {"type": "observation", "series": "SPX", "time": day, "value": price}


def test_it_writes_input_and_reads_every_output(broker, tmp_path):
    prefix, found = uuid.uuid4().hex, []
    (tmp_path / "config.toml").write_text(CONFIG)
    places = ("--brokers", broker.address, "--state", tmp_path / "state", "--set", f"live.prefix={prefix}")
    values = [msgpack.packb({"v": 1, **one}) for one in history()] + [*blocks("json"), b"\0\0\0\0\7{}"]
    with WorkerProcess(tmp_path / "log", tmp_path / "config.toml", *places) as worker:
        wait_for(worker.is_ready, 300)
        for part, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
            producer = Producer({"bootstrap.servers": broker.address, "compression.type": codec, "linger.ms": 50})
            for value in values[12 * part : 12 * part + 12]:
                producer.produce(f"{prefix}.input", value)
            assert producer.flush(60) == 0
        options = {"group.id": prefix, "auto.offset.reset": "earliest", "isolation.level": "read_committed"}
        consumer = Consumer({"bootstrap.servers": broker.address, **options})
        consumer.subscribe([f"{prefix}.{topic}" for topic in ("forecasts", "risk", "scores", "dead-letters")])

        def has_all():
            found.extend((one.key(), json.loads(one.value())) for one in consumer.consume(500, 0.2))
            last = [one for _, one in found if "2024-03-04" in (one.get("origin"), one.get("outcome_time"))]
            return len(last) == 5 and any(one["type"] == "dead_letter" for _, one in found)

        wait_for(has_all)
        consumer.close()

    assert {key for key, _ in found} == {b"spx"}
    by_type = {kind: [one for _, one in found if one["type"] == kind] for kind in ("forecast", "risk", "score")}
    for kind, messages in by_type.items():
        assert {frozenset(message) for message in messages} == {frozenset(documented_keys(kind))}
    assert [one["cause"] for _, one in found if one["type"] == "dead_letter"] == ["schema_registry"]

    example = {}
    exec(blocks("python")[0], example)
    densities = {(one["model"], one["origin"]): one["density"] for one in by_type["forecast"]}
    assert len(by_type["score"]) > 40 and len(densities["combined", "2024-02-29"]["weight"]) == 2
    for score in by_type["score"]:
        height = example["pdf"](densities[score["model"], score["origin"]], score["actual"])
        assert math.log(height) == pytest.approx(score["log_score"], abs=1e-4)
    assert by_type["score"][-1]["actual"] == pytest.approx(100 * math.log(5130.95 / 5137.08))
