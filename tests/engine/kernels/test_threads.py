import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from tests.support.live import wait_for
from tickcast.engine.kernels.cpu.runtime import threads
from tickcast.engine.kernels.cpu.runtime.atomics import add, give_way, read


@numba.njit(nogil=True)
def count_piece(piece, arguments):
    counts, failing = arguments
    counts[piece] += 1
    if piece == failing:
        raise MemoryError


@numba.njit(nogil=True)
def count_all(board, counts, rounds, failing):
    for _ in range(rounds):
        threads.share(board, count_piece, counts.size, (counts, failing))


@numba.njit(nogil=True)
def meet_piece(piece, arguments):
    """Waits a while for the other piece to begin, and notes whether it did."""
    arrived, met = arguments
    add(arrived, 0, 1)
    for _ in range(20_000):
        if read(arrived, 0) < 2:
            give_way()
    met[piece] = read(arrived, 0) == 2


@numba.njit(nogil=True)
def meet(board):
    met = np.zeros(2, np.bool_)
    threads.share(board, meet_piece, 2, (np.zeros(1, np.int64), met))
    return met[0] and met[1]


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)


def counted(pieces, rounds=3000, failing=-1):
    counts = np.zeros(pieces, np.int64)
    count_all(threads.board_for(pieces), counts, rounds, failing)
    return counts.tolist()


@pytest.mark.parametrize("pieces", [1, 2, 3, 64])
def test_each_piece_is_done_once(pieces):
    assert counted(pieces) == [3000] * pieces


def test_callers_that_share_the_helpers_keep_their_work_apart():
    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(counted, [2, 5, 8, 9] * 3)) == [[3000] * pieces for pieces in [2, 5, 8, 9] * 3]


def test_two_pieces_run_at_once_unless_threads_are_limited(monkeypatch):
    wait_for(lambda: meet(threads.board_for(2)))
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert not meet(threads.board_for(2))


def test_helpers_stop_watching_when_no_work_comes():
    board = threads.board_for(3)
    wait_for(lambda: board[threads._HELPERS] == 0)


@pytest.mark.parametrize(("pieces", "failing"), [(1, 0), (4, 0), (4, 2), (4, 3)])
def test_a_piece_that_fails_raises_and_leaves_the_helpers_usable(pieces, failing):
    with pytest.raises(MemoryError):
        counted(pieces, 1, failing)
    wait_for(lambda: meet(threads.board_for(2)))


def test_work_goes_on_in_a_forked_process_and_after_the_main_thread_has_ended():
    script = """
import os, threading
from tests.engine.kernels.test_threads import counted, numba

numba.config.NUMBA_NUM_THREADS = 2
counted(2)
if not os.fork():
    print(counted(2), flush=True)
    os._exit(0)
os.wait()
threading.Thread(target=lambda: (threading.main_thread().join(), print(counted(2)))).start()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120) == "[3000, 3000]\n" * 2
