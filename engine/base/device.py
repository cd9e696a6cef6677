"""Where arrays live and kernels run. Model code holds a `Device` and never asks which one it is."""

import importlib.util
from collections.abc import Sequence
from functools import cache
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
        return _kernels(self.name, module)

    def serving(self, module: str) -> "Device":
        """This device if it has a version of the kernel module, and otherwise the CPU."""
        return self if self is CPU or _has_kernels(self.name, module) else CPU

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        """For a kernel to fill."""
        return np.empty(shape, dtype)

    def cleared(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        """Zeros for one tick's kernels to add to. State takes `zeros`."""
        return np.zeros(shape, dtype)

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

    def fetch(self, arrays: Sequence[DeviceArray]) -> list[NDArray[Any]]:
        """The arrays on the host, for reading only. Those that are there already are not copied."""
        return list(arrays)


@cache
def _has_kernels(device: str, module: str) -> bool:
    return importlib.util.find_spec(f"tickcast.engine.kernels.{device}.{module}") is not None


@cache
def _kernels(device: str, module: str) -> ModuleType:
    return importlib.import_module(f"tickcast.engine.kernels.{device}.{module}")


CPU = Device()
