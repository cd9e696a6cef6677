"""Device memory, and the copies to and from it. All work is on CuPy's current stream, so it happens in order."""

import threading
from collections.abc import Callable, Sequence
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
    return _allocate(cupy.zeros, shape, dtype)


def empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
    """From CuPy's pool, so a tick that needs what the last one freed asks nothing of the driver."""
    return _allocate(cupy.empty, shape, dtype)


def cleared(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
    """An `empty` array filled with zeros, for a tick's kernels to add to."""
    array = empty(shape, dtype)
    array.fill(0)
    return array


def _allocate(make: Callable[..., DeviceArray], shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
    try:
        return make(shape, dtype)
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
    if packed.size:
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


def download_all(arrays: Sequence[DeviceArray]) -> list[NDArray[Any]]:
    """With one wait: the copies are queued into pinned memory, and only the last blocks."""
    if len(arrays) < 2:
        return list(map(download, arrays))
    starts = np.cumsum([0, *(-(-array.nbytes // 8) * 8 for array in arrays)]).tolist()
    pinned = cupy.cuda.alloc_pinned_memory(starts[-1] + 8)
    copies = [np.ndarray(array.shape, array.dtype, pinned, at) for array, at in zip(arrays, starts, strict=False)]
    last = max((place for place, array in enumerate(arrays) if array.size), default=-1)  # an empty copy may not block
    for place in range(last + 1):
        arrays[place].get(out=copies[place], blocking=place == last)
    return [copy.copy() for copy in copies]  # results are kept for long, and pinned memory is scarce
