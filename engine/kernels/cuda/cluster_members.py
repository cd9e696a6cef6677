"""`kernels.cpu.cluster_members` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.kernels.cpu import cluster_members as twin
from tickcast.engine.kernels.cpu import hansen_density, pdf
from tickcast.engine.kernels.cuda.memory import scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout

PROGRAM = Program("cluster_members", filter_layout, pdf, hansen_density, twin)


def describe(components: DeviceArray, features: DeviceArray) -> None:
    n = components.shape[1]
    PROGRAM.launch("describe", blocks_for(n), {"components": components, "n": n, "features": features})


def k_means(
    components: DeviceArray,
    features: DeviceArray,
    rule: int,
    rate: float,
    centroids: DeviceArray,
    seen: DeviceArray,
    labels: DeviceArray,
) -> None:
    clusters, dimensions = centroids.shape
    arguments = {"components": components, "features": features, "n": components.shape[1], "rule": rule, "rate": rate}
    arguments |= {
        "centroids": centroids,
        "clusters": clusters,
        "dimensions": dimensions,
        "seen": seen,
        "labels": labels,
    }
    PROGRAM.launch("k_means", 1, arguments | {"sums": scratch("partials", 2 * clusters * (1 + dimensions))})


def weigh(
    components: DeviceArray,
    labels: DeviceArray,
    records: DeviceArray,
    tilts: DeviceArray,
    tilted: bool,
    weighted: DeviceArray,
    sums: DeviceArray,
) -> None:
    n, clusters = components.shape[1], tilts.size
    grid, width = blocks_for(n), 3 * clusters
    arguments = {"components": components, "labels": labels, "records": records, "tilts": tilts, "tilted": tilted}
    arguments |= {"weighted": weighted, "n": n, "clusters": clusters, "census": scratch("shares", grid * width)}
    arguments |= {"partials": scratch("partials", grid * width), "blocks": grid, "width": width, "sums": sums}
    for kernel, blocks in (("count_members", grid), ("weigh", grid), ("add_census", 1)):
        PROGRAM.launch(kernel, blocks, arguments)


def record(components: DeviceArray, outcome: float, discount: float, records: DeviceArray) -> None:
    n = components.shape[1]
    arguments = {"components": components, "n": n, "outcome": outcome, "discount": discount, "records": records}
    PROGRAM.launch("record", blocks_for(n), arguments)
