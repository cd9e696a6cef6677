"""`kernels.cpu.evaluation` on a GPU."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import integrals, panels, pdf
from tickcast.engine.kernels.cuda.memory import scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import batch
from tickcast.engine.kernels.layouts import components as component_layout

PROGRAM = Program("evaluation", batch, component_layout, integrals, panels, pdf)
_SHAPE_SIZE = 6


def evaluate(
    components: DeviceArray,
    counts: DeviceArray,
    levels: Floats,
    own_levels: DeviceArray,
    outcomes: Floats,
    results: DeviceArray,
) -> None:
    rows, _, width = components.shape
    blocks = blocks_for(rows, per_block=1)
    arguments = {"components": components, "counts": counts, "rows": rows, "width": width, "results": results}
    arguments |= {"levels": levels, "commons": levels.size, "own_levels": own_levels, "owns": own_levels.shape[1]}
    arguments |= {"outcomes": outcomes, "scored": outcomes.size > 0}
    PROGRAM.launch("evaluate", blocks, arguments | {"work": scratch("shapes", blocks * width * _SHAPE_SIZE)})


def lower_pits(
    components: DeviceArray, counts: DeviceArray, levels: DeviceArray, outcomes: Floats, results: DeviceArray
) -> None:
    evaluate(components, counts, np.empty(0), np.empty((0, 0)), outcomes, results)


def log_densities(components: DeviceArray, counts: DeviceArray, outcomes: Floats, logs: DeviceArray) -> None:
    rows, _, width = components.shape
    arguments = {"components": components, "counts": counts, "rows": rows, "width": width, "outcomes": outcomes}
    PROGRAM.launch("log_densities", blocks_for(rows, per_block=1), arguments | {"logs": logs})
