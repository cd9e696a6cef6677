"""What can be checked of the deployment files without Docker, Kubernetes or Grafana."""

import shutil
import subprocess
import tomllib

import pytest
import yaml
from typer.main import get_command

from tests.conftest import ROOT, unavailable
from tickcast.cli import build
from tickcast.config import load_config
from tickcast.connectors.prometheus import STAGE_METRIC, Metric
from tickcast.live.monitor import MonitorSettings

DEPLOY = ROOT / "deploy"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts_test.yaml"])
def test_promtool_passes(arguments):
    if shutil.which("promtool") is None:
        unavailable("promtool is not on the PATH")
    done = subprocess.run(["promtool", *arguments.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_test_and_all_is_documented():
    alerts = {rule["alert"] for group in read_yaml("prometheus/alerts.yaml")["groups"] for rule in group["rules"]}
    tests = read_yaml("prometheus/alerts_test.yaml")["tests"]
    assert {case["alertname"] for test in tests for case in test["alert_rule_test"]} == alerts
    page = (ROOT / "docs/guides/operations.md").read_text()
    names = [*alerts, STAGE_METRIC, *(metric.exported_name for metric in Metric), *MonitorSettings.model_fields]
    assert [name for name in names if f"`{name}`" not in page] == []


def compose_worker():
    service = read_yaml("compose.yaml")["services"]["worker"]
    return service["command"], (DEPLOY / "worker.toml").read_text(), int(service["ports"][0].rpartition(":")[2])


def kubernetes_worker():
    objects = {one["kind"]: one for one in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    (container,) = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    return container["args"], objects["ConfigMap"]["data"]["worker.toml"], container["ports"][0]["containerPort"]


def test_the_gpu_variants_reserve_a_gpu_and_use_it():
    service = read_yaml("compose.gpu.yaml")["services"]["worker"]
    (container,) = read_yaml("kubernetes.gpu.yaml")["spec"]["template"]["spec"]["containers"]
    assert service["command"] == [*compose_worker()[0], "--device", "cuda"]
    assert container["args"] == [*kubernetes_worker()[0], "--device", "cuda"]
    assert service["deploy"]["resources"]["reservations"]["devices"][0]["capabilities"] == ["gpu"]
    assert container["resources"]["limits"]["nvidia.com/gpu"] == 1
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert container["image"] == f"tickcast:{project['version']}-cuda12"
    assert f"image: tickcast:{project['version']}\n" in (DEPLOY / "kubernetes.yaml").read_text()


@pytest.mark.parametrize("worker", [compose_worker, kubernetes_worker])
def test_the_workers_command_parses_and_its_config_serves_the_published_port(worker):
    (name, *arguments), config_text, port = worker()
    assert get_command(build()).commands[name].make_context(name, arguments).params["state"] == "/state"
    monitor = load_config(tomllib.loads(config_text)).live.monitor
    assert (monitor.host, monitor.port) == ("0.0.0.0", port)


def test_compose_publishes_only_on_loopback_and_mounts_files_that_exist():
    for service in read_yaml("compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service["volumes"] if volume[0] == ".")


def test_the_images_context_holds_every_folder_of_the_package():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    folders = build["targets"]["wheel"]["only-include"]
    assert {f"!{folder}" for folder in folders} <= set((DEPLOY / "Dockerfile.dockerignore").read_text().split())
