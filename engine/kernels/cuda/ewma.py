"""`kernels.cpu.ewma` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import ewma as twin
from tickcast.engine.kernels.cpu import screening
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import components as component_layout

PROGRAM = Program("ewma", component_layout, screening, twin)


def learn(tally: DeviceArray, variance: DeviceArray, values: Floats, decay: float, skip_zeros: bool) -> None:
    PROGRAM.launch("learn", blocks_for(values.size), locals() | {"rows": values.size})


def forecast(
    tally: DeviceArray, variance: DeviceArray, minimum: int, tail: float, components: DeviceArray, counts: DeviceArray
) -> None:
    PROGRAM.launch("forecast", blocks_for(counts.size), locals() | {"rows": counts.size})
