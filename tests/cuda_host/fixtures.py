"""`cuda` is the CUDA back end: once on the host, and once, under the marker `gpu`, on a real GPU."""

import shutil
import threading
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

import pytest

from tests.conftest import ROOT, unavailable
from tickcast import devices

PROGRAMS = sorted(path.stem for path in (ROOT / "engine/kernels/cuda").glob("*.cu"))
ONE_WORKER = pytest.mark.xdist_group("cuda")  # so that each file is compiled once


def require_cupy():
    if find_spec("cupy") is None:
        unavailable("it needs CuPy, which the cuda12 or cuda13 extra brings")


@contextmanager
def on_host(self_check=False, **options):
    """Puts a `HostCupy` in CuPy's place, and gives it. All that is kept from before is set aside."""
    require_cupy()
    if not shutil.which("g++"):
        unavailable("it needs g++")
    from tests.cuda_host.standin import HostCupy
    from tickcast.engine.kernels.cuda import device, memory, program

    standin = HostCupy(**options)
    with pytest.MonkeyPatch.context() as patch:
        for module in (device, memory, program):
            patch.setattr(module, "cupy", standin)
        patch.setattr(memory, "_scratch", threading.local())
        patch.setattr(devices, "_has_driver", lambda: True)
        for owner, name in ((program, "compiled"), (devices, "open_gpu"), (devices, "_check")):
            patch.setattr(owner, name, cache(getattr(owner, name).__wrapped__))
        if not self_check:
            patch.setattr(devices, "_check", lambda kind: None)
        yield standin


@pytest.fixture
def host():
    with on_host() as standin:
        yield standin


@pytest.fixture(params=["host", pytest.param("gpu", marks=pytest.mark.gpu)])
def cuda(request):
    if request.param == "host":
        request.getfixturevalue("host")
    try:
        return devices.open_gpu()
    except devices.NoGpuError as error:
        pytest.skip(str(error).partition(". ")[0])
