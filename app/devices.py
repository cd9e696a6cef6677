"""Turns `--device` into a device. CuPy is slow to import, so that waits until there is a use and a driver for it."""

import ctypes
import logging
import sys
from collections.abc import Collection, Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.config import PipelineConfig
from tickcast.placement import Auto, Placement, is_from_cupy, place
from tickcast.state.store import CheckpointStore

if TYPE_CHECKING:
    from tickcast.engine.kernels.cuda.device import CudaDevice

_CHOICES = ("auto", "cpu", "cuda")
_INSTALL = "pip install 'tickcast[cuda12]', or 'tickcast[cuda13]' if nvidia-smi shows CUDA 13"
_log = logging.getLogger(__name__)


class NoGpuError(TickcastError):
    """There is no GPU to use, as against one that fails."""


class GpuFaultError(TickcastError):
    """The GPU has failed. Only a new process gets a working CUDA context again."""


def choose_device(
    choice: str,
    pipelines: Sequence[PipelineConfig],
    store: CheckpointStore | None = None,
    may_time: bool = True,
    cores: int = 1,
) -> Placement:
    """`choice` is `auto`, `cpu` or `cuda`. `placement.place` then gives each pipeline's device.

    A GPU has passed its self-check for the models that run on it. The other arguments are those of `Auto`.
    """
    if choice not in _CHOICES:
        raise TickcastError(f"There is no device '{choice}'. {suggestion(choice, _CHOICES)}")
    if choice == "cpu":
        return _cpu("It was asked for.")
    if choice == "cuda":
        gpu = _checked_gpu(*pipelines)
        _log.info("The device is cuda: %s.", gpu.description)
        return gpu
    try:
        _require_software()
    except NoGpuError as error:
        return _cpu(str(error))
    return Auto(_checked_gpu, store, may_time, cores)


def one_device(
    choice: str, pipelines: Sequence[PipelineConfig], series: Collection[str], store: CheckpointStore | None, cores: int
) -> str:
    """`cpu` or `cuda`, for jobs that would run on so many cores at once. Under `auto` the last pipeline decides."""
    return place(choose_device(choice, pipelines, store, cores=cores), pipelines[-1], series).name


def gpu_fault(error: BaseException) -> GpuFaultError | None:
    """After any error in a pipeline: the fault, if it came from CuPy, or this process's GPU no longer answers."""
    cause = error if is_from_cupy(error) else None
    if cause is None and open_gpu.cache_info().currsize:
        try:
            open_gpu().download(open_gpu().zeros(1))
        except Exception as probed:
            cause = probed if is_from_cupy(probed) else None
    return None if cause is None else GpuFaultError(f"The GPU has failed ({_brief(cause)}).")


def _checked_gpu(*pipelines: PipelineConfig) -> "CudaDevice":
    gpu = open_gpu()
    for kind in sorted({model.kind for config in pipelines for model in config.resolved_models.values()}):
        _check(kind)
    return gpu


def _require_software() -> None:
    if find_spec("cupy") is None:
        raise NoGpuError(f"A GPU needs CuPy: {_INSTALL}. Or use --device cpu.")
    if not _has_driver():
        raise NoGpuError(
            "A GPU needs NVIDIA's driver, and there is none. Install it, or start the container with --gpus all. "
            "Or use --device cpu."
        )


@cache
def open_gpu() -> "CudaDevice":
    """Raises NoGpuError, with the cure, if there is no GPU that CuPy can reach."""
    _require_software()
    try:
        from tickcast.engine.kernels.cuda.device import CudaDevice

        return CudaDevice()
    except (ImportError, RuntimeError) as error:
        raise NoGpuError(
            f"CuPy cannot reach a GPU ({_brief(error)}). Check that nvidia-smi lists one, that CUDA_VISIBLE_DEVICES "
            f"leaves it, and that CuPy suits the driver: {_INSTALL}. Or use --device cpu."
        ) from None


def _cpu(reason: str) -> Device:
    _log.info("The device is cpu. %s", reason)
    return CPU


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def _check(kind: str) -> None:
    """Compiles and runs one kind of model's kernels, if it has any."""
    from tickcast.engine.kernels.cuda.self_check import KINDS, TOLERANCE, gap_from_cpu

    if kind not in KINDS:
        return
    try:
        gap = gap_from_cpu(kind, open_gpu())
    except Exception as error:  # CuPy's, the compiler's and the driver's errors have no base in common
        raise TickcastError(
            f"The GPU failed its self-check of {kind} ({_brief(error)}). If CuPy lacks its compiler, NVRTC: "
            f"{_INSTALL}. Or use --device cpu."
        ) from error
    if not gap <= TOLERANCE:
        raise TickcastError(
            f"The GPU failed its self-check of {kind}: a forecast is {gap:.2g} standard deviations from the CPU's. "
            "Use --device cpu, and please report this with the output of nvidia-smi."
        )


def _brief(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalnum, line))]
    return lines[0].rstrip(".") if lines else type(error).__name__
