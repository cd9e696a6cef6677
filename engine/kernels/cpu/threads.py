"""Shares out large work among the cores. The caller cuts it up, so results cannot depend on how many there are.

numba's own pool would need OpenMP or TBB to serve the several pipelines of one worker, and spins between ticks.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba


@cache
def _pool(_process: int, helpers: int) -> ThreadPoolExecutor:
    """One for each process, since a forked one inherits no threads."""
    return ThreadPoolExecutor(helpers, "tickcast-kernel")


def for_each(work: Callable[[int], object], count: int) -> None:
    """Calls `work` with 0 to count - 1, in any order, on up to NUMBA_NUM_THREADS threads with the caller's."""
    pieces, helpers = iter(range(count)), numba.config.NUMBA_NUM_THREADS - 1  # type: ignore[attr-defined]

    def take_pieces() -> None:
        for piece in pieces:
            work(piece)

    helping = [_pool(os.getpid(), helpers).submit(take_pieces) for _ in range(min(helpers, count - 1))]
    take_pieces()
    for one in helping:
        if not one.cancel():  # a helper that is busy with another pipeline is not waited for
            one.result()
