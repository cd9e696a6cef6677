"""What one core of this machine can do at best, and whether a kernel uses its vector units."""

import re
from functools import cache
from typing import Any

from numba import njit

from benchmarks.measure import best_seconds
from tickcast.engine.arrays import Floats
from tickcast.engine.device import CPU
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.jit import kernel
from tickcast.engine.kernels.cpu.lanes import load, store

_CHAINS = 10  # enough independent sums to hide the latency of a multiply-add


@kernel
def _multiply_adds(values: Floats, rounds: int) -> None:
    a, b, c, d, e = load(values, 0), load(values, 8), load(values, 16), load(values, 24), load(values, 32)
    f, g, h, i, j = load(values, 40), load(values, 48), load(values, 56), load(values, 64), load(values, 72)
    for _ in range(rounds):
        a, b, c, d, e = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0, d * 0.5 + 1.0, e * 0.5 + 1.0
        f, g, h, i, j = f * 0.5 + 1.0, g * 0.5 + 1.0, h * 0.5 + 1.0, i * 0.5 + 1.0, j * 0.5 + 1.0
    store(values, 0, a + b + c + d + e + f + g + h + i + j)


@kernel
def _sweeps(values: Floats, rounds: int) -> None:
    for _ in range(rounds):
        for position in range(0, values.size, LANES):
            store(values, position, load(values, position) + 1.0)


@cache
def peak_flops() -> float:
    """Double-precision operations a second, counting a multiply-add as two."""
    values, rounds = CPU.zeros(_CHAINS * LANES), 2_000_000
    return 2 * _CHAINS * LANES * rounds / best_seconds(lambda: _multiply_adds(values, rounds))


@cache
def peak_bandwidth(size: int) -> float:
    """Bytes read plus bytes written a second, when an array of `size` bytes is updated in place."""
    values, rounds = CPU.zeros(size // 64 * LANES), max(200_000_000 // size, 1)
    return 2 * values.nbytes * rounds / best_seconds(lambda: _sweeps(values, rounds), repeats=3)


def vector_share(compiled: Any) -> float:
    """The share of a kernel's floating-point instructions that work on vectors. The kernel must have been called."""
    options = {name: value for name, value in compiled.targetoptions.items() if name != "nopython"}
    fresh = njit(**options)(compiled.py_func)  # code that comes from numba's cache cannot be inspected
    fresh.compile(compiled.signatures[0])
    code = fresh.inspect_llvm(fresh.signatures[0])
    operands = re.findall(r"= f(?:add|sub|mul|div) (?:[a-z]+ )*?(<\d+ x double>|double) ", code)
    return sum(operand != "double" for operand in operands) / max(len(operands), 1)
