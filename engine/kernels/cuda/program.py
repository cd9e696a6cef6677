"""Compiles a .cu file on first use, and launches its kernels."""

from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import cupy
import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels import cuda
from tickcast.engine.kernels.cuda import memory
from tickcast.engine.kernels.cuda.source import assemble, signatures

OPTIONS = ("-std=c++17",)


def blocks_for(items: int, per_block: int = cuda.THREADS) -> int:
    return min(max(-(-items // per_block), 1), cuda.MAX_BLOCKS)


@cache
def compiled(text: str) -> dict[str, Any]:
    """The kernels by name. CuPy keeps the binary on disk for later runs."""
    module = cupy.RawModule(code=text, options=OPTIONS)
    return {name: module.get_function(name) for name in signatures(text)}


class Program:
    """NAME.cu, which takes its constants from the modules `homes`."""

    def __init__(self, name: str, *homes: ModuleType) -> None:
        self.text = assemble(name, homes)
        self._signatures = signatures(self.text)

    def launch(self, kernel: str, blocks: int | tuple[int, int], arguments: Mapping[str, Any]) -> None:
        """Gives each parameter the argument of its name. Host arrays are uploaded, as doubles.

        A kernel that includes rows.cuh takes a pair: the rows of the batch, and the blocks for each.
        CuPy passes a scalar's bytes without a look at the signature, so each is cast here to the declared type.
        """
        values: list[Any] = [
            arguments[name] if is_array else scalar(arguments[name])
            for name, scalar, is_array in self._signatures[kernel]
        ]
        if on_host := [place for place, value in enumerate(values) if isinstance(value, np.ndarray)]:
            for place, copy in zip(on_host, memory.send([values[place] for place in on_host]), strict=True):
                values[place] = copy
        grid = blocks if isinstance(blocks, tuple) else (blocks,)
        compiled(self.text)[kernel](grid, (cuda.THREADS,), tuple(values))

    def total(self, kernel: str, blocks: int, width: int, arguments: Mapping[str, Any]) -> Floats:
        """Launches a kernel that fills `partials` (blocks, width), and returns their sum (width,) on the host."""
        partials = memory.scratch("partials", blocks * width)
        self.launch(kernel, blocks, {**arguments, "partials": partials, "width": width})
        sums: Floats = memory.download(partials).reshape(-1, width).sum(axis=0)
        return sums
