"""The GPU as a `Device`. Importing this imports CuPy."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.base.device import Device
from tickcast.engine.kernels.cuda import memory


class CudaDevice(Device):
    """The first GPU that CUDA_VISIBLE_DEVICES leaves. The constructor raises CuPy's error if there is none."""

    name = "cuda"

    def __init__(self) -> None:
        properties = cupy.cuda.runtime.getDeviceProperties(0)
        self.description = f"{properties['name'].decode()}, {properties['totalGlobalMem'] / 1e9:.0f} GB"

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        return memory.empty(shape, dtype)

    def cleared(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        return memory.cleared(shape, dtype)

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        return memory.zeros(shape, dtype)

    def write(self, destination: DeviceArray, array: NDArray[Any]) -> None:
        destination.set(np.asarray(array, destination.dtype))

    def download(self, array: DeviceArray) -> NDArray[Any]:
        return memory.download(array)

    def fetch(self, arrays: Sequence[DeviceArray]) -> list[NDArray[Any]]:
        fetched = iter(memory.download_all([array for array in arrays if not isinstance(array, np.ndarray)]))
        return [array if isinstance(array, np.ndarray) else next(fetched) for array in arrays]
