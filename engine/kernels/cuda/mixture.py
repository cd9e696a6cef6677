"""`kernels.cpu.mixture` on a GPU. The host does not know how many cells are in use, so a row has room for all."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels.cpu import mixture as twin
from tickcast.engine.kernels.cpu import random
from tickcast.engine.kernels.cpu.mixture import MAX_REDUCED, SUMS
from tickcast.engine.kernels.cuda import THREADS
from tickcast.engine.kernels.cuda.memory import download, scratch, zeros
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, WEIGHT

PROGRAM = Program("mixture", twin, random)
_PER_BLOCK = 4 * THREADS  # components; each block has sums of its own for every cell


def workspace(max_components: int) -> None:
    """The scratch space is the thread's."""


def reduce(components: DeviceArray, groups: DeviceArray | None, work: None = None) -> tuple[Floats, Ints]:
    most = min(components.shape[1], MAX_REDUCED)
    merged, merged_groups = scratch("merged", COMPONENT_ROWS * most), scratch("groups", most, np.int64)
    _launch(1, components, None, groups, 0, (merged, merged_groups, scratch("found", 1, np.int64)))
    found = download(merged).reshape(COMPONENT_ROWS, most)
    count = np.count_nonzero(found[WEIGHT])
    own_groups = np.zeros(count) if groups is None else download(merged_groups)[:count]
    return found[:, :count].copy(), own_groups.astype(np.int64)


def reduce_rows(
    components: DeviceArray, counts: DeviceArray | None = None, groups: DeviceArray | None = None, keep: int = 0
) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
    rows, most = components.shape[0], min(components.shape[2], MAX_REDUCED)
    results = zeros((rows, COMPONENT_ROWS, most)), zeros((rows, most), np.int64), zeros(rows, np.int64)
    _launch(rows, components, counts, groups, keep, results)
    return results


def _launch(
    rows: int,
    components: DeviceArray,
    counts: DeviceArray | None,
    groups: DeviceArray | None,
    keep: int,
    results: tuple[DeviceArray, ...],
) -> None:
    n = components.shape[-1]
    blocks, most = blocks_for(n, _PER_BLOCK), min(n, MAX_REDUCED)
    size = 3 * most
    tables = scratch("tables", rows * (1 + most + 2 * size), np.int64)
    arguments = dict(zip(("merged", "merged_groups", "found"), results, strict=True)) | {
        "components": components,
        "counts": tables if counts is None else counts,  # CuPy does not turn None into a null pointer
        "counted": counts is not None,
        "groups": tables if groups is None else groups,
        "grouped": groups is not None,
        "keep": keep,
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
