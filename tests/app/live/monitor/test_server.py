import json
import logging
import math
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import tickcast
from tests.replay.examples import prices
from tests.support.live import config_of, days
from tests.support.monitoring import commit, fetch, worker_with
from tests.support.running import scores_of
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.engine.models.checks import published
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor import MonitorSettings, open_monitor, priority, server
from tickcast.live.monitor.documents import forecast_document, status_document, to_json
from tickcast.live.monitor.server import MonitorServer
from tickcast.state.checkpoint import Checkpoint


@pytest.fixture
def served():
    pipeline = Pipeline(config_of())
    worker = worker_with(pipeline)
    with MonitorServer(worker, "127.0.0.1", 0) as running:
        yield running.url, worker, pipeline


def test_the_json_holds_what_was_published(served):
    url, worker, pipeline = served
    results = commit(worker, pipeline, days(40))
    one_ahead, three_ahead = published(results)[-2:]
    (status,) = json.loads(fetch(f"{url}/status.json")[1])["pipelines"]
    assert status["ticks"] == 40 and status["forecasts"][0].items() >= one_ahead.summary().items()
    document = json.loads(fetch(f"{url}/forecast.json?pipeline=p&horizon=3")[1])
    assert Density.from_dict(document["density"]).to_dict() == three_ahead.density.to_dict()
    assert np.trapezoid(document["curve"]["pdf"], document["curve"]["x"]) == pytest.approx(0.998, abs=0.001)
    scores = [score for score in scores_of(results) if score.forecast.horizon == 3]
    assert document["history"]["actual"] == [score.actual for score in scores]
    for name in ("q05", "q99", "var_01", "var_05"):
        assert document["history"][name] == [score.forecast.summary()[name] for score in scores]
    assert document["scores"][0]["crps"] == pytest.approx(np.mean([score.crps for score in scores]))


@pytest.mark.parametrize(("transform", "is_return"), [("log_return", True), ("log", False)])
def test_models_are_scored_on_common_dates_and_var_is_for_returns(transform, is_return):
    models = {name: {"kind": "white_noise", "warm_up": count} for name, count in (("combined", 5), ("late", 25))}
    pipeline = tickcast.create_pipeline({"name": "p", "transform": transform, "models": models}, target="a")
    worker = worker_with(pipeline)
    scores = scores_of(commit(worker, pipeline, list(tickcast.read_events(prices(40)))))
    document = forecast_document(worker, "p", None)
    ours, late = document["scores"]
    assert ours["n"] - 20 == ours["common_n"] == late["n"]
    own = [score.log_score for score in scores if score.forecast.model == "combined"]
    assert ours["common_log_score"] == pytest.approx(np.mean(own[20:]))
    assert document["is_return"] is is_return


def test_the_latest_forecast_is_there_straight_after_a_recovery():
    pipeline = Pipeline(config_of())
    last = published(pipeline.feed(days(20)))[-1]
    worker = worker_with(Checkpoint.of(pipeline).resume(pipeline.config))
    assert forecast_document(worker, "p", 3).items() >= last.summary().items()


def test_numbers_that_json_lacks_become_null():
    assert json.loads(to_json({"a": [math.nan, -math.inf, 0.1], "NaN": "NaN"})) == {
        "a": [None, None, 0.1],
        "NaN": "NaN",
    }


@pytest.mark.parametrize(
    ("method", "address", "code"),
    [
        ("HEAD", "/", 200),
        ("GET", "/healthz", 200),
        ("POST", "/status.json", 501),
        ("GET", "/static/../server.py", 404),
        ("GET", "/forecast.json?pipeline=absent", 404),
        ("GET", "/forecast.json?pipeline=p&horizon=soon", 400),
    ],
)
def test_it_only_reads_and_only_what_it_lists(served, method, address, code):
    assert fetch(served[0] + address, method)[0] == code


def test_a_failed_pipeline_is_not_ready_but_needs_no_restart(served):
    url, worker, _ = served
    worker.failed("p", "why")
    assert (fetch(f"{url}/readyz"), fetch(f"{url}/healthz")) == ((503, "pipeline p: failed\n"), (200, "ok\n"))


def test_neither_a_request_in_progress_nor_a_silent_client_holds_up_ticks_or_probes(served, monkeypatch):
    url, worker, pipeline = served
    entered, leave = threading.Event(), threading.Event()

    def stalled(_):
        entered.set()
        return {"released": leave.wait(60)}

    monkeypatch.setattr(server, "status_document", stalled)
    with socket.create_connection(("127.0.0.1", url.rpartition(":")[2])), ThreadPoolExecutor(1) as client:
        request = client.submit(fetch, f"{url}/status.json")
        assert entered.wait(60)
        assert len(commit(worker, pipeline, days(20))) == 20 and fetch(f"{url}/healthz")[0] == 200
        leave.set()
        assert json.loads(request.result()[1]) == {"released": True}


@pytest.mark.parametrize("read", [status_document, lambda worker: worker.exporter.text()])
def test_reading_gives_way_to_a_tick_in_progress_but_not_for_ever(monkeypatch, read):
    def sleep(seconds):
        now[0] += seconds

    now, events, pipeline = [100.0], days(21), Pipeline(config_of())
    monkeypatch.setattr(priority, "time", SimpleNamespace(monotonic=lambda: now[0], sleep=sleep))
    worker = worker_with(pipeline)
    commit(worker, pipeline, events[:20])
    read(worker)
    assert now == [100.0]
    now[0] = 200.0
    pipeline.feed(events[20:])  # and not yet committed
    read(worker)
    assert now[0] == pytest.approx(201.0, abs=0.01)


def test_it_can_be_read_while_targets_are_being_added():
    pipeline = Pipeline(config_of(target="*"))
    worker, names = worker_with(pipeline), [f"s{number}" for number in range(40)]
    events = [days(40, names[: day + 1])[day] for day in range(40)]
    with ThreadPoolExecutor(1) as thread:
        feeding = thread.submit(lambda: [commit(worker, pipeline, [event]) for event in events])
        while not feeding.done():
            worker.exporter.text(), to_json(status_document(worker)), forecast_document(worker, "p/s0", 1)
        feeding.result()
    assert len(status_document(worker)["pipelines"][0]["forecasts"]) > 30


def test_a_port_in_use_is_a_users_mistake(served):
    with pytest.raises(TickcastError, match=r"Set live\.monitor\.port"):
        MonitorServer(served[1], "127.0.0.1", int(served[0].rpartition(":")[2]))


def test_the_log_is_json_lines_and_the_server_is_on_loopback(capsys):
    library = logging.getLogger("some_library")
    library.setLevel(logging.DEBUG)
    with open_monitor(MonitorSettings(port=0, log_level="debug")):
        logging.getLogger("tickcast.live").error("two\nlines", exc_info=KeyError("k"), extra={"pipeline": "p"})
        library.debug("an authentication request")
        for _ in range(100):
            library.warning("retrying")
    start, error, repeated = map(json.loads, capsys.readouterr().err.splitlines())
    assert start["url"].startswith("http://127.0.0.1:") and repeated["message"] == "retrying"
    assert error.items() >= {"level": "error", "message": "two\nlines", "pipeline": "p"}.items()
    assert "KeyError" in error["exception"]


def test_the_feed_cannot_forge_a_line_of_the_text_log(capsys):
    with open_monitor(MonitorSettings(port=0, log_format="text", log_level="warning")):
        logging.getLogger("tickcast.live").warning("series %s", "a\nb\x1b[2J", extra={"pipeline": "p"})
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("warning [p] series a b [2J")
