"""Moments, quantiles, tail means and scores of a batch of densities. `layouts.batch` describes the arrays."""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu import integrals, pdf
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.batch import CRPS, FIRST_QUANTILE, LOG_SCORE, OWN_MEAN, OWN_SD, PIT
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

_NO_LEVELS, _NO_REGIONS = np.empty(0), np.empty((0, 0))


def evaluate(
    components: Floats, counts: Ints, levels: Floats, own_levels: Floats, outcomes: Floats, results: Floats
) -> None:
    """Fills `results` (targets, FIRST_QUANTILE + 2 (common + own)), with NaN where there is no forecast or outcome.

    The host `levels` (common,) are the same for all targets, and `own_levels` (targets, own) follow them. The host
    `outcomes` are (targets,), or empty for none.
    """
    cost = 2.0 + 0.8 * components.shape[2] + 0.3 * levels.size
    over_rows(_evaluate, counts.size, cost, components, counts, levels, own_levels, outcomes, results, _NO_REGIONS)


def lower_pits(components: Floats, counts: Ints, levels: Floats, outcomes: Floats, results: Floats) -> None:
    """As `evaluate` without levels, but only PIT counts, and only below a target's rising `levels` (targets, own).

    It may be any number above those where the PIT is. Most outcomes are plainly no VaR hit, and need no table.
    """
    bounds = np.empty(counts.size)
    if _bound_pits(components, counts, levels, outcomes, bounds):
        evaluate(components, counts, _NO_LEVELS, _NO_REGIONS, np.where(bounds > 0.0, np.nan, outcomes), results)
        np.copyto(results[:, PIT], bounds, where=bounds > 0.0)
    else:
        results[:, PIT] = bounds


@kernel
def _bound_pits(components: Floats, counts: Ints, levels: Floats, outcomes: Floats, bounds: Floats) -> bool:
    """Fills `bounds` with a lower bound on each PIT where that is above the levels, else NaN. Says if any is in doubt.

    Below its mode a component rises, so it has more mass under y than a rectangle from there one core's width down.
    """
    in_doubt = False
    for row in range(counts.size):
        bounds[row] = math.nan
        if not counts[row] or math.isnan(outcomes[row]):
            continue
        shapes, bound = pdf.shapes_of(_mixture(components, counts, row)), 0.0
        for k in range(counts[row]):
            core, power = shapes[pdf.CORE, k], shapes[pdf.POWER, k]
            u = (max(shapes[pdf.MODE, k] - outcomes[row], 0.0) + core) * shapes[pdf.LEFT, k]
            bound += core * math.exp(shapes[pdf.LOG_HEIGHT, k] - (power * math.log1p(u * u) if power else u * u))
        if bound > levels[row, -1]:
            bounds[row] = bound
        else:
            in_doubt = True
    return in_doubt


@kernel
def log_densities(components: Floats, counts: Ints, outcomes: Floats, logs: Floats) -> None:
    """Fills `logs` (targets,) with each density's log at its host outcome, or with NaN where either is missing."""
    no_regions = np.empty((0, 0))
    for row in range(counts.size):
        logs[row] = math.nan
        if counts[row] and not math.isnan(outcomes[row]):
            logs[row] = pdf.log_pdf_at(pdf.shapes_of(_mixture(components, counts, row)), no_regions, outcomes[row])


@inlined
def _mixture(components: Floats, counts: Ints, row: int) -> Floats:
    """A contiguous copy, for which the kernels on one density are already compiled."""
    own = np.empty((COMPONENT_ROWS, counts[row]))
    for entry in range(COMPONENT_ROWS):
        for k in range(counts[row]):
            own[entry, k] = components[row, entry, k]
    return own


@kernel
def _evaluate(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _evaluate_row, rows, arguments)


@inlined
def _evaluate_row(row: int, arguments: Any) -> None:
    components, counts, common, own, outcomes, results, no_regions = arguments
    for column in range(results.shape[1]):
        results[row, column] = math.nan
    if not counts[row]:
        return
    mixture, levels = _mixture(components, counts, row), np.empty(common.size + own.shape[1])
    for i in range(levels.size):
        levels[i] = common[i] if i < common.size else own[row, i - common.size]
    results[row, OWN_MEAN], results[row, OWN_SD] = pdf.moments(mixture)
    y = outcomes[row] if outcomes.size else math.nan
    if math.isnan(y) and not levels.size:
        return
    shapes = pdf.shapes_of(mixture)
    table = integrals.tabulate(shapes, no_regions)
    found = integrals.quantiles_and_tail_means(table, levels)
    for i in range(levels.size):
        results[row, FIRST_QUANTILE + i], results[row, FIRST_QUANTILE + levels.size + i] = found[0, i], found[1, i]
    if not math.isnan(y):
        results[row, LOG_SCORE] = pdf.log_pdf_at(shapes, no_regions, y)
        results[row, PIT], results[row, CRPS] = integrals.cdf_and_crps(table, y)
