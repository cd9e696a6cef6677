"""What every benchmark shares. A module `bench_NAME.py` has a `TITLE` and a function `run() -> list[Figure]`."""

import gc
import os
import statistics
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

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


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:,.1f} ms" if seconds >= 1e-3 else f"{1e6 * seconds:.0f} µs"


def growth(work: str, large: float, small: float, target: Literal["linear", "flat", ""] = "") -> Figure:
    """The seconds at ten times a size and at that size. A tenth is allowed for the noise of timing."""
    met = bool(large / small <= {"linear": 11.0, "flat": 1.1}[target]) if target else None
    return Figure(work, duration(large), duration(small), f"{large / small:.1f} times", target, met)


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


def in_turns(*works: Callable[[], object], rounds: int = 40, seconds: float = 0.02) -> list[float]:
    """The median seconds of each work, which take turns of about that length, so that a busy spell slows them alike."""
    calls = [max(round(seconds / best_seconds(work, 2)), 1) for work in works]
    turns = [
        [timeit.Timer(work, gc.enable).timeit(count) / count for work, count in zip(works, calls, strict=True)]
        for _ in range(rounds)
    ]
    return [statistics.median(own) for own in zip(*turns, strict=True)]
