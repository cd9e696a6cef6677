"""`kernels.cpu.cluster_link` on a GPU, where it needs no `work`."""

from typing import Any

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout
from tickcast.engine.kernels.layouts.filters import NODES

PROGRAM = Program("cluster_link", filter_layout)


def add_log_likelihood(
    draws: DeviceArray,
    link: Floats,
    offsets: Floats,
    slopes: Floats,
    table: Floats,
    log_weights: DeviceArray,
    work: DeviceArray,
) -> None:
    own = {"table": table, "nodes": table.shape[1], "log_weights": log_weights}
    PROGRAM.launch("add_log_likelihood", blocks_for(draws.shape[1]), _linked(draws, link, offsets, slopes) | own)


def expect(
    draws: DeviceArray, link: Floats, offsets: Floats, slopes: Floats, weights: DeviceArray, work: DeviceArray
) -> tuple[Floats, Floats]:
    shape = offsets.size, NODES if link[2] > 0.0 else 1
    arguments = _linked(draws, link, offsets, slopes) | {"nodes": shape[1], "weights": weights}
    sums = PROGRAM.total("expect", blocks_for(draws.shape[1]), 3 * shape[0] * shape[1], arguments)
    masses, for_next, means = sums.reshape(-1, 3).T.copy().reshape(3, *shape)
    masses[:, 1:] += for_next[:, :-1]
    return masses, means.sum(axis=1)


def _linked(draws: DeviceArray, link: Floats, offsets: Floats, slopes: Floats) -> dict[str, Any]:
    sizes = {"rows": draws.shape[0], "n": draws.shape[1], "clusters": offsets.size}
    return {"draws": draws, "link": link, "offsets": offsets, "slopes": slopes, **sizes}
