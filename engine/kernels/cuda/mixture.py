"""`kernels.cpu.mixture` on a GPU."""

from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels.cpu import mixture as twin
from tickcast.engine.kernels.cpu import random
from tickcast.engine.kernels.cpu.mixture import GROUP_SHIFT, MAX_REDUCED, SLOTS, SUMS
from tickcast.engine.kernels.cuda.memory import download, scratch, zeros
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

PROGRAM = Program("mixture", twin, random)
_CELL = COMPONENT_ROWS + 1  # numbers: a component and its key


@dataclass(slots=True)
class Workspace:
    """`fetched` cells come to the host along with their count, so that one wait is nearly always enough."""

    places: DeviceArray
    fetched: int = 16


def workspace(max_components: int) -> Workspace:
    return Workspace(zeros(max_components, np.int32))


def reduce(components: DeviceArray, groups: DeviceArray | None, work: Workspace) -> tuple[Floats, Ints]:
    coarseness = 1.0
    while (cells := _cells(components, groups, work, coarseness)) is None:
        coarseness *= 2.0
    keys = cells[:, COMPONENT_ROWS].view(np.int64)
    order = keys.argsort()
    return np.ascontiguousarray(cells[order, :COMPONENT_ROWS].T), keys[order] >> GROUP_SHIFT


def _cells(components: DeviceArray, groups: DeviceArray | None, work: Workspace, coarseness: float) -> Floats | None:
    """(cells, _CELL) in any order, or None if there are too many."""
    n = components.shape[1]
    grid, most = blocks_for(n), min(n, MAX_REDUCED)
    cells, keys = scratch("cells", 1 + _CELL * most), scratch("keys", most, np.int64)
    arguments = {
        "components": components,
        "groups": keys if groups is None else groups,  # CuPy does not turn None into a null pointer
        "grouped": groups is not None,
        "n": n,
        "blocks": grid,
        "coarseness": coarseness,
        "places": work.places,
        "reference": scratch("shares", 3 * grid),
        "centre": scratch("centre", 1),
        "slots": scratch("slots", SLOTS, np.int64),
        "numbers": scratch("numbers", SLOTS, np.int32),
        "keys": keys,
        "count": scratch("count", 1, np.int32),
        "partials": scratch("partials", grid * most * SUMS),
        "cells": cells,
    }
    for kernel in ("survey", "find_cells", "gather"):
        PROGRAM.launch(kernel, grid, arguments)
    PROGRAM.launch("merge", blocks_for(most), arguments)
    found = download(cells[: 1 + _CELL * work.fetched])
    count = int(found[0])
    if count > MAX_REDUCED:
        return None
    if count > work.fetched:
        work.fetched = count + count // 2
        found = download(cells[: 1 + _CELL * count])
    return found[1 : 1 + _CELL * count].reshape(count, _CELL)
