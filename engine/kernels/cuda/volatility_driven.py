"""`kernels.cpu.volatility_driven` on a GPU."""

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cpu import hansen_density, pdf, return_shape
from tickcast.engine.kernels.cpu import volatility_driven as twin
from tickcast.engine.kernels.cuda.memory import cleared, empty, scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

PROGRAM = Program("volatility_driven", pdf, hansen_density, return_shape, twin)


def forecast(
    links: DeviceArray,
    components: DeviceArray,
    counts: DeviceArray,
    means: Floats,
    terms: int,
    inherited: DeviceArray,
    kept: DeviceArray,
) -> tuple[DeviceArray, ...]:
    targets = counts.size
    results = {
        "found": cleared((targets, COMPONENT_ROWS, 1)),
        "present": empty(targets, np.int64),
        "diagnostics": empty((targets, kept.size + 2)),
        "log_variances": empty(targets),
    }
    arguments = {"links": links, "components": components, "n": components.shape[2], "counts": counts, "terms": terms}
    arguments |= {"means": means if means.size else links, "overridden": means.size > 0, "targets": targets}
    arguments |= {"inherited": inherited, "stride": inherited.shape[1], "kept": kept, "columns": kept.size}
    PROGRAM.launch("forecast", blocks_for(targets), arguments | results)
    return tuple(results.values())


def learn(
    links: DeviceArray,
    first: DeviceArray,
    prior: DeviceArray,
    discount: float,
    log_variances: DeviceArray,
    outcomes: Floats,
) -> None:
    arguments = {"links": links, "first": first, "warm_up": first.shape[1], "prior": prior, "discount": discount}
    arguments |= {"log_variances": log_variances, "outcomes": outcomes, "targets": outcomes.size}
    PROGRAM.launch("learn", blocks_for(outcomes.size), arguments | {"work": scratch("partials", links.size)})
