"""Where arrays live and kernels run. Model code holds a `Device` and never asks which one it is."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickcast.engine.base.arrays import DeviceArray

_CACHE_LINE = 64


class Device:
    """The CPU, and the interface that another device overrides."""

    name = "cpu"

    def kernels(self, module: str) -> ModuleType:
        """This device's version of a module of `tickcast.engine.kernels.cpu`."""
        return importlib.import_module(f"tickcast.engine.kernels.{self.name}.{module}")

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        """Starts on a cache line, since a vector load that straddles two costs double."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        raw = np.zeros(size + _CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % _CACHE_LINE
        return raw[start : start + size].view(dtype).reshape(shape)

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        """A new device array with the contents of a host array."""
        copy = self.zeros(array.shape, array.dtype)
        self.write(copy, array)
        return copy

    def write(self, destination: DeviceArray, array: NDArray[Any]) -> None:
        """Copies a host array into a device array of the same shape and type, without allocating."""
        destination[...] = array

    def download(self, array: DeviceArray) -> NDArray[Any]:
        """A host copy."""
        return np.array(array)


CPU = Device()
