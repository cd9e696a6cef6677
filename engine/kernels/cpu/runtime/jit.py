"""How kernels are compiled.

No flag lets the compiler assume that NaN or infinity is absent. numba's cache watches only a kernel's own file: after
changing a helper that other files inline, run `make clean-kernels`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    # NumPy's error model drops the zero check before each division, which would stop a loop from vectorising.
    # A kernel that another one calls is always inlined. Left as a call, it would be optimised once by itself and again
    # with its caller, and which copy ran would depend on what came from the cache: the last bits would differ.
    return cast("Callable[[Function], Function]", njit(error_model="numpy", nogil=True, forceinline=True, **options))


def kernel(function: Function) -> Function:
    """Arithmetic in the order written, with fused multiply-adds."""
    return _compiler(cache=True, fastmath={"contract"})(function)


def summing_kernel(function: Function) -> Function:
    """Lets sums be split across vector lanes. The order is fixed at compile time, so results still repeat."""
    return _compiler(cache=True, fastmath={"contract", "reassoc", "nsz"})(function)


def inlined(function: Function) -> Function:
    """A small helper that melts into its caller's loop."""
    return _compiler(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"contract"})(function)


def pasted(function: Function) -> Function:
    """Written into its caller before compilation. An `inlined` helper is also compiled by itself, which takes time."""
    return _compiler(inline="always", fastmath={"contract"})(function)
