"""`kernels.cpu.stochastic_volatility` on a GPU. Paths for longer horizons are simulated on the host."""

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import effects as effect_rules
from tickcast.engine.kernels.cpu import pdf, screening
from tickcast.engine.kernels.cpu import stochastic_volatility as twin
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import effects as effect_layout

PROGRAM = Program("stochastic_volatility", effect_layout, effect_rules, pdf, screening, twin)


def learn(
    tally: DeviceArray,
    square: DeviceArray,
    free: DeviceArray,
    beliefs: DeviceArray,
    information: DeviceArray,
    effects: DeviceArray,
    traces: DeviceArray,
    prior: Floats,
    effects_prior: Floats,
    discount: float,
    skip_zeros: bool,
    day: float,
    values: Floats,
) -> None:
    rows, filters, _ = beliefs.shape
    PROGRAM.launch("learn", blocks_for(rows * filters), locals() | {"unbounded": free})


def forecast(
    tally: DeviceArray,
    square: DeviceArray,
    free: DeviceArray,
    beliefs: DeviceArray,
    effects: DeviceArray,
    traces: DeviceArray,
    minimum: int,
    components: DeviceArray,
    counts: DeviceArray,
) -> None:
    PROGRAM.launch("forecast", blocks_for(counts.size), locals() | {"unbounded": free, "rows": counts.size})
