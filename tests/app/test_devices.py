import json
import logging
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.conftest import ROOT
from tests.cuda_host.fixtures import ONE_WORKER, PROGRAMS, cuda, on_host, require_cupy  # noqa: F401
from tests.support.live import Rig, config_of, days, expected, values_in
from tickcast import devices, placement
from tickcast.connectors.memory_log import MemoryLog
from tickcast.devices import choose_device
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.kernels.cuda.self_check import KINDS, SAMPLES, TICKS, TOLERANCE, gap_from_cpu, largest_gap
from tickcast.engine.kernels.layouts.dma import OUTCOME_COLUMNS, Y
from tickcast.engine.models.checks import frames, sample_data
from tickcast.engine.pipeline import Pipeline
from tickcast.executors import default_workers
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.streams import Feeder
from tickcast.live.worker import Worker
from tickcast.placement import place
from tickcast.replay.driver import ReplayWindow
from tickcast.state.store import CheckpointStore
from tickcast.sweeping import Sweep

pytestmark = ONE_WORKER


def dma(optional, **config):
    model = {"kind": "dma", "optional": [f"x{number}" for number in range(optional)], "beta": 0}
    return PipelineConfig.parse({"models": {"combined": model}, **config})


SMALL, LARGE = dma(2, target="y"), dma(16, target="y")


@pytest.fixture
def host():
    with on_host(self_check=True) as standin:
        yield standin


def test_an_unknown_device_is_refused():
    with pytest.raises(TickcastError, match="Did you mean 'cuda'"):
        choose_device("cdua", [SMALL])


@pytest.fixture
def timings(monkeypatch):
    """The seconds that a tick is said to take on each device. `widths` gets the targets of each pipeline timed."""
    seconds = {"cpu": 0.01, "cuda": 0.001, "widths": []}

    def timed(pipeline, *_):
        seconds["widths"].append(len(pipeline.targets))
        return seconds[pipeline.device.name]

    monkeypatch.setattr(placement, "_timed", timed)
    return seconds


def auto(config, series=(), store=None, **options):
    return place(choose_device("auto", [config], store, **options), config, series)


@pytest.mark.parametrize(
    ("cpu", "gpu", "cores", "chosen"),
    [(0.01, 0.001, 1, "cuda"), (0.01, 0.009, 1, "cpu"), (0.0005, 0.0001, 1, "cpu"), (0.01, 0.004, 4, "cpu")],
)
def test_auto_takes_a_gpu_only_if_it_is_clearly_faster(cuda, timings, cpu, gpu, cores, chosen):  # noqa: F811
    timings.update(cpu=cpu, cuda=gpu)
    assert auto(SMALL, cores=cores).name == chosen
    assert choose_device("cpu", [LARGE]) is CPU
    assert choose_device("cuda", [SMALL]) is cuda


def test_auto_really_times_both_devices(cuda, monkeypatch, tmp_path, caplog):  # noqa: F811
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(placement, "MIN_CPU_TICK", 0.0)
    device = auto(SMALL, store=CheckpointStore(tmp_path))
    record = json.loads((tmp_path / "pipeline/device.json").read_text())
    assert record["device"] == device.name
    assert min(record["tick_seconds"]["cpu"], record["tick_seconds"]["cuda"]) > 0
    assert "ms on cuda" in caplog.text


def test_auto_times_the_real_width_and_keeps_its_choice(cuda, timings, tmp_path):  # noqa: F811
    config, store = dma(1, target="*"), CheckpointStore(tmp_path)
    assert auto(config, store=store) is auto(config, ["a"], store, may_time=False) is CPU
    assert timings["widths"] == []
    assert auto(config, ["a", "b", "c", "x0"], store) is cuda
    timings["cuda"] = 1.0
    assert auto(config, store=store) is auto(config, store=store, may_time=False) is cuda
    assert timings["widths"] == [4, 4]


def test_a_worker_chooses_when_its_first_tick_shows_the_width(cuda, timings, tmp_path):  # noqa: F811
    rig, events = Rig(tmp_path, config_of(target="*", horizons=[1])), days(9, "xyz")
    rig.runner = Runner(replace(rig.services, device=choose_device("auto", [], rig.store)), rig.config)
    for part in (events[:4], events[4:]):
        rig.send(part)
        rig.run()
    assert rig.runner.session.pipeline.device is cuda
    assert timings["widths"] == [3, 3]
    assert len(values_in(rig.log, rig.topics.risk)) == len(expected(rig.config, events)[rig.topics.risk])


@pytest.mark.parametrize("shows", ["in the error", "only in a probe"])
def test_a_worker_whose_gpu_fails_exits_though_other_pipelines_run(host, monkeypatch, tmp_path, shows):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    def fault(*_):
        raise CUDARuntimeError(700)

    feed, log = Pipeline.feed, MemoryLog()
    broken = fault if shows == "in the error" else lambda: float("nonsense from the GPU")
    monkeypatch.setattr(Pipeline, "feed", lambda own, events: broken() if own.config.name == "a" else feed(own, events))
    monkeypatch.setattr(devices.open_gpu(), "zeros", fault)
    services = Services(log, CheckpointStore(tmp_path))
    log.create(services.settings.topics.to_create())
    Feeder(log, services.settings).publish(days(5))
    with pytest.raises(devices.GpuFaultError, match=r"The GPU has failed \(cudaErrorIllegalAddress"):
        Worker(services, [config_of("a"), config_of("b")]).run()


