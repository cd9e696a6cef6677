"""A real `tickcast run` on Apache Kafka: over TLS and SASL, with its state in S3, and scraped by Prometheus."""

import json
import os
import re
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager
from urllib.parse import urlencode

import fsspec
import pytest
import yaml

from deploy.broker import free_port
from tests.conftest import ROOT, unavailable
from tests.support import books
from tests.support.live import days, expected, published, wait_for
from tests.support.monitoring import Scrape, fetch
from tests.support.s3 import s3_bucket  # noqa: F401
from tickcast.config import load_config
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.live.monitor.server import MonitorServer
from tickcast.live.streams import Feeder

EVENTS = days(40)
CONFIG = """
target = "y"
models.early = { kind = "white_noise", warm_up = 2 }
models.late = { kind = "white_noise", warm_up = 6 }
models.combined = { kind = "clusters", inputs = ["early", "late"], draws = 200 }
live.prefix = "PREFIX"
live.snapshot_every = "1s"
live.monitor = { port = 0, log_level = "debug" }
"""


def environment_for(broker, folder, listener, mechanism=None):
    own, environment = broker.credentials, {}
    if listener.endswith("SSL"):
        environment["TICKCAST_TLS_CA_FILE"] = own.ca_file
    if listener == "SSL":
        environment |= {"TICKCAST_TLS_CERT_FILE": own.cert_file, "TICKCAST_TLS_KEY_FILE": own.key_file}
        environment["TICKCAST_TLS_KEY_PASSWORD"] = own.password
    else:
        (folder / "password").write_text(f"{own.password}\n")
        environment |= {"TICKCAST_SASL_MECHANISM": mechanism, "TICKCAST_SASL_USERNAME": own.username}
        environment["TICKCAST_SASL_PASSWORD_FILE"] = folder / "password"
    return {name: str(value) for name, value in environment.items()}


@contextmanager
def running(command, log_file, environment=None):
    with log_file.open("w") as log:
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | (environment or {})
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


def run_command(folder, address, state):
    (config := folder / "worker.toml").write_text(CONFIG.replace("PREFIX", uuid.uuid4().hex))
    return [sys.executable, "-m", "tickcast", "run", config, "--brokers", address, "--state", state]


@contextmanager
def fed_worker(broker, folder, state, listener, mechanism):
    """Gives the monitor's URL. In the end it checks the forecasts, and that the secret is nowhere."""

    def first_line():
        assert process.poll() is None, log_file.read_text()
        return re.search(r'"url": "(.*?)"', log_file.read_text())

    command, log_file = run_command(folder, broker.addresses[listener], state), folder / "worker.log"
    config, secret = load_config(folder / "worker.toml"), broker.credentials.password
    with KafkaLog(broker.address) as log:
        Feeder(log, config.live).publish(EVENTS)
        with running(command, log_file, environment_for(broker, folder, listener, mechanism)) as process:
            url = wait_for(first_line)[1]
            wait_for(lambda: sum(one.value for one in Scrape(fetch(f"{url}/metrics")[1]).all("ticks_total")) == 40, 300)
            assert fetch(f"{url}/readyz") == fetch(f"{url}/healthz") == (200, "ok\n")
            yield url
            pages = fetch(f"{url}/metrics")[1] + fetch(f"{url}/status.json")[1]
        assert process.returncode == 0
        assert published(log, config.live) == expected(config.pipelines[0], EVENTS, config.live)
    assert all(json.loads(line)["message"] for line in log_file.read_text().splitlines())
    filesystem, root = fsspec.url_to_fs(str(state), use_listings_cache=False)
    snapshots = b"".join(map(filesystem.cat_file, filesystem.find(root)))
    assert snapshots and secret.encode() not in snapshots + log_file.read_bytes() + pages.encode()


@pytest.mark.parametrize(("listener", "mechanism"), [("SSL", None), ("SASL_SSL", "PLAIN")])
def test_a_worker_forecasts_over_a_secure_listener(broker, tmp_path, listener, mechanism):
    with fed_worker(broker, tmp_path, tmp_path / "state", listener, mechanism) as url:
        assert json.loads(fetch(f"{url}/status.json")[1])["ready"]


