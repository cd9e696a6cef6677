"""Spares a short command the start-up work that it does not need."""

from typing import Any

import numba
from numba.core.caching import Cache
from numba.core.runtime.nrt import rtsys

_TRIED = (0, 68)  # of numba


def load_kernels_without_the_compiler() -> None:
    """Before numba loads a cached kernel, it imports all that it could compile, SciPy's linear algebra included.

    A kernel that is compiled already needs only the runtime, and the compiler imports the rest for itself if one is
    not. This replaces a method of numba's, so only the command line does it, and on the release it was tried on.
    """
    if numba.version_info.short == _TRIED:
        Cache.load_overload = _load_overload  # type: ignore[method-assign]


def _load_overload(self: Any, sig: Any, target_context: Any) -> Any:
    rtsys.initialize(target_context)
    with self._guard_against_spurious_io_errors():
        return self._load_overload(sig, target_context)
