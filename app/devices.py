"""Turns `--device` into a device. CuPy is slow to import, so that waits until there is a use and a driver for it."""

import ctypes
import gc
import logging
import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline

if TYPE_CHECKING:
    from tickcast.engine.kernels.cuda.device import CudaDevice

_CHOICES = ("auto", "cpu", "cuda")
# By kind, a setting and the size from which `auto` takes a GPU. There a tick costs the CPU a millisecond or more, which
# is well above the fixed cost of the launches and waits.
LARGE = {"dma": ("model_count", 2**16), "clusters": ("draws", 20_000)}
_INSTALL = "pip install 'tickcast[cuda12]', or 'tickcast[cuda13]' if nvidia-smi shows CUDA 13"
_log = logging.getLogger(__name__)


class NoGpuError(TickcastError):
    """There is no GPU to use, as against one that fails."""


def choose_device(choice: str, pipelines: Sequence[PipelineConfig]) -> Device:
    """`choice` is `auto`, `cpu` or `cuda`. A GPU has passed its self-check for the models of these pipelines."""
    if choice not in _CHOICES:
        raise TickcastError(f"There is no device '{choice}'. {suggestion(choice, _CHOICES)}")
    if choice == "cpu":
        return _cpu("It was asked for.")
    if choice == "auto" and not any(map(_is_large, pipelines)):
        return _cpu("The job is too small to gain from a GPU.")
    try:
        gpu = open_gpu()
        for kind in sorted({model.kind for config in pipelines for model in config.resolved_models.values()}):
            _check(kind)
        if choice == "auto":
            _try_room(pipelines, gpu)
    except TickcastError as error:
        if choice == "cuda":
            raise
        return _cpu(str(error), logging.INFO if isinstance(error, NoGpuError) else logging.WARNING)
    _log.info("The device is cuda: %s.", gpu.description)
    return gpu


@cache
def open_gpu() -> "CudaDevice":
    """Raises NoGpuError, with the cure, if there is no GPU that CuPy can reach."""
    if find_spec("cupy") is None:
        raise NoGpuError(f"A GPU needs CuPy: {_INSTALL}. Or use --device cpu.")
    if not _has_driver():
        raise NoGpuError(
            "A GPU needs NVIDIA's driver, and there is none. Install it, or start the container with --gpus all. "
            "Or use --device cpu."
        )
    try:
        from tickcast.engine.kernels.cuda.device import CudaDevice

        return CudaDevice()
    except (ImportError, RuntimeError) as error:
        raise NoGpuError(
            f"CuPy cannot reach a GPU ({_brief(error)}). Check that nvidia-smi lists one, that CUDA_VISIBLE_DEVICES "
            f"leaves it, and that CuPy suits the driver: {_INSTALL}. Or use --device cpu."
        ) from None


def _cpu(reason: str, level: int = logging.INFO) -> Device:
    _log.log(level, "The device is cpu. %s", reason)
    return CPU


def _is_large(config: PipelineConfig) -> bool:
    sized = ((model.settings, *LARGE[model.kind]) for model in config.resolved_models.values() if model.kind in LARGE)
    return any(getattr(settings, name) >= least for settings, name, least in sized)


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def _check(kind: str) -> None:
    """Compiles and runs one kind of model's kernels, if it has any."""
    from tickcast.engine.kernels.cuda.self_check import SAMPLES, TOLERANCE, gap_from_cpu

    if kind not in SAMPLES:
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


def _try_room(pipelines: Sequence[PipelineConfig], gpu: Device) -> None:
    """Builds the pipelines and drops them, while there is still time to take the CPU instead."""
    from tickcast.engine.kernels.cuda.memory import GpuMemoryError

    built = []
    for config in pipelines:
        try:
            built.append(Pipeline(PipelineConfig.parse(config.model_dump() | {"target": config.targets or "y"}), gpu))
        except TickcastError as error:
            if isinstance(error.__context__, GpuMemoryError):  # any other fault shows when the real ones are built
                raise
    built.clear()
    gc.collect()  # a pipeline has cycles


def _brief(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalnum, line))]
    return lines[0].rstrip(".") if lines else type(error).__name__
