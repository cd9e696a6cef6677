"""Device memory, and the copies to and from it. All work is on CuPy's current stream, so it happens in order."""

import threading
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.errors import TickcastError

_MIN_SCRATCH = 1 << 14  # items; small needs that vary from tick to tick then never allocate
_scratch = threading.local()  # pipelines on different threads share the stream, so their launches interleave


class GpuMemoryError(TickcastError):
    pass


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
    try:
        return cupy.zeros(shape, dtype)
    except cupy.cuda.memory.OutOfMemoryError:
        wanted = int(np.prod(shape)) * np.dtype(dtype).itemsize
        free, total = cupy.cuda.runtime.memGetInfo()
        raise GpuMemoryError(
            f"The GPU is out of memory: an array needs {wanted / 1e6:,.0f} MB, and {free / 1e6:,.0f} of "
            f"{total / 1e6:,.0f} MB are free. Use fewer models, horizons or draws, stop other programs on the GPU, "
            "or use --device cpu."
        ) from None


def scratch(name: str, size: int, dtype: DTypeLike = np.float64) -> DeviceArray:
    """(size,), with any contents. It is this thread's until it asks for `name` again, and only ever grows."""
    arrays = vars(_scratch)
    if name not in arrays or arrays[name].size < size:
        arrays[name] = zeros(max(_MIN_SCRATCH, 1 << (size - 1).bit_length()), dtype)
    return arrays[name][:size]


def send(arrays: list[NDArray[Any]]) -> list[DeviceArray]:
    """Flat float64 copies of small host arrays, in one transfer. They last until this thread's next `send`."""
    packed = np.concatenate(arrays, axis=None, dtype=np.float64)
    inbox = scratch("inbox", packed.size)
    inbox.set(packed)
    copies, start = [], 0
    for array in arrays:
        copies.append(inbox[start : start + array.size])
        start += array.size
    return copies


def download(array: DeviceArray) -> Floats:
    """Waits for the GPU. Without `out`, CuPy may give a view where the host and the GPU share their memory."""
    copy: Floats = array.get(out=np.empty(array.shape, array.dtype))
    return copy
