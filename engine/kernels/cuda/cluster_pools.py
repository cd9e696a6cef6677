"""`kernels.cpu.cluster_pools` on a GPU."""

from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.kernels.cpu import cluster_pools as twin
from tickcast.engine.kernels.cpu import hansen_density, pdf
from tickcast.engine.kernels.cuda.memory import cleared, empty
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS
from tickcast.engine.kernels.layouts.filters import Pools

PROGRAM = Program("cluster_pools", filter_layout, pdf, hansen_density, twin)


def add_input(
    components: DeviceArray,
    counts: DeviceArray,
    whole_sds: Floats,
    cluster: int,
    tilts: DeviceArray,
    pooled: DeviceArray,
    ends: DeviceArray,
    census: DeviceArray,
    narrowest: DeviceArray,
) -> None:
    own = {"cluster": cluster, "tilts": tilts, "narrowest": narrowest, "any_whole": whole_sds.size > 0}
    own["whole_sds"] = whole_sds if whole_sds.size else narrowest  # CuPy does not turn None into a null pointer
    PROGRAM.launch("add_input", counts.size, _adding(components, counts, pooled, ends, census) | own)


def add_bank(
    components: DeviceArray,
    groups: DeviceArray,
    counts: DeviceArray,
    first: int,
    pooled: DeviceArray,
    ends: DeviceArray,
    census: DeviceArray,
) -> None:
    own = {"groups": groups, "first": first}
    PROGRAM.launch("add_bank", counts.size, _adding(components, counts, pooled, ends, census) | own)


def link(
    census: DeviceArray,
    tilts: DeviceArray,
    tilted: bool,
    past: DeviceArray,
    narrowest: DeviceArray,
    shares: DeviceArray,
    wanted: Bools,
    pools: Any,
) -> DeviceArray:
    present = cleared(wanted.size, np.int64)
    own = {"census": census, "tilts": tilts, "tilted": tilted, "past": past, "narrowest": narrowest, "shares": shares}
    own |= {"wanted": wanted, "targets": wanted.size, "present": present}
    PROGRAM.launch("link_clusters", blocks_for(wanted.size), _named(pools) | own)
    return present


def mix(
    pools: Any, masses: DeviceArray, census: DeviceArray, status: DeviceArray, head: int, diagnostics: DeviceArray
) -> tuple[DeviceArray, DeviceArray]:
    named, (targets, columns) = _named(pools), diagnostics.shape
    mixed, counts = cleared((targets, COMPONENT_ROWS, named["width"] * named["nodes"])), empty(targets, np.int64)
    own = {"masses": masses, "census": census, "status": status, "filters": status.shape[0], "head": head}
    own |= {"columns": columns, "diagnostics": diagnostics, "mixed": mixed, "counts": counts}
    PROGRAM.launch("mix", targets, named | own)
    return mixed, counts


def tabulate(pools: Any, outcomes: Floats, whole_logs: Floats, past: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    named = _named(pools)
    tables, heard = cleared((outcomes.size, named["clusters"], named["nodes"])), cleared(outcomes.size, np.int64)
    own = {
        "outcomes": outcomes,
        "whole_logs": whole_logs if whole_logs.size else past,
        "any_whole": whole_logs.size > 0,
    }
    PROGRAM.launch("tabulate", outcomes.size, named | own | {"past": past, "tables": tables, "heard": heard})
    return tables, heard


def _adding(
    components: DeviceArray, counts: DeviceArray, pooled: DeviceArray, ends: DeviceArray, census: DeviceArray
) -> dict[str, Any]:
    sizes = {"n": components.shape[2], "width": pooled.shape[2], "clusters": ends.shape[1]}
    return {"components": components, "counts": counts, "pooled": pooled, "ends": ends, "census": census, **sizes}


def _named(arrays: Any) -> dict[str, Any]:
    pools = Pools(*arrays)
    sizes = {"width": pools.components.shape[2], "clusters": pools.ends.shape[1], "nodes": pools.variances.shape[1]}
    return pools._asdict() | sizes
