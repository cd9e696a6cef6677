"""What one core of this machine can do at best, and whether a kernel uses its vector units."""

import re
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType
from typing import Any
from unittest.mock import patch

from numba import config, njit
from numba.extending import is_jitted

from benchmarks.measure import Figure, best_seconds, in_turns
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import CPU
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.simd import WIDTH, load, load_native, store

EXP, LOG, NORMAL = 30, 26, 58  # floating-point operations in each
_CHAINS = 10  # enough independent sums to hide the latency of a multiply-add


@inlined
def _five_registers(values: Floats, first: int) -> tuple[Any, ...]:
    a, b, c = load_native(values, first), load_native(values, first + 1), load_native(values, first + 2)
    return a, b, c, load_native(values, first + 3), load_native(values, first + 4)


@kernel
def _multiply_adds(values: Floats, rounds: int) -> None:
    a, b, c, d, e = _five_registers(values, 0)
    f, g, h, i, j = _five_registers(values, 5)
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
    return 2 * _CHAINS * WIDTH * rounds / best_seconds(lambda: _multiply_adds(values, rounds))


@cache
def peak_bandwidth(size: int) -> float:
    """Bytes read plus bytes written a second, when an array of `size` bytes is updated in place."""
    values, rounds = CPU.zeros(size // 64 * LANES), max(200_000_000 // size, 1)
    return 2 * values.nbytes * rounds / best_seconds(lambda: _sweeps(values, rounds), repeats=3)


def _afresh(compiled: Any) -> Any:
    """A kernel that shares no code with the original or the cache, and nor do those that it calls."""
    compiled = getattr(compiled, "dispatcher", compiled)  # a routine's
    function = compiled.py_func
    called = {name: function.__globals__.get(name) for name in function.__code__.co_names if name != function.__name__}
    names = function.__globals__ | {name: _afresh(one) for name, one in called.items() if is_jitted(one)}
    options = {name: value for name, value in compiled.targetoptions.items() if name != "nopython"}
    return njit(**options)(FunctionType(function.__code__, names, argdefs=function.__defaults__))


def vector_share(compiled: Any) -> float:
    """The share of a kernel's floating-point instructions that work on vectors. The kernel must have been called."""
    fresh = _afresh(compiled)  # code that comes from numba's cache cannot be inspected
    fresh.compile(getattr(compiled, "dispatcher", compiled).signatures[0])
    code = fresh.inspect_llvm(fresh.signatures[0])
    operands = re.findall(r"= f(?:add|sub|mul|div) (?:[a-z]+ )*?(<\d+ x double>|double) ", code)
    return sum(operand != "double" for operand in operands) / max(len(operands), 1)


def arithmetic(work: str, flops: int, call: Callable[[], object], remark: str) -> Figure:
    """`call` does so many floating-point operations."""
    rate, peak = 20 * flops / best_seconds(lambda: [call() for _ in range(20)], 50), peak_flops()
    rates = (f"{each / 1e9:.0f} Gflop/s" for each in (rate, peak))
    return Figure(work, *rates, f"{rate / peak:.0%} of the limit; {remark}")


def written_on_vectors(work: str, flops: int, call: Callable[[], object], hot: Any) -> Figure:
    """For work whose kernel `hot` is written on the vector type."""
    call()
    return arithmetic(work, flops, call, f"{vector_share(hot):.0%} of its arithmetic instructions are vector")


def vectorised(work: str, flops: int, compiled: Any, *arguments: Any) -> Figure:
    """For a kernel that the compiler vectorises: it is also timed as compiled without that."""
    with patch.object(config, "LOOP_VECTORIZE", 0):
        (scalar := _afresh(compiled))(*arguments)
    ours, theirs = in_turns(partial(compiled, *arguments), partial(scalar, *arguments), rounds=10)
    return arithmetic(work, flops, partial(compiled, *arguments), f"vectors make it {theirs / ours:.1f} times as fast")
