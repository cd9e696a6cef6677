"""Everything that needs a density's integral: the CDF, quantiles, expected shortfall and CRPS.

The density is evaluated once, at Gauss-Legendre nodes on each panel, and the polynomial through those values is
integrated exactly. That needs no special function, and serves skewed and regional mixtures alike. Beyond the last panel
the density is a power law.

A `table` (panels + 1, 3 + NODES) has a row for each edge: its position, the mass and the first moment below it, and
the density at the nodes of the panel it starts. The last row starts no panel and holds the totals there. Positions and
moments are measured from CENTRE, and masses are divided by MASS.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.panels import panel_edges
from tickcast.engine.kernels.cpu.pdf import LOG_HEIGHT, MODE, POWER, pdf_at
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.simd import all_less, load, spread, store, where_less

NODES = 2 * LANES
POSITION, MASS_BELOW, MOMENT_BELOW, VALUES = range(4)
CENTRE, MASS, FIRST_MOMENT, SECOND_MOMENT, HALF_GINI, TAIL_INDEX = range(VALUES, VALUES + 6)

_NODE, _NODE_WEIGHT = legendre.leggauss(NODES)
# From values at the nodes to the Chebyshev series (NODES + 1,) of their integral from -1.
_INTEGRAL = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_NODE, NODES - 1)), lbnd=-1)
# Flat, with a row for each node: what its value adds to that series, and to the integral up to each node.
_TO_SERIES = np.pad(_INTEGRAL.T, ((0, 0), (0, LANES - 1))).ravel()
_TO_RUNNING = (chebyshev.chebvander(_NODE, NODES) @ _INTEGRAL).T.ravel()
_TERMS = NODES + LANES  # of a series, padded
_WIDTH = VALUES + NODES
_THINNEST_TAIL = 1000.0


@inlined
def _total(vector: Any, room: Floats) -> float:
    store(room, 0, vector)
    total: float = ((room[0] + room[1]) + (room[2] + room[3])) + ((room[4] + room[5]) + (room[6] + room[7]))
    return total


@inlined
def _accumulate(table: Floats, low_mass: float, high_mass: float, index: float) -> None:
    """Fills the running integrals and the totals, given the mass in the two power-law tails."""
    last, room = table.shape[0] - 1, np.empty(LANES)
    low, high = table[0, POSITION], table[last, POSITION]
    low_moment, high_moment = low_mass * low * index / (index - 1.0), high_mass * high * index / (index - 1.0)
    mass, first = low_mass, low_moment
    seconds, ranks = spread(0.0), spread(0.0)  # the integrals of x^2 f(x) and of x F(x) f(x), by lane
    for p in range(last):
        table[p, MASS_BELOW], table[p, MOMENT_BELOW] = mass, first
        half = 0.5 * (table[p + 1, POSITION] - table[p, POSITION])
        shares, moments = spread(0.0), spread(0.0)
        for at in (0, LANES):
            running = spread(0.0)
            for j in range(NODES):
                running = running + load(_TO_RUNNING, j * NODES + at) * table[p, VALUES + j]
            x = table[p, POSITION] + half * (1.0 + load(_NODE, at))
            share = half * load(_NODE_WEIGHT, at) * load(table, p * _WIDTH + VALUES + at)
            shares, moments = shares + share, moments + share * x
            seconds, ranks = seconds + share * x * x, ranks + share * x * (mass + half * running)
        mass, first = mass + _total(shares, room), first + _total(moments, room)
    second = _total(seconds, room) + (low_mass * low * low + high_mass * high * high) * index / (index - 2.0)
    ranked = _total(ranks, room) + high_moment
    table[last, MASS_BELOW], table[last, MOMENT_BELOW] = mass, first
    mass += high_mass
    for p in range(last + 1):
        table[p, MASS_BELOW] /= mass
        table[p, MOMENT_BELOW] /= mass
        for at in (p * _WIDTH + VALUES, p * _WIDTH + VALUES + LANES):
            store(table, at, load(table, at) * (1.0 / mass))
    table[last, MASS] = mass
    table[last, FIRST_MOMENT] = (first + high_moment) / mass
    table[last, SECOND_MOMENT] = second / mass
    table[last, HALF_GINI] = 2.0 * (ranked + high_moment * (mass - 1.0)) / (mass * mass) - table[last, FIRST_MOMENT]
    table[last, TAIL_INDEX] = index


@kernel
def tabulate(shapes: Floats, region_weights: Floats) -> Floats:
    tallest, index = 0, _THINNEST_TAIL
    for k in range(shapes.shape[1]):
        if shapes[LOG_HEIGHT, k] > shapes[LOG_HEIGHT, tallest]:
            tallest = k
        if shapes[POWER, k] > 0.0:
            index = min(index, 2.0 * shapes[POWER, k] - 1.0)
    centre = shapes[MODE, tallest]
    edges = panel_edges(shapes, region_weights, centre)
    last = edges.size - 1
    points = np.empty(last * NODES)
    for p in range(last):
        for i in range(NODES):
            points[p * NODES + i] = edges[p] + 0.5 * (edges[p + 1] - edges[p]) * (1.0 + _NODE[i])
    values = pdf_at(shapes, region_weights, points)
    table = np.zeros((last + 1, _WIDTH))
    for p in range(last + 1):
        table[p, POSITION] = edges[p] - centre
    for p in range(last):
        for i in range(NODES):
            table[p, VALUES + i] = values[p * NODES + i]
    # A power law through the outermost node at each end gives the mass beyond the edge.
    low, high = centre - points[0], points[-1] - centre
    low_mass = values[0] * low / index * (low / -table[0, POSITION]) ** index
    high_mass = values[-1] * high / index * (high / table[last, POSITION]) ** index
    _accumulate(table, low_mass, high_mass, index)
    table[last, CENTRE] = centre
    return table


@inlined
def _panel_of(table: Floats, column: int, value: float) -> int:
    """The last row whose entry in a rising column is at most `value`; -1 if there is none."""
    low, high = -1, table.shape[0]
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, column] <= value:
            low = middle
        else:
            high = middle
    return low


@inlined
def _fill_series(table: Floats, p: int, series: Floats, lane: int) -> None:
    """Chebyshev series on [-1, 1] for the mass and the first moment from the start of panel p.

    They go into one lane of `series` (3, _TERMS, LANES), whose last third is scratch.
    """
    half, scratch = 0.5 * (table[p + 1, POSITION] - table[p, POSITION]), 2 * _TERMS * LANES
    for at in (0, LANES, NODES):
        plain, tilted = spread(0.0), spread(0.0)
        for i in range(NODES):
            term = load(_TO_SERIES, i * _TERMS + at) * table[p, VALUES + i]
            plain, tilted = plain + term, tilted + term * _NODE[i]
        store(series, scratch, half * plain)
        store(series, scratch + LANES, half * ((table[p, POSITION] + half) * plain + half * tilted))
        for n in range(1 if at == NODES else LANES):
            series[0, at + n, lane], series[1, at + n, lane] = series[2, 0, n], series[2, 1, n]


@inlined
def _series_at(series: Floats, row: int, t: Any) -> tuple[Any, Any]:
    """Each lane's Chebyshev series and its slope, by Clenshaw's recurrence."""
    b1, b2, d1, d2 = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    twice, first = t + t, row * _TERMS * LANES
    for n in range(NODES, 0, -1):
        d1, d2 = twice * d1 + (b1 + b1 - d2), d1
        b1, b2 = twice * b1 + (load(series, first + n * LANES) - b2), b1
    return load(series, first) + t * b1 - b2, b1 + t * d1 - d2


@inlined
def _far_tail(table: Floats, is_low: bool) -> tuple[float, float]:
    """The edge at one end of the table, and the mass beyond it."""
    if is_low:
        return table[0, POSITION], table[0, MASS_BELOW]
    return table[-1, POSITION], max(1.0 - table[-1, MASS_BELOW], 0.0)


@inlined
def _far_moment(table: Floats, is_low: bool, x: float, beyond: float) -> float:
    """The first moment below a point x outside the table, given the mass beyond x."""
    moment: float = beyond * x * table[-1, TAIL_INDEX] / (table[-1, TAIL_INDEX] - 1.0) if beyond > 0.0 else 0.0
    return moment if is_low else table[-1, FIRST_MOMENT] - moment


@kernel
def cdf_and_crps(table: Floats, y: float) -> tuple[float, float]:
    """F(y), and CRPS(y) = E|X - y| - E|X - X'| / 2."""
    if math.isnan(y):
        return y, y
    x = y - table[-1, CENTRE]
    p = _panel_of(table, POSITION, x)
    if p < 0 or p == table.shape[0] - 1:
        edge, beyond = _far_tail(table, p < 0)
        beyond *= (edge / x) ** table[-1, TAIL_INDEX]
        mass, moment = beyond if p < 0 else 1.0 - beyond, _far_moment(table, p < 0, x, beyond)
    else:
        series, sums = np.zeros((3, _TERMS, LANES)), np.empty((2, LANES))
        _fill_series(table, p, series, 0)
        t = spread(2.0 * (x - table[p, POSITION]) / (table[p + 1, POSITION] - table[p, POSITION]) - 1.0)
        for row in range(2):
            store(sums, row * LANES, _series_at(series, row, t)[0])
        mass = min(table[p, MASS_BELOW] + max(sums[0, 0], 0.0), table[p + 1, MASS_BELOW], 1.0)
        moment = table[p, MOMENT_BELOW] + sums[1, 0]
    return mass, x * (2.0 * mass - 1.0) - 2.0 * moment + table[-1, FIRST_MOMENT] - table[-1, HALF_GINI]


