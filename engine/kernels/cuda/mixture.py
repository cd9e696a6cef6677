"""`kernels.cpu.mixture` on a GPU. The host does not know how many cells are in use, so a row has room for all."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.kernels.cpu import mixture as twin
from tickcast.engine.kernels.cpu import random
from tickcast.engine.kernels.cpu.mixture import MAX_REDUCED, SUMS
from tickcast.engine.kernels.cuda import THREADS
from tickcast.engine.kernels.cuda.memory import empty, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

PROGRAM = Program("mixture", twin, random)
_PER_BLOCK = 4 * THREADS  # components; each block has sums of its own for every cell


def reduce_rows(
    components: DeviceArray,
    counts: DeviceArray | None = None,
    groups: DeviceArray | None = None,
    keep: int = 0,
    sources: DeviceArray | None = None,
) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
    rows, most = components.shape[0], min(components.shape[2], MAX_REDUCED)
    n, blocks = components.shape[2], blocks_for(components.shape[2], _PER_BLOCK)
    results = empty((rows, COMPONENT_ROWS, most)), empty((rows, most), np.int64), empty(rows, np.int64)
    size = 3 * most
    tables = scratch("tables", rows * (1 + most + 2 * size), np.int64)
    arguments = dict(zip(("merged", "merged_groups", "found"), results, strict=True)) | {
        "components": components,
        "counts": tables if counts is None else counts,  # CuPy does not turn None into a null pointer
        "counted": counts is not None,
        "groups": tables if groups is None else groups,
        "grouped": groups is not None,
        "keep": keep,
        "sources": tables if sources is None else sources,
        "source_count": 0 if sources is None else sources.shape[1],
        "n": n,
        "blocks": blocks,
        "most": most,
        "size": size,
        "tables": tables,
        "places": scratch("places", rows * n, np.int32),
        "reference": scratch("shares", rows * blocks * 3),
        "centres": scratch("centres", rows),
        "partials": scratch("partials", rows * blocks * most * SUMS),
    }
    PROGRAM.launch("survey", (rows, blocks), arguments)
    PROGRAM.launch("find_cells", (rows, blocks), arguments | {"again": False})
    if n > most:
        PROGRAM.launch("find_cells", (rows, 1), arguments | {"again": True})
    PROGRAM.launch("gather", (rows, blocks), arguments)
    PROGRAM.launch("merge", (rows, blocks_for(most)), arguments)
    return results


def normalise(components: DeviceArray, counts: DeviceArray, totals: DeviceArray) -> None:
    arguments = {"components": components, "n": components.shape[2], "counts": counts, "totals": totals}
    PROGRAM.launch("normalise", (counts.size, 1), arguments)
