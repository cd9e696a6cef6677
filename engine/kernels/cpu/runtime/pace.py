"""Decides from a kernel's own timings whether it should use helper threads. No result depends on that.

Where other processes or virtual machines want the same cores, a helper is often stopped in the middle of a piece, and
waiting for it costs more than it saves.
"""

from collections import deque
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

from tickcast.engine.kernels.cpu.runtime.threads import board_for

Result = TypeVar("Result")

# All in calls, or in the time that so many take without help.
_SAMPLE, _REST = 5, 1000
_FIRST_CREDIT, _MAX_CREDIT = 20.0, 100.0


class Pace:
    """Help goes on while the time that it has lately saved outweighs what it has lost. Then it rests for a while."""

    def __init__(self) -> None:
        self.rest = 0
        self._alone: deque[float] = deque(maxlen=_SAMPLE)
        self._usual, self._credit = 0.0, _FIRST_CREDIT

    def run(self, kernel: Callable[..., Result], pieces: int, *arguments: Any) -> Result:
        """`kernel(board, pieces, *arguments)`."""
        helped, start = self.rest <= 0, perf_counter()
        result = kernel(board_for(pieces if helped else 1), pieces, *arguments)
        if pieces > 1:
            self.record(helped, perf_counter() - start)
        return result

    def record(self, helped: bool, seconds: float) -> None:
        if not helped:
            self._alone.append(seconds)
            self.rest -= 1
            if self.rest <= 0:
                self._usual, self._credit = median(self._alone), _FIRST_CREDIT
        elif not self._usual:  # the first call, in which the kernel and its helpers are compiled
            self.rest = _SAMPLE
        else:
            self._credit = min(self._credit + 1.0 - seconds / self._usual, _MAX_CREDIT)
            self.rest = _REST if self._credit < 0.0 else 0
