"""Shares a kernel's work among the cores. The caller cuts it up, so results cannot depend on how many there are.

A tick's stages take tens of microseconds, about as long as it takes to wake a thread or to hand over the interpreter's
lock. So a helper stays in compiled code and watches a board for pieces of work, until it has seen none for about a
millisecond. The caller takes pieces too, and so never waits for a helper that has not begun one. numba's own pool would
need OpenMP or TBB to serve the several pipelines of one worker, and waits for every thread at every stage.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.device import CPU
from tickcast.engine.kernels.cpu.runtime.atomics import add, call, give_way, package, read, swap_if
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted

# Words of the board, a cache line apart unless they change together.
_IN_USE, _HELPERS, _UNTAKEN, _CODE, _ARGUMENT, _DONE, _FAILED, _WORDS = 0, 8, 16, 17, 18, 19, 20, 24
_FIRST = 1 << 32  # _UNTAKEN is the first such piece times this, plus the one after the last
_PATIENCE = 1000  # looks at an empty board
_ALONE = np.ones(_WORDS, np.int64)  # a board that is always in use


@cache
def _team(_process: int, helpers: int) -> tuple[Ints, ThreadPoolExecutor]:
    """One for each process, since a forked one inherits no threads."""
    board = CPU.zeros(_WORDS, np.int64)
    _enlist(board)
    _help(board, 0)  # compiles it here, and not on a helper's thread during some later tick
    return board, ThreadPoolExecutor(helpers, "tickcast-kernel")


def board_for(pieces: int) -> Ints:
    """The board for `share`. Wakes the helpers that so many pieces can use, within NUMBA_NUM_THREADS."""
    helpers = numba.config.NUMBA_NUM_THREADS - 1  # type: ignore[attr-defined]
    if pieces == 1 or not helpers:
        return _ALONE
    board, pool = _team(os.getpid(), helpers)
    while board[_HELPERS] < min(helpers, pieces - 1):
        _enlist(board)
        with suppress(RuntimeError):  # no thread can start, as once the main one has ended
            pool.submit(_help, board, _PATIENCE)
    return board


@pasted
def share(board: Ints, function: Any, pieces: int, argument: Any) -> None:
    """Calls `function(piece, argument)` for each of the pieces, in any order and on any thread."""
    code, data = package(function, argument)
    failures = 0
    if pieces > 1 and swap_if(board, _IN_USE, 0, 1):
        board[_CODE], board[_ARGUMENT], board[_DONE], board[_FAILED] = code, data, 0, 0
        add(board, _UNTAKEN, pieces - 1 - board[_UNTAKEN])
        failures += call(code, pieces - 1, data)
        _take_pieces(board, True)
        while read(board, _DONE) < pieces - 1:
            give_way()
        failures += board[_FAILED]
        add(board, _IN_USE, -1)
    else:
        for piece in range(pieces):
            failures += call(code, piece, data)
    if failures:
        raise MemoryError


@inlined
def _take_pieces(board: Ints, from_last: bool) -> bool:
    """Whether there were any. The work on the board cannot change while a piece is taken and not done.

    The caller and its helpers start from opposite ends, so a piece tends to stay in one core's cache from tick to tick.
    """
    took = False
    while True:
        untaken = read(board, _UNTAKEN)
        first, stop = divmod(untaken, _FIRST)
        if first == stop:
            return took
        if swap_if(board, _UNTAKEN, untaken, untaken - 1 if from_last else untaken + _FIRST):
            if call(board[_CODE], stop - 1 if from_last else first, board[_ARGUMENT]):
                add(board, _FAILED, 1)
            add(board, _DONE, 1)
            took = True


@kernel
def _enlist(board: Ints) -> None:
    add(board, _HELPERS, 1)


@kernel
def _help(board: Ints, patience: int) -> None:
    looks = 0
    while looks < patience:
        looks = 0 if _take_pieces(board, False) else looks + 1
        give_way()
    add(board, _HELPERS, -1)
