"""`kernels.cpu.dma` on a GPU."""

import numpy as np

from tickcast.engine import kernels
from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cuda.memory import empty, scratch, send
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import components
from tickcast.engine.kernels.layouts import dma as dma_layout
from tickcast.engine.kernels.layouts.dma import Blocks, Filters, Params, Summaries, summary_shapes

PROGRAM = Program("dma", kernels, dma_layout, components)


def start(blocks: Blocks, covariance: DeviceArray, prior_variance: float) -> None:
    n = (blocks.row_start.size - 1) * LANES
    arguments = {**blocks._asdict(), "covariance": covariance, "n": n, "prior_variance": prior_variance}
    PROGRAM.launch("start", (covariance.shape[0], blocks_for(n)), arguments | {"entries": covariance.shape[1]})


def step(blocks: Blocks, filters: Filters, params: Params, regressors: Floats, outcomes: Floats) -> Summaries:
    (banks, _, n), k = filters.models.shape, regressors.shape[2]
    best, counts, leaders, averages = summary_shapes(banks, k, params)
    grid, summaries = blocks_for(n), Summaries(empty(best), empty(counts, np.int64), empty(leaders), empty(averages))
    arguments = {**blocks._asdict(), **filters._asdict(), **params._asdict(), **summaries._asdict()} | {
        "n": n,
        "k": k,
        "rows": filters.theta.shape[1],
        "entries": filters.covariance.shape[1],
        "columns": averages[1],
        "blocks": grid,
        "shares": scratch("shares", banks * 3 * grid),
        "tempered": scratch("tempered", banks * 2 * grid),
        "partials": scratch("partials", banks * 2 * k * grid),
        "candidates": scratch("candidates", banks * grid),
    }
    arguments["regressors"], arguments["outcomes"] = send([regressors, outcomes])
    for kernel in ("learn", "temper", "update"):
        PROGRAM.launch(kernel, (banks, grid), arguments)
    PROGRAM.launch("summarise", (banks, 1), arguments)
    return summaries
