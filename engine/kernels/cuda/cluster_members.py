"""`kernels.cpu.cluster_members` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels.cpu import cluster_members as twin
from tickcast.engine.kernels.cpu import pdf
from tickcast.engine.kernels.cuda.memory import download, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout

PROGRAM = Program("cluster_members", filter_layout, pdf, twin)


def describe(components: DeviceArray, features: DeviceArray) -> None:
    n = components.shape[1]
    PROGRAM.launch("describe", blocks_for(n), {"components": components, "n": n, "features": features})


def assign(
    components: DeviceArray, features: DeviceArray, centroids: Floats, frozen: bool, labels: DeviceArray
) -> Floats:
    n, (clusters, dimensions) = components.shape[1], centroids.shape
    arguments = {
        "components": components,
        "features": features,
        "centroids": centroids,
        "frozen": frozen,
        "labels": labels,
    }
    arguments |= {"n": n, "clusters": clusters, "dimensions": dimensions}
    return PROGRAM.total("assign", blocks_for(n), clusters * (1 + dimensions), arguments).reshape(clusters, -1)


def weigh(
    components: DeviceArray,
    labels: DeviceArray,
    records: DeviceArray,
    tilts: Floats,
    tilted: bool,
    weighted: DeviceArray,
) -> Floats:
    n, clusters = components.shape[1], tilts.size
    grid, width = blocks_for(n), 3 * clusters
    arguments = {"components": components, "labels": labels, "records": records, "tilts": tilts, "tilted": tilted}
    arguments |= {"weighted": weighted, "n": n, "clusters": clusters, "census": scratch("shares", grid * width)}
    PROGRAM.launch("count_members", grid, arguments)
    return PROGRAM.total("weigh", grid, width, arguments).reshape(clusters, 3)


def record(components: DeviceArray, outcome: float, discount: float, records: DeviceArray) -> None:
    n = components.shape[1]
    arguments = {"components": components, "n": n, "outcome": outcome, "discount": discount, "records": records}
    PROGRAM.launch("record", blocks_for(n), arguments)


def tabulate(pooled: Floats, ends: Ints, variances: Floats, outcome: float) -> Floats:
    table = scratch("summary", ends.size * variances.size)
    arguments = {"pooled": pooled, "k": pooled.shape[1], "ends": ends, "variances": variances, "nodes": variances.size}
    PROGRAM.launch("tabulate", table.size, arguments | {"outcome": outcome, "table": table})
    return download(table).reshape(ends.size, -1)
