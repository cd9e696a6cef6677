"""`kernels.cpu.historical` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import historical as twin
from tickcast.engine.kernels.cpu import screening, smoothing
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import components as component_layout

PROGRAM = Program("historical", component_layout, screening, smoothing, twin)


def learn(
    tally: DeviceArray,
    ring: DeviceArray,
    ordered: DeviceArray,
    kept: DeviceArray,
    variance: DeviceArray,
    values: Floats,
    decay: float,
    skip_zeros: bool,
) -> None:
    rows, window = ring.shape
    PROGRAM.launch("learn", blocks_for(rows), locals())


def forecast(
    tally: DeviceArray,
    ordered: DeviceArray,
    kept: DeviceArray,
    variance: DeviceArray,
    minimum: int,
    stride: int,
    components: DeviceArray,
    counts: DeviceArray,
) -> None:
    rows, window = ordered.shape
    PROGRAM.launch("forecast", blocks_for(rows, per_block=1), locals() | {"width": components.shape[2]})
