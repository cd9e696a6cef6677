"""`kernels.cpu.dma` on a GPU."""

from tickcast.engine import kernels
from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cuda.memory import download, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import components
from tickcast.engine.kernels.layouts import dma as dma_layout
from tickcast.engine.kernels.layouts.dma import SUMMARY_HEAD, Blocks, Filters, Outcome, Params

PROGRAM = Program("dma", kernels, dma_layout, components)


def start(blocks: Blocks, covariance: DeviceArray, prior_variance: float) -> None:
    n = (blocks.row_start.size - 1) * LANES
    arguments = {**blocks._asdict(), "covariance": covariance, "n": n, "prior_variance": prior_variance}
    PROGRAM.launch("start", blocks_for(n), arguments)


def step(blocks: Blocks, filters: Filters, params: Params, regressors: Floats, outcome: Outcome) -> Floats:
    n, k = filters.models.shape[1], regressors.shape[1]
    grid, summary = blocks_for(n), scratch("summary", SUMMARY_HEAD + 2 * k)
    arguments = {**blocks._asdict(), **filters._asdict(), **params._asdict(), **outcome._asdict()} | {
        "issued": filters.issued[outcome.slot],
        "one_step": filters.issued.shape[0] == 1,
        "regressors": regressors,
        "n": n,
        "k": k,
        "blocks": grid,
        "shares": scratch("shares", 3 * grid),
        "tempered": scratch("tempered", 2 * grid),
        "partials": scratch("partials", 2 * k * grid),
        "leaders": scratch("leaders", grid),
        "summary": summary,
    }
    for kernel in ("learn", "temper", "update"):
        PROGRAM.launch(kernel, grid, arguments)
    PROGRAM.launch("summarise", 1, arguments)
    return download(summary)
