"""Each CUDA kernel against its CPU twin, which has its own tests against a naive reference."""

import importlib
import inspect
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.cuda_host import cases, target_cases
from tests.cuda_host.fixtures import ONE_WORKER, PROGRAMS, require_cupy
from tickcast import devices
from tickcast.engine.base.device import CPU
from tickcast.engine.kernels import cuda as geometry
from tickcast.engine.kernels.layouts.garch import LOG_LIKELIHOOD, SCALE

pytestmark = ONE_WORKER

CASES = cases.CASES | target_cases.CASES


def assert_agrees(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(
            found[name], value, rtol=1e-9, atol=1e-9, equal_nan=False, err_msg=str(name), strict=True
        )


def assert_fits_agree(found, expected):
    """Rounding can turn a climb that starts where the likelihood is flat. It then ends elsewhere on the peak."""
    assert found["failed"].tolist() == expected["failed"].tolist() == [1] * len(found["failed"]) != []
    gaps = abs(found["tables"] - expected["tables"])[:, :, expected["tables"][-1, SCALE] > 0]
    assert np.mean(gaps.max(axis=1) < 1e-9) > 0.5
    assert gaps[:, LOG_LIKELIHOOD].max() < 0.01
    assert found["passes"] == pytest.approx(expected["passes"], rel=0.1)


def bits_of(results):
    return {name: np.asarray(value).tobytes() for name, value in results.items()}


@pytest.mark.parametrize("case", CASES)
def test_a_kernel_agrees_with_the_cpu(cuda, case, monkeypatch):
    expected, check = CASES[case](CPU), assert_fits_agree if "refits" in case else assert_agrees
    check(CASES[case](cuda), expected)
    monkeypatch.setattr(geometry, "MAX_BLOCKS", 2)  # so that a block takes several tiles, as in a large bank
    check(CASES[case](cuda), expected)


@pytest.mark.parametrize("case", CASES)
def test_no_bit_depends_on_the_order_of_threads(host, case):
    runs = []
    for host.order in ("rising", "falling", "shuffled"):
        runs.append(bits_of(CASES[case](devices.open_gpu())))
    assert runs[0] == runs[1] == runs[2]


def test_no_bit_depends_on_other_pipelines_threads(cuda):
    quick = [case for name, case in CASES.items() if "refits" not in name]
    alone = [bits_of(case(cuda)) for case in quick]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(lambda case: bits_of(case(cuda)), quick)) == alone
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_entry_points_are_those_of_the_cpu(name):
    require_cupy()

    def entry_points(package):
        module = importlib.import_module(f"tickcast.engine.kernels.{package}.{name}")
        functions = {key: getattr(value, "py_func", value) for key, value in vars(module).items() if key[0] != "_"}
        return {
            key: list(inspect.signature(function).parameters)
            for key, function in functions.items()
            if inspect.isfunction(function) and function.__module__ == module.__name__
        }

    helpers = {"next_log", "next_square", "weighted_variance", "natural", "predictive", "filter_step"}  # inlined
    helpers |= {"simulate", "volatility_paths"}  # paths are simulated on the host
    assert entry_points("cuda") == {key: value for key, value in entry_points("cpu").items() if key not in helpers}


def test_the_address_sanitiser_finds_nothing_but_a_planted_fault(host):
    libraries = [
        subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True, check=True).stdout.strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-m", "tests.cuda_host.sanitised"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout == "clean\n", done.stderr
    assert "AddressSanitizer: heap-buffer-overflow" in done.stderr
