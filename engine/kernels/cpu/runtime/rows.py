"""Runs a kernel whose work is a row for each target, on all cores if there is enough of it.

Such a kernel is `kernel(board, rows, arguments)`, and its body is `share(board, one_row, rows, arguments)`. A row's
result then depends neither on the other rows nor on the thread that takes it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from tickcast.engine.kernels.cpu.runtime.pace import Pace
from tickcast.engine.kernels.cpu.runtime.threads import board_for

_WORTH_SHARING = 150.0  # microseconds
_WORTH_ANY_WAIT = 2000.0  # more than a stopped helper loses; such calls also vary too much for a `Pace` to judge
_ALONE = board_for(1)


def over_rows(kernel: Callable[..., None], rows: int, microseconds: float, *arguments: Any) -> None:
    """`microseconds` is roughly what one row takes."""
    work = rows * microseconds
    if rows < 2 or work < _WORTH_SHARING:
        kernel(_ALONE, rows, arguments)
    elif work > _WORTH_ANY_WAIT:
        kernel(board_for(rows), rows, arguments)
    else:
        _pace(kernel, int(work).bit_length()).run(kernel, rows, arguments)


@cache
def _pace(_kernel: Callable[..., None], _size: int) -> Pace:
    """Calls of about one size take about as long as each other."""
    return Pace()
