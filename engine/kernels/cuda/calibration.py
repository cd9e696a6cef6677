"""`kernels.cpu.calibration` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import calibration as twin
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import batch

PROGRAM = Program("calibration", batch, twin)


def read_levels(
    shifts: DeviceArray,
    nominal: Floats,
    moving: Floats,
    at_zero: DeviceArray,
    stiffness: float,
    limit: float,
    used: DeviceArray,
) -> None:
    rows, levels = shifts.shape
    PROGRAM.launch("read_levels", blocks_for(rows), locals())


def adapt(
    shifts: DeviceArray,
    nominal: Floats,
    moving: Floats,
    issued: DeviceArray,
    results: DeviceArray,
    rate: float,
    limit: float,
) -> None:
    rows, levels = issued.shape
    PROGRAM.launch("adapt", blocks_for(rows * levels), locals())
