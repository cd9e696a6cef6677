"""`kernels.cpu.garch` on a GPU."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels.cpu import garch as twin
from tickcast.engine.kernels.cpu import garch_fit, pdf
from tickcast.engine.kernels.cuda import THREADS
from tickcast.engine.kernels.cuda.memory import download, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import garch as garch_layout
from tickcast.engine.kernels.layouts.garch import Params

PROGRAM = Program("garch", garch_layout, garch_fit, pdf, twin)


def workspace_shape(window: int, series: int) -> tuple[int, ...]:
    """A row for each block of a refit, which holds one series' window at a time."""
    return blocks_for(series, per_block=1), -(-window // THREADS) * THREADS


def advance(table: DeviceArray, history: DeviceArray, values: Floats, params: Params) -> int:
    """Says that every series may be due, since to ask would be a wait. The refit passes over those that are not."""
    arguments = {"table": table, "n": table.shape[1], "history": history, "window": history.shape[1]}
    arguments |= {"values": values, "in_use": values.size, **params._asdict()}
    PROGRAM.launch("advance", blocks_for(values.size), arguments)
    return values.size


def forecast(
    table: DeviceArray,
    params: Params,
    horizon: int,
    cumulative: bool,
    target: int,
    rescale: bool,
    components: DeviceArray,
) -> None:
    n = table.shape[1]
    asked = {"horizon": horizon, "cumulative": cumulative, "target": target, "rescale": rescale}
    PROGRAM.launch(
        "forecast", blocks_for(n), {"table": table, "n": n, "components": components, **asked, **params._asdict()}
    )


def as_batch(columns: DeviceArray, components: DeviceArray, counts: DeviceArray) -> None:
    PROGRAM.launch("as_batch", blocks_for(counts.size), locals() | {"n": columns.shape[1], "rows": counts.size})


def refit(
    table: DeviceArray, history: DeviceArray, limits: Floats, params: Params, work: DeviceArray
) -> tuple[Ints, int]:
    (n, window), (blocks, room) = history.shape, work.shape
    failed = scratch("failed", n, np.bool_)
    arguments = {"table": table, "n": n, "history": history, "window": window, "limits": limits, **params._asdict()}
    failures, passes = PROGRAM.total("refit", blocks, 2, arguments | {"work": work, "room": room, "failed": failed})
    return np.flatnonzero(download(failed) if failures else []), int(passes)
