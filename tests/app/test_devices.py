import logging
import os
import subprocess
import sys

import numpy as np
import pytest

import tickcast
from tests.conftest import ROOT
from tests.cuda_host.fixtures import ONE_WORKER, PROGRAMS, cuda, on_host, require_cupy  # noqa: F401
from tickcast import devices
from tickcast.devices import choose_device
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.kernels.cuda.self_check import SAMPLES, TICKS, TOLERANCE, gap_from_cpu, largest_gap
from tickcast.engine.models.checks import frames, sample_data
from tickcast.engine.pipeline import Pipeline

pytestmark = ONE_WORKER


def dma(optional, **config):
    model = {"kind": "dma", "optional": [f"x{number}" for number in range(optional)], "beta": 0}
    return PipelineConfig.parse({"models": {"combined": model}, **config})


SMALL, LARGE = dma(15), dma(16)


@pytest.fixture
def host():
    with on_host(self_check=True) as standin:
        yield standin


def test_an_unknown_device_is_refused():
    with pytest.raises(TickcastError, match="Did you mean 'cuda'"):
        choose_device("cdua", [SMALL])


def test_auto_takes_a_gpu_only_for_a_large_job(cuda, caplog):  # noqa: F811
    caplog.set_level(logging.INFO)
    models = {"a": {"kind": "white_noise"}, "combined": {"kind": "clusters", "inputs": ["a"]}}
    many_draws = PipelineConfig.parse({"models": models | {"combined": models["combined"] | {"draws": 20_000}}})
    assert choose_device("auto", [SMALL, PipelineConfig.parse({"models": models})]) is CPU
    assert choose_device("cpu", [LARGE]) is CPU
    assert choose_device("auto", [SMALL, LARGE]) is choose_device("auto", [many_draws]) is cuda
    assert choose_device("cuda", [SMALL]) is cuda
    assert "cpu. The job is too small" in caplog.text
    assert f"The device is cuda: {cuda.description}" in caplog.text


def test_auto_imports_no_cupy_without_a_driver_or_a_use():
    script = """
import sys
from tests.app.test_devices import CPU, LARGE, SMALL, choose_device, devices
assert choose_device("auto", [SMALL]) is CPU
devices._has_driver = lambda: False
assert choose_device("auto", [LARGE]) is CPU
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


def test_too_little_memory_stops_cuda_and_sends_auto_to_the_cpu(caplog):
    with on_host(capacity=10_000_000):
        with pytest.raises(TickcastError, match=r"models.combined: The GPU is out of memory: .* MB.*fewer models"):
            tickcast.create_pipeline(LARGE.model_dump(), target="y", device="cuda")
        assert choose_device("auto", [LARGE]) is CPU
        assert "out of memory" in caplog.text


def test_a_fault_in_the_config_is_not_blamed_on_the_gpu(host):
    assert choose_device("auto", [dma(16, horizons=[0])]).name == "cuda"


@pytest.mark.parametrize("fault", ["wrong", "not a number", "no compiler"])
def test_a_gpu_that_fails_its_self_check_is_not_used(host, monkeypatch, caplog, fault):
    def no_compiler(**_):
        raise RuntimeError("\n=====\nCuPy failed to load libnvrtc.so.12\nmore")

    kernels = devices.open_gpu().kernels("dma")
    step, factor = kernels.step, 1.0001 if fault == "wrong" else np.nan
    if fault == "no compiler":
        monkeypatch.setattr(host, "RawModule", no_compiler)
    else:
        monkeypatch.setattr(
            kernels, "step", lambda *given: step(*given[:-1], given[-1]._replace(y=given[-1].y * factor))
        )
    told = r"\(CuPy failed to load libnvrtc.so.12\)" if fault == "no compiler" else "standard deviations"
    with pytest.raises(TickcastError, match=f"failed its self-check of dma.*{told}"):
        choose_device("cuda", [SMALL])
    assert choose_device("auto", [LARGE]) is CPU
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.parametrize("kind", SAMPLES)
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
    for kind in SAMPLES:
        gap_from_cpu(kind, device)
    assert launched == {kernel for name in PROGRAMS for kernel in signatures(device.kernels(name).PROGRAM.text)}