@inlined
def _solve(series: Floats, wanted: Any, whole: Any) -> Any:
    """The t in [-1, 1] where each lane's mass series reaches `wanted` of `whole`: Newton's method, kept in a bracket.

    A lane stops when it has converged, so its result does not depend on the others. One whose `whole` is 0 is idle.
    """
    low, high, t = spread(-1.0), spread(1.0), 2.0 * wanted / whole - 1.0
    busy = where_less(0.0, whole, 1.0, 0.0)
    for _ in range(60):
        value, slope = _series_at(series, 0, t)
        low, high = where_less(value, wanted, t, low), where_less(value, wanted, high, t)
        step, middle = (wanted - value) / slope, 0.5 * (low + high)
        bracketed = where_less(low, t + step, where_less(t + step, high, t + step, middle), middle)
        t = where_less(0.0, busy, where_less(step * step, 1e-16, t + step, bracketed), t)
        busy = where_less(step * step, 1e-16, 0.0, busy)  # the error after such a step is its square
        if all_less(busy, 0.5):
            break
    return t


@kernel
def quantiles_and_tail_means(table: Floats, levels: Floats) -> Floats:
    """(2, levels): the quantile at each level in (0, 1), and the mean of the outcomes below it."""
    result, series = np.empty((2, levels.size)), np.zeros((3, _TERMS, LANES))
    work, panels = np.zeros((4, LANES)), np.empty(LANES, np.int64)  # the mass wanted, the panel's, t and the moment
    for first in range(0, levels.size, LANES):
        for lane in range(LANES):
            p = panels[lane] = _panel_of(table, MASS_BELOW, levels[first + lane]) if first + lane < levels.size else -1
            work[1, lane] = 0.0
            if 0 <= p < table.shape[0] - 1:
                _fill_series(table, p, series, lane)
                work[0, lane] = levels[first + lane] - table[p, MASS_BELOW]
                work[1, lane] = table[p + 1, MASS_BELOW] - table[p, MASS_BELOW]
        t = _solve(series, load(work, 0), load(work, LANES))
        store(work, 2 * LANES, t)
        store(work, 3 * LANES, _series_at(series, 1, t)[0])
        for lane in range(min(LANES, levels.size - first)):
            p, level = panels[lane], levels[first + lane]
            if p < 0 or p == table.shape[0] - 1:
                edge, beyond_edge = _far_tail(table, p < 0)
                beyond = level if p < 0 else 1.0 - level
                x = edge * (beyond_edge / beyond) ** (1.0 / table[-1, TAIL_INDEX])
                moment = _far_moment(table, p < 0, x, beyond)
            else:
                x = table[p, POSITION] + 0.5 * (work[2, lane] + 1.0) * (table[p + 1, POSITION] - table[p, POSITION])
                moment = table[p, MOMENT_BELOW] + work[3, lane]
            result[0, first + lane] = table[-1, CENTRE] + x
            result[1, first + lane] = table[-1, CENTRE] + min(moment / level, x)
    return result
