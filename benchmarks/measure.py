"""What every benchmark shares. A module `bench_NAME.py` has a `TITLE` and a function `run() -> list[Figure]`."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(os.environ.get("TICKCAST_SHARED", Path(__file__).parents[2] / "shared"))


@dataclass(frozen=True)
class Figure:
    """One row of the page of figures. `met` is None where there is no target."""

    work: str
    ours: str
    baseline: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None


class UnavailableError(Exception):
    """This machine lacks what the benchmark needs."""


def shared_file(relative: str) -> Path:
    if not (path := SHARED / relative).exists():
        raise UnavailableError(f"it needs {relative} in the folder that TICKCAST_SHARED names")
    return path


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The quickest of several runs, after one that warms caches and compiles."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
