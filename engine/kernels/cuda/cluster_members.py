"""`kernels.cpu.cluster_members` on a GPU."""

from tickcast.engine.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels import filter_layout
from tickcast.engine.kernels.cpu import cluster_members as twin
from tickcast.engine.kernels.cpu import pdf
from tickcast.engine.kernels.cuda.memory import download, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for

PROGRAM = Program("cluster_members", filter_layout, pdf, twin)


def describe(parts: DeviceArray, features: DeviceArray) -> None:
    n = parts.shape[1]
    PROGRAM.launch("describe", blocks_for(n), {"parts": parts, "n": n, "features": features})


def assign(parts: DeviceArray, features: DeviceArray, centroids: Floats, frozen: bool, labels: DeviceArray) -> Floats:
    n, (clusters, dimensions) = parts.shape[1], centroids.shape
    arguments = {"parts": parts, "features": features, "centroids": centroids, "frozen": frozen, "labels": labels}
    arguments |= {"n": n, "clusters": clusters, "dimensions": dimensions}
    return PROGRAM.total("assign", blocks_for(n), clusters * (1 + dimensions), arguments).reshape(clusters, -1)


def weigh(
    parts: DeviceArray, labels: DeviceArray, records: DeviceArray, tilts: Floats, tilted: bool, weighted: DeviceArray
) -> Floats:
    n, clusters = parts.shape[1], tilts.size
    grid, width = blocks_for(n), 3 * clusters
    arguments = {"parts": parts, "labels": labels, "records": records, "tilts": tilts, "tilted": tilted}
    arguments |= {"weighted": weighted, "n": n, "clusters": clusters, "census": scratch("shares", grid * width)}
    PROGRAM.launch("count_members", grid, arguments)
    return PROGRAM.total("weigh", grid, width, arguments).reshape(clusters, 3)


def record(parts: DeviceArray, outcome: float, discount: float, records: DeviceArray) -> None:
    n = parts.shape[1]
    arguments = {"parts": parts, "n": n, "outcome": outcome, "discount": discount, "records": records}
    PROGRAM.launch("record", blocks_for(n), arguments)


def tabulate(pooled: Floats, ends: Ints, variances: Floats, outcome: float) -> Floats:
    table = scratch("summary", ends.size * variances.size)
    arguments = {"pooled": pooled, "k": pooled.shape[1], "ends": ends, "variances": variances, "nodes": variances.size}
    PROGRAM.launch("tabulate", table.size, arguments | {"outcome": outcome, "table": table})
    return download(table).reshape(ends.size, -1)