def test_a_sweep_takes_one_device_for_all_points_and_one_process_on_a_gpu(cuda, timings, tmp_path):  # noqa: F811
    def plan():
        data = pd.DataFrame(sample_data(50)[:, :3], pd.date_range("2020-01-01", periods=50), ["y", "x0", "x1"])
        return Sweep(SMALL.model_dump(), data, {"seed": [1, 2, 3]}, tmp_path, None, ReplayWindow(), {}, "auto")

    first, timings["cuda"] = plan(), 1.0
    assert {run.task.device for run in (*first.runs, *plan().runs)} == {"cuda"}
    assert len(timings["widths"]) == 2
    assert default_workers(first.device) == 1


def test_an_error_in_a_model_is_not_blamed_on_the_gpu(host):
    devices.open_gpu()
    assert devices.gpu_fault(ValueError()) is None


def test_auto_imports_no_cupy_without_a_driver_or_a_use():
    script = """
import sys
from tests.app.test_devices import CPU, LARGE, SMALL, auto, devices, placement
devices._has_driver, placement._timed = lambda: True, lambda *_: 1e-4
assert auto(SMALL) is CPU
devices._has_driver = lambda: False
assert auto(LARGE) is CPU
assert "cupy" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("lacking", "cure"), [("find_spec", r"pip install 'tickcast\[cuda12\]'"), ("_has_driver", "NVIDIA's driver")]
)
def test_what_is_lacking_is_named(host, monkeypatch, lacking, cure):
    monkeypatch.setattr(devices, lacking, lambda *_: None)
    with pytest.raises(TickcastError, match=cure):
        choose_device("cuda", [SMALL])
    assert choose_device("auto", [LARGE]) is CPU


def test_cupys_own_refusal_is_passed_on():
    require_cupy()
    script = "from tickcast import devices; devices._has_driver = lambda: True; devices.choose_device('cuda', [])"
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False)
    assert "NoGpuError: CuPy cannot reach a GPU (cudaError" in done.stderr


def test_the_command_exits_2_without_a_gpu(cli, tmp_path):
    arguments = ("replay", "volatility", tmp_path / "data.csv", "--out", tmp_path / "out", "--device", "cuda")
    message = cli(*arguments, code=2, env=os.environ | {"CUDA_VISIBLE_DEVICES": ""}).stderr
    assert message.endswith("Or use --device cpu.\n")
    assert message.count("\n") == 1


def test_too_little_memory_stops_cuda_and_sends_auto_to_the_cpu(caplog, timings):
    with on_host(capacity=10_000_000):
        with pytest.raises(TickcastError, match=r"models.combined: The GPU is out of memory: .* MB.*fewer models"):
            tickcast.create_pipeline(LARGE.model_dump(), target="y", device="cuda")
        assert auto(LARGE) is CPU
        assert "out of memory" in caplog.text


def test_a_fault_in_the_config_is_not_blamed_on_the_gpu(host, caplog):
    assert auto(dma(2, target="y", horizons=[0])) is CPU
    assert "GPU" not in caplog.text


@pytest.mark.parametrize("fault", ["wrong", "not a number", "no compiler"])
def test_a_gpu_that_fails_its_self_check_is_not_used(host, monkeypatch, caplog, timings, fault):
    def no_compiler(**_):
        raise RuntimeError("\n=====\nCuPy failed to load libnvrtc.so.12\nmore")

    kernels = devices.open_gpu().kernels("dma")
    step, factor = kernels.step, 1.0001 if fault == "wrong" else np.nan
    if fault == "no compiler":
        monkeypatch.setattr(host, "RawModule", no_compiler)
    else:
        on_y = np.where(np.arange(OUTCOME_COLUMNS) == Y, factor, 1.0)
        monkeypatch.setattr(kernels, "step", lambda *given: step(*given[:-1], given[-1] * on_y))
    told = r"\(CuPy failed to load libnvrtc.so.12\)" if fault == "no compiler" else "standard deviations"
    with pytest.raises(TickcastError, match=f"failed its self-check of dma.*{told}"):
        choose_device("cuda", [SMALL])
    assert auto(SMALL) is CPU
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_self_check_passes_with_room_to_spare(cuda, kind):  # noqa: F811
    assert gap_from_cpu(kind, cuda) < TOLERANCE / 1000


@pytest.mark.parametrize("kind", SAMPLES)
def test_other_rounding_cannot_fail_the_self_check(kind):
    """No threshold is so near in the samples that a sound GPU could fall on its other side."""
    config, values = PipelineConfig.parse({"target": "y", "models": SAMPLES[kind]}), sample_data(TICKS)
    expected, random = Pipeline(config).feed(frames(values)), np.random.default_rng(0)
    for _ in range(5):
        nudged = values * (1.0 + 1e-15 * random.normal(size=values.shape))
        assert largest_gap(Pipeline(config).feed(frames(nudged)), expected) < TOLERANCE / 1000


def test_the_self_check_launches_every_kernel(host, monkeypatch):
    from tickcast.engine.kernels.cuda.program import Program
    from tickcast.engine.kernels.cuda.source import signatures

    launched, launch, device = set(), Program.launch, devices.open_gpu()
    monkeypatch.setattr(Program, "launch", lambda *given: (launched.add(given[1]), launch(*given)))
    for kind in KINDS:
        gap_from_cpu(kind, device)
    assert launched == {kernel for name in PROGRAMS for kernel in signatures(device.kernels(name).PROGRAM.text)}
