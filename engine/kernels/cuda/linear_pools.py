"""`kernels.cpu.linear_pools` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.kernels.cpu import linear_pools as twin
from tickcast.engine.kernels.cuda.memory import scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for

PROGRAM = Program("linear_pools", twin)


def append(components: DeviceArray, counts: DeviceArray, expert: int, pooled: DeviceArray, sizes: DeviceArray) -> None:
    rows, experts = sizes.shape
    widths = {"width": components.shape[2], "pooled_width": pooled.shape[2]}
    PROGRAM.launch("append", blocks_for(rows, per_block=1), locals() | widths)


def weigh(
    weights: DeviceArray,
    in_logs: bool,
    sizes: DeviceArray,
    pooled: DeviceArray,
    counts: DeviceArray,
    shares: DeviceArray,
) -> None:
    rows, experts = sizes.shape
    PROGRAM.launch("weigh", blocks_for(rows), locals() | {"pooled_width": pooled.shape[2]})


def update_probabilities(logs: DeviceArray, log_weights: DeviceArray, alpha: float) -> None:
    experts, rows = logs.shape
    PROGRAM.launch("update_probabilities", blocks_for(rows), locals())


def refit(
    logs: DeviceArray,
    heights: DeviceArray,
    present: DeviceArray,
    seen: DeviceArray,
    weights: DeviceArray,
    strength: float,
) -> None:
    (experts, rows), window = logs.shape, heights.shape[2]
    blocks, room = blocks_for(rows, per_block=1), 2 * window + experts * (3 + experts)
    PROGRAM.launch("refit", blocks, locals() | {"work": scratch("pool", blocks * room)})
