"""Every target's return density from its forecast of log variance, and what it learns from the outcome.

`links` (targets, LINK_COLUMNS) holds a target's parameters, their information matrix, and its CENTRE and UNIT. The
first outcomes fix those two, so the units of neither series matter. Until then UNIT is 0, and `first` (targets,
warm_up, 2) keeps the GATHERED pairs of a forecast and its outcome.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.return_shape import component_of
from tickcast.engine.kernels.cpu.return_shape import learn as learn_shape
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, Floats3, Ints1, routine
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT

PARAMETERS = 5
CENTRE, UNIT, GATHERED, LINK_COLUMNS = range(PARAMETERS + PARAMETERS**2, PARAMETERS + PARAMETERS**2 + 4)
MAX_LOG_RATIO = 50.0


def forecast(
    links: Floats, components: Floats, counts: Ints, means: Floats, terms: int, inherited: Floats, kept: Ints
) -> tuple[Floats, Ints, Floats, Floats]:
    """From the input's densities, whose means the host array `means` overrides, unless it is empty or NaN there.

    Returns the components (targets, 5, 1), their counts, the diagnostics, and the log variance of one of the `terms`
    (targets,), NaN where the input has none. The diagnostics are the columns `kept` of `inherited`, `dof` and `skew`.
    """
    return _forecast(links, components, counts, means, terms, inherited, kept)


def learn(
    links: Floats, first: Floats, prior: Floats, discount: float, log_variances: Floats, outcomes: Floats
) -> None:
    """`outcomes` is a host array. Like `log_variances`, it has no rows for the targets that joined since."""
    over_rows(_learn, outcomes.size, 3.0, links, first, prior, discount, log_variances, outcomes)


@routine
def _forecast(
    links: Floats2, components: Floats3, counts: Ints1, means: Floats1, terms: int, inherited: Floats2, kept: Ints1
) -> tuple[Floats, Ints, Floats, Floats]:
    targets = counts.size
    found, present = np.zeros((targets, COMPONENT_ROWS, 1)), np.zeros(targets, np.int64)
    diagnostics, log_variances = np.zeros((targets, kept.size + 2)), np.zeros(targets)
    for t in range(targets):
        mean = 0.0 if counts[t] else math.nan
        for i in range(counts[t]):
            mean += components[t, WEIGHT, i] * components[t, MEAN, i]
        log_variances[t] = (means[t] if means.size and not math.isnan(means[t]) else mean) / terms
        present[t] = counts[t] > 0 and links[t, UNIT] > 0.0
        if not present[t]:
            for column in range(kept.size + 2):
                diagnostics[t, column] = math.nan
            continue
        own = component_of(links[t, :PARAMETERS], 0.5 * (log_variances[t] - links[t, CENTRE]))
        for row in range(COMPONENT_ROWS):
            found[t, row, 0] = own[row, 0] * (links[t, UNIT] if row in (MEAN, SD) else 1.0)
        for column in range(kept.size):
            diagnostics[t, column] = inherited[t, kept[column]]
        diagnostics[t, -2], diagnostics[t, -1] = 1.0 / own[TAIL, 0], own[SKEW, 0]
    return found, present, diagnostics, log_variances


@routine
def _learn(board: Ints1, rows: int, arguments: tuple[Floats2, Floats3, Floats1, float, Floats1, Floats1]) -> None:
    share(board, _learn_row, rows, arguments)


@inlined
def _learn_row(t: int, arguments: Any) -> None:
    links, first, prior, discount, log_variances, outcomes = arguments
    own, log_variance, y = links[t], log_variances[t], outcomes[t]
    if math.isnan(log_variance) or math.isnan(y):
        return
    if own[UNIT]:
        information = own[PARAMETERS:CENTRE].reshape(PARAMETERS, PARAMETERS)
        learn_shape(own[:PARAMETERS], information, prior, discount, 0.5 * (log_variance - own[CENTRE]), y / own[UNIT])
        return
    count = int(own[GATHERED]) + 1
    first[t, count - 1, 0], first[t, count - 1, 1], own[GATHERED] = log_variance, y, count % first.shape[1]
    if not own[GATHERED]:
        centre, squares = 0.0, 0.0
        for i in range(count):
            centre += first[t, i, 0] / count
        for i in range(count):
            squares += first[t, i, 1] ** 2 * math.exp(min(centre - first[t, i, 0], MAX_LOG_RATIO))
        own[CENTRE], own[UNIT] = centre, math.sqrt(squares / count)
