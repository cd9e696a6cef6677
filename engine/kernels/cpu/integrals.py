"""Everything that needs a density's integral: the CDF, quantiles, expected shortfall and CRPS.

The density is evaluated once, at Gauss-Legendre nodes on each panel, and the polynomial through those values is
integrated exactly. That needs no special function, and serves skewed and regional mixtures alike. Beyond the last panel
the density is a power law.

A `table` (panels + 1, 3 + NODES) has a row for each edge: its position, the mass and the first moment below it, and
the density at the nodes of the panel it starts. The last row starts no panel and holds the totals there. Positions and
moments are measured from CENTRE, and masses are divided by MASS.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.panels import panel_edges
from tickcast.engine.kernels.cpu.pdf import LOG_HEIGHT, MODE, POWER, pdf_at
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel

NODES = 16
POSITION, MASS_BELOW, MOMENT_BELOW, VALUES = range(4)
CENTRE, MASS, FIRST_MOMENT, SECOND_MOMENT, HALF_GINI, TAIL_INDEX = range(VALUES, VALUES + 6)

_NODE, _NODE_WEIGHT = legendre.leggauss(NODES)
# From values at the nodes to the Chebyshev series (NODES + 1,) of their integral from -1, and to its node values.
_TO_SERIES = np.ascontiguousarray(chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_NODE, NODES - 1)), lbnd=-1))
_TO_RUNNING = chebyshev.chebvander(_NODE, NODES) @ _TO_SERIES
_THINNEST_TAIL = 1000.0


@summing_kernel
def _accumulate(table: Floats, low_mass: float, high_mass: float, index: float) -> None:
    """Fills the running integrals and the totals, given the mass in the two power-law tails."""
    last = table.shape[0] - 1
    low, high = table[0, POSITION], table[last, POSITION]
    low_moment, high_moment = low_mass * low * index / (index - 1.0), high_mass * high * index / (index - 1.0)
    mass, first = low_mass, low_moment
    second = (low_mass * low * low + high_mass * high * high) * index / (index - 2.0)
    ranked = high_moment  # the integral of x F(x) f(x)
    for p in range(last):
        table[p, MASS_BELOW], table[p, MOMENT_BELOW] = mass, first
        half = 0.5 * (table[p + 1, POSITION] - table[p, POSITION])
        for i in range(NODES):
            x = table[p, POSITION] + half * (1.0 + _NODE[i])
            share = half * _NODE_WEIGHT[i] * table[p, VALUES + i]
            running = 0.0
            for j in range(NODES):
                running += _TO_RUNNING[i, j] * table[p, VALUES + j]
            mass += share
            first += share * x
            second += share * x * x
            ranked += share * x * (table[p, MASS_BELOW] + half * running)
    table[last, MASS_BELOW], table[last, MOMENT_BELOW] = mass, first
    mass += high_mass
    for p in range(last + 1):
        for column in range(MASS_BELOW, VALUES + NODES):
            table[p, column] /= mass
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
    table = np.zeros((last + 1, VALUES + NODES))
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


@summing_kernel
def _fill_series(table: Floats, p: int, series: Floats) -> None:
    """Chebyshev series (2, NODES + 1) on [-1, 1] for the mass and the first moment from the start of panel p."""
    half = 0.5 * (table[p + 1, POSITION] - table[p, POSITION])
    for n in range(NODES + 1):
        plain, tilted = 0.0, 0.0
        for i in range(NODES):
            term = _TO_SERIES[n, i] * table[p, VALUES + i]
            plain += term
            tilted += term * _NODE[i]
        series[0, n] = half * plain
        series[1, n] = half * ((table[p, POSITION] + half) * plain + half * tilted)


@inlined
def _series_at(series: Floats, row: int, t: float) -> tuple[float, float]:
    """A Chebyshev series and its slope, by Clenshaw's recurrence."""
    b1, b2, d1, d2 = 0.0, 0.0, 0.0, 0.0
    for n in range(NODES, 0, -1):
        d1, d2 = 2.0 * (b1 + t * d1) - d2, d1
        b1, b2 = series[row, n] + 2.0 * t * b1 - b2, b1
    return series[row, 0] + t * b1 - b2, b1 + t * d1 - d2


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
        series = np.empty((2, NODES + 1))
        _fill_series(table, p, series)
        t = 2.0 * (x - table[p, POSITION]) / (table[p + 1, POSITION] - table[p, POSITION]) - 1.0
        mass = min(table[p, MASS_BELOW] + max(_series_at(series, 0, t)[0], 0.0), table[p + 1, MASS_BELOW], 1.0)
        moment = table[p, MOMENT_BELOW] + _series_at(series, 1, t)[0]
    return mass, x * (2.0 * mass - 1.0) - 2.0 * moment + table[-1, FIRST_MOMENT] - table[-1, HALF_GINI]


@inlined
def _solve(series: Floats, wanted: float, whole: float) -> float:
    """The t in [-1, 1] where the mass series reaches `wanted` of `whole`: Newton's method, kept in a bracket."""
    low, high, t = -1.0, 1.0, 2.0 * wanted / whole - 1.0
    for _ in range(60):
        value, slope = _series_at(series, 0, t)
        if value < wanted:
            low = t
        else:
            high = t
        step = (wanted - value) / slope
        if abs(step) < 1e-8:  # the error after this step is its square
            return t + step
        t = t + step if low < t + step < high else 0.5 * (low + high)
    return t


@kernel
def quantiles_and_tail_means(table: Floats, levels: Floats) -> Floats:
    """(2, levels): the quantile at each level in (0, 1), and the mean of the outcomes below it."""
    result = np.empty((2, levels.size))
    series = np.empty((2, NODES + 1))
    for i in range(levels.size):
        level = levels[i]
        p = _panel_of(table, MASS_BELOW, level)
        if p < 0 or p == table.shape[0] - 1:
            edge, beyond_edge = _far_tail(table, p < 0)
            beyond = level if p < 0 else 1.0 - level
            x = edge * (beyond_edge / beyond) ** (1.0 / table[-1, TAIL_INDEX])
            moment = _far_moment(table, p < 0, x, beyond)
        else:
            _fill_series(table, p, series)
            t = _solve(series, level - table[p, MASS_BELOW], table[p + 1, MASS_BELOW] - table[p, MASS_BELOW])
            x = table[p, POSITION] + 0.5 * (t + 1.0) * (table[p + 1, POSITION] - table[p, POSITION])
            moment = table[p, MOMENT_BELOW] + _series_at(series, 1, t)[0]
        result[0, i] = table[-1, CENTRE] + x
        result[1, i] = table[-1, CENTRE] + min(moment / level, x)
    return result
