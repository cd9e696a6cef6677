"""`kernels.cpu.cluster_filters` on a GPU, where draws are always made again."""

from typing import Any

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Ints
from tickcast.engine.kernels import cuda
from tickcast.engine.kernels.cpu import cluster_filters as twin
from tickcast.engine.kernels.cpu import m_filter, multivariate, particles, random
from tickcast.engine.kernels.cuda.memory import cleared, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout
from tickcast.engine.kernels.layouts.filters import MAX_COMPONENTS, MIXTURES, NODES, Filters, Pools

PROGRAM = Program("cluster_filters", filter_layout, random, particles, multivariate, m_filter, twin)
_MAX_WORKSPACE = 1 << 26  # doubles; with many draws, fewer blocks take the filters in turn


def workspace(targets: int, rows: int, clusters: int, draws: int) -> tuple[int, int, int]:
    """The blocks, the room that each has in the thread's scratch space, and the draws."""
    small = max(MIXTURES * MAX_COMPONENTS * (2 + rows + rows * rows), 3 * clusters * NODES)
    room = (rows + 3 + max(rows, 3 * MAX_COMPONENTS)) * draws + small
    return min(targets, cuda.MAX_BLOCKS, max(_MAX_WORKSPACE // room, 1)), room, draws


def forecast(
    filters: Filters,
    law: DeviceArray,
    pools: Pools,
    present: DeviceArray,
    origins: Ints,
    keys: Ints,
    tilts: DeviceArray,
    work: Any,
) -> DeviceArray:
    masses = cleared((*tilts.shape, pools.variances.shape[1]))
    arguments = _arguments(filters, law, pools, present, origins, keys, work) | {"masses": masses, "tilts": tilts}
    PROGRAM.launch("forecast", work[0], arguments)
    PROGRAM.launch("begin", blocks_for(arguments["filters"]), arguments)
    return masses


def learn(
    filters: Filters,
    law: DeviceArray,
    pools: Pools,
    tables: DeviceArray,
    heard: DeviceArray,
    origins: Ints,
    keys: Ints,
    work: Any,
) -> None:
    PROGRAM.launch("learn", work[0], _arguments(filters, law, pools, heard, origins, keys, work) | {"tables": tables})


def _arguments(
    filters: Filters, law: DeviceArray, pools: Pools, active: DeviceArray, origins: Ints, keys: Ints, work: Any
) -> dict[str, Any]:
    (blocks, room, n), (targets, clusters) = work, pools.ends.shape
    sizes = {"filters": filters.status.shape[0], "rows": filters.means.shape[2], "n": n, "room": room}
    sizes |= {"targets": targets, "clusters": clusters, "nodes": pools.variances.shape[1]}
    own = {"law": law, "active": active, "origins": origins, "keys": keys.view(np.float64)}
    own |= {"bootstrap": filters.particles.size > 0, "samples": scratch("samples", blocks * room)}
    return filters._asdict() | pools._asdict() | sizes | own
