"""`kernels.cpu.particles` on a GPU."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.kernels.cpu import particles as twin
from tickcast.engine.kernels.cpu import random
from tickcast.engine.kernels.cuda.memory import download, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import filters as filter_layout
from tickcast.engine.kernels.layouts.filters import DOFS, MAX_COMPONENTS

PROGRAM = Program("particles", filter_layout, random, twin)


def fill(values: Floats, ends: Ints, log_weights: DeviceArray) -> None:
    n = log_weights.size
    PROGRAM.launch("fill", blocks_for(n), {"values": values, "ends": ends, "n": n, "log_weights": log_weights})


def draw(
    key: int,
    centres: Floats,
    factors: Floats,
    dofs: Floats,
    ends: Ints,
    decay: Floats,
    source: DeviceArray,
    draws: DeviceArray,
    work: DeviceArray,
) -> None:
    rows, n = draws.shape
    mixture = {"centres": centres, "factors": factors, "dofs": dofs, "ends": ends, "decay": decay}
    arguments = {"key": key, "source": source, "draws": draws, "rows": rows, "n": n, "work": work, **mixture}
    PROGRAM.launch("draw", blocks_for(n // 2), arguments)


def add_log_density(
    draws: DeviceArray,
    whiteners: Floats,
    centres: Floats,
    heights: Floats,
    dofs: Floats,
    times: float,
    log_weights: DeviceArray,
    work: DeviceArray,
) -> None:
    rows, n = draws.shape
    mixture = {"whiteners": whiteners, "centres": centres, "heights": heights, "dofs": dofs, "components": dofs.size}
    arguments = {"draws": draws, "rows": rows, "n": n, "times": times, "log_weights": log_weights, "work": work}
    PROGRAM.launch("add_log_density", blocks_for(n), arguments | mixture)


def moments(
    draws: DeviceArray, weights: DeviceArray, control: DeviceArray, controlled: bool, dofs: Floats, work: DeviceArray
) -> tuple[Floats, Floats, Floats]:
    (rows, n), k = draws.shape, dofs.size
    grid, head, lower = blocks_for(n), 2 + DOFS.size, np.tri(1 + rows, dtype=bool)
    arguments = {"draws": draws, "rows": rows, "n": n, "weights": weights, "control": control, "work": work}
    arguments |= {"controlled": controlled, "dofs": dofs, "components": k}
    arguments["masses"] = scratch("shares", grid * 2 * MAX_COMPONENTS)
    PROGRAM.launch("weigh_components", grid, arguments)
    sums = np.zeros((MAX_COMPONENTS, head + (rows + 1) * (rows + 2) // 2))
    sums[:k] = PROGRAM.total("moments", grid, sums[:k].size, arguments).reshape(k, -1)
    products = np.empty((MAX_COMPONENTS, 1 + rows, 1 + rows))  # of (1, x)
    products[:, lower] = products.swapaxes(1, 2)[:, lower] = sums[:, head:]
    return np.column_stack((sums[:, :2], products[:, 0, 0], sums[:, 2:head])), products[:, 0, 1:], products[:, 1:, 1:]


def normalise(log_weights: DeviceArray, weights: DeviceArray) -> float:
    n, ess = weights.size, scratch("summary", 1)
    grid = blocks_for(n)
    arguments = {"log_weights": log_weights, "weights": weights, "n": n, "ess": ess}
    arguments["shares"] = scratch("shares", 3 * grid)
    for kernel in ("sum_exponentials", "normalise"):
        PROGRAM.launch(kernel, grid, arguments)
    return float(download(ess)[0])


def resample(key: int, weights: DeviceArray, draws: DeviceArray, chosen: DeviceArray) -> None:
    rows, n = draws.shape
    grid = blocks_for(n)
    arguments = {"key": key, "weights": weights, "draws": draws, "chosen": chosen, "rows": rows, "n": n}
    arguments |= {"span": -(-n // grid), "running": scratch("running", n)}
    for kernel in ("accumulate", "resample"):
        PROGRAM.launch(kernel, grid, arguments)