def test_scram_256_works_without_tls(broker, tmp_path, monkeypatch):
    for name, value in environment_for(broker, tmp_path, "SASL_PLAINTEXT", "SCRAM-SHA-256").items():
        monkeypatch.setenv(name, value)
    with KafkaLog(broker.addresses["SASL_PLAINTEXT"]) as log:
        log.create({"scram": {}})
        assert log.describe(["scram"])["scram"].partitions == 1


def test_a_wrong_password_or_an_untrusted_broker_ends_the_worker_with_the_cause(broker, tmp_path):
    good = environment_for(broker, tmp_path, "SASL_SSL", "PLAIN")
    wrong_password = good | {"TICKCAST_SASL_PASSWORD_FILE": "", "TICKCAST_SASL_PASSWORD": "not-the-password"}
    untrusted = good | {"TICKCAST_TLS_CA_FILE": str(broker.credentials.cert_file)}
    command = [*run_command(tmp_path, broker.addresses["SASL_SSL"], tmp_path / "state"), "--set", "live.timeout=5s"]
    with running(command, tmp_path / "a", wrong_password) as one, running(command, tmp_path / "b", untrusted) as other:
        assert (one.wait(120), other.wait(120)) == (2, 2)
    for file, cause in (("a", "(wrong|username or) password"), ("b", "certificate verify failed")):
        message = (tmp_path / file).read_text()
        *logged, last = message.splitlines()  # the log starts before Kafka answers, so that an outage can be waited out
        assert last.startswith("tickcast: ") and re.search(cause, last)
        assert all("exception" not in json.loads(line) for line in logged)
        assert "not-the-password" not in message and broker.credentials.password not in message


def test_prometheus_finds_all_that_the_alerts_and_the_dashboard_use(broker, tmp_path, s3_bucket):  # noqa: F811
    def answers(expression):
        try:
            code, text = fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        except ConnectionError:
            return []
        assert code in (200, 503), text
        return code == 200 and json.loads(text)["data"]["result"]

    if shutil.which("prometheus") is None:
        unavailable("prometheus is not on the PATH")
    address, alerts = f"127.0.0.1:{free_port()}", ROOT / "deploy/prometheus/alerts.yaml"
    dashboard = (ROOT / "deploy/grafana/dashboard.json").read_text()
    for variable, value in {"pipeline": ".*", "horizon": "1", "__rate_interval": "1m", "__range": "1m"}.items():
        dashboard = dashboard.replace(f"${variable}", value)
    panels = [target["expr"] for panel in json.loads(dashboard)["panels"] for target in panel.get("targets", ())]
    selectors = set(re.findall(r"\btickcast_\w+(?:\{.*?\})?", alerts.read_text()))
    assert panels and selectors
    prices, rig = books.made_up_prices(40), books.BookRig(tmp_path / "book")
    rig.after(books.holding(prices.index[0], A=10), *books.frames(prices))
    with (
        fed_worker(broker, tmp_path, f"{s3_bucket}/state", "SASL_SSL", "SCRAM-SHA-512") as url,
        MonitorServer(rig.monitor, "127.0.0.1", 0) as with_book,
    ):
        targets = [one.removeprefix("http://").rstrip("/") for one in (url, with_book.url)]
        config = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
        config |= {"global": {"scrape_interval": "1s", "evaluation_interval": "1s"}, "rule_files": [str(alerts)]}
        config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        options = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/tsdb"]
        with running(["prometheus", *options, f"--web.listen-address={address}"], tmp_path / "prometheus.log"):
            wait_for(lambda: len(answers("count_over_time(tickcast_consumer_lag_messages[1m]) >= 2") or ()) == 2)
            assert [one for one in (*panels, *selectors) if not answers(one)] == []
            assert not answers('ALERTS{alertstate="firing"}')
