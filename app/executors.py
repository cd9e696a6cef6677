"""Where the runs of a sweep, or the shards of a replay, are done."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from tickcast.engine.base.errors import TickcastError

LOCAL = "local"
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10

Track: TypeAlias = Callable[[Iterable[Any], int], Iterable[Any]]  # shows the progress of so many tasks


@contextmanager
def process_pool(workers: int | None = None) -> Iterator[Executor]:
    """Processes that end with this block, or with this process however it dies. A forked one could inherit a lock."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers or core_count(), context, _follow, (lifeline,))
    with lifeline, pool, held:  # `held` closes first, so the pool does not wait for a run that nobody wants
        yield pool


def _follow(lifeline: Connection) -> None:
    def leave_when_cut() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the parent's to handle
    threading.Thread(target=leave_when_cut, daemon=True).start()


@contextmanager
def dask_pool(scheduler: str, workers: int | None = None) -> Iterator[Executor]:
    """`scheduler` is an address, or `local` for a cluster on loopback that lasts as long as this block."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise TickcastError("--dask needs Dask: pip install 'tickcast[dask]'.") from None
    with ExitStack() as stack:
        cluster = scheduler
        if scheduler == LOCAL:
            local = LocalCluster(
                host=_LOOPBACK,
                n_workers=workers or core_count(),
                threads_per_worker=1,
                dashboard_address=None,
                # Without a dashboard Dask still serves its health routes, by default on a fixed port.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            )
            cluster = stack.enter_context(local)
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise TickcastError(f"No Dask scheduler answers at '{scheduler}': {error}") from None
        yield client.get_executor(pure=False)


def default_workers(device: str) -> int:
    """One on a GPU, where each process would open a CUDA context of some hundred megabytes, and they take turns."""
    return 1 if device == "cuda" else core_count()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
