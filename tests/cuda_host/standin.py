"""The part of CuPy that the back end uses, on the host. It refuses what CuPy refuses, and what CuPy would misread."""

import ctypes
import re
import subprocess
import tempfile
import threading
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import cupy
import numpy as np

ORDERS = ("rising", "falling", "shuffled")
_FLAGS = (
    "-shared",
    "-fPIC",
    "-fvisibility=hidden",
    "-fcf-protection=none",
    "-fno-strict-aliasing",
    "-Werror=return-type",
)
# Fused multiply-adds, as on a GPU.
_FAST, _WATCHED = ("-O2", "-march=native"), ("-O1", "-g1", "-fsanitize=address,bounds", "-fno-sanitize-recover=all")
_queues = threading.local()


class Array:
    """Device memory. It has no arithmetic, and the host sees it only through `get`."""

    __array_ufunc__ = None

    def __init__(self, memory, traffic):
        self._memory, self._traffic = memory, traffic
        self.shape, self.size, self.dtype, self.nbytes = memory.shape, memory.size, memory.dtype, memory.nbytes

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a device array's value is not known to the host")

    def __getitem__(self, index):
        """Only the views that a kernel can take: it is given a view's address, and nothing of its strides."""
        view = self._memory[index] if isinstance(index, int | slice) else None
        if not (isinstance(view, np.ndarray) and view.flags.c_contiguous):
            raise TypeError(f"{index!r} gives no contiguous view")
        return Array(view, self._traffic)

    def reshape(self, *shape):
        return Array(self._memory.reshape(*shape), self._traffic)

    def fill(self, value):
        self._memory.fill(value)
        self._traffic.update(launches=1)

    def set(self, arr):
        self._require_like(arr)
        self._memory[...] = arr
        self._traffic.update(uploads=1, bytes_up=self.nbytes)

    def get(self, *, out, blocking=True):
        """A copy that does not block arrives only with the next one that does."""
        self._require_like(out)
        queued = vars(_queues).setdefault("copies", [])
        queued.append((out, self._memory.copy()))
        while blocking and queued:
            np.copyto(*queued.pop())
        self._traffic.update(waits=blocking, bytes_down=self.nbytes)
        return out

    def _require_like(self, array):
        if not isinstance(array, np.ndarray) or array.dtype != self.dtype:
            raise TypeError(f"it takes a NumPy array of {self.dtype}")
        if array.shape != self.shape:
            raise ValueError(f"Shape mismatch: {self.shape} and {array.shape}")


class HostCupy:
    """Takes the place of the module `cupy`. `traffic` counts all that crosses between the host and the device."""

    def __init__(self, order="shuffled", sanitise=False, capacity=8_000_000_000):
        self.order, self.sanitise, self.capacity, self.traffic = order, sanitise, capacity, Counter()
        runtime = SimpleNamespace(
            getDeviceProperties=lambda device: {"name": b"the host", "totalGlobalMem": self.capacity},
            memGetInfo=lambda: (self.capacity, self.capacity),
        )
        self.cuda = SimpleNamespace(
            alloc_pinned_memory=bytearray,
            runtime=runtime,
            memory=SimpleNamespace(OutOfMemoryError=cupy.cuda.memory.OutOfMemoryError),
        )

    def zeros(self, shape, dtype):
        if (size := int(np.prod(shape)) * np.dtype(dtype).itemsize) > self.capacity:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        self.traffic.update(allocations=1)
        return Array(np.zeros(shape, dtype), self.traffic)

    def empty(self, shape, dtype):
        """CuPy's pool serves these. They hold nonsense, so that a read of what no kernel wrote shows."""
        array = self.zeros(shape, dtype)
        self.traffic.subtract(allocations=1)
        array._memory[...] = np.nan if array.dtype.kind == "f" else 77
        return array

    def RawModule(self, *, code, options):
        library = _build(code, (*options, *(_WATCHED if self.sanitise else _FAST)))
        return SimpleNamespace(get_function=lambda name: _Kernel(self, library, name))


class _Kernel:
    def __init__(self, owner, library, name):
        self.owner, self.name, self.run = owner, name, library[f"run_{name}"]
        self.run.restype = ctypes.c_bool
        library[f"describe_{name}"](text := ctypes.create_string_buffer(1024))
        self.parameters = [(word[0] == "*", np.dtype(word.lstrip("*"))) for word in text.value.decode().split()]

    def __call__(self, grid, block, args):
        (width, height), (threads,) = (*grid, 1) if len(grid) == 1 else grid, block
        fits = width > 0 and 0 < height < 2**16 and 0 < threads <= 1024
        if not (fits and all(type(one) is tuple for one in (grid, block, args))):
            raise TypeError(f"{self.name}: bad launch")
        # Under the sanitiser a view gets an allocation of its own, so that a step past its end is seen.
        arrays = {id(one): one._memory for one in args if isinstance(one, Array)}
        used = {key: memory.copy() for key, memory in arrays.items()} if self.owner.sanitise else arrays
        packed = b"".join(
            self._bytes_of(one, used, *parameter).ljust(8) for one, parameter in zip(args, self.parameters, strict=True)
        )
        values = ctypes.create_string_buffer(packed)
        first = ctypes.addressof(values)
        addresses = (ctypes.c_void_p * len(args))(*range(first, first + len(packed), 8))
        self.owner.traffic.update(launches=1)
        if not self.run(addresses, width, height, threads, ORDERS.index(self.owner.order)):
            raise RuntimeError(f"{self.name}: the threads of a block stop at different barriers")
        for key, memory in arrays.items() if self.owner.sanitise else ():
            memory[...] = used[key]

    def _bytes_of(self, argument, arrays, is_pointer, dtype):
        if not isinstance(argument, Array if is_pointer else np.generic) or argument.dtype != dtype:
            raise TypeError(f"{self.name} takes {'a device array of ' * is_pointer}{dtype}, not {argument!r}")
        return np.uintp(arrays[id(argument)].ctypes.data).tobytes() if is_pointer else argument.tobytes()


@cache
def _build(code, options):
    exports = "".join(f"EXPORT_KERNEL({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.MULTILINE))
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "kernels.cpp"), Path(folder, "kernels.so")
        source.write_text(code + exports)
        command = ["g++", *_FLAGS, *options, "-include", Path(__file__).with_name("cuda.h"), source, "-o", library]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return ctypes.PyDLL(library)  # it keeps the interpreter's lock, so launches take turns as on one stream
