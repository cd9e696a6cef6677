"""Cuts the line into panels, on each of which a mixture's density is close to a polynomial.

A panel is narrow near a component's peak and widens in proportion to its distance from the nearest one, so that sixteen
panels or so reach thousands of standard deviations out.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.pdf import CORE, EDGE, EDGE_WIDTH, LEFT, MODE, POWER, RIGHT
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel

_NORMAL_REACH = 8.0  # in units of u, where a Normal component has fallen by e^-64
_T_REACH = 1000.0  # beyond it a Student-t component is a power law to six digits
_MAX_KINKS = 32  # with more skewed components than this, each kink is too slight to need an edge


@inlined
def _widest_step(ahead: float, core: float) -> float:
    """How wide a panel may be, given a peak that lies `ahead` of its start (behind, if negative)."""
    if ahead < -11.0 * core:
        return -3.0 * ahead
    return max(1.5 * core, 0.5 * ahead, -ahead)


@kernel
def _next_edge(shapes: Floats, region_weights: Floats, x: float, direction: float, stop_at_kinks: bool) -> float:
    step = math.inf
    slack = 1e-14 * abs(x)
    for k in range(shapes.shape[1]):
        ahead = direction * (shapes[MODE, k] - x)
        step = min(step, _widest_step(ahead, shapes[CORE, k]))
        if stop_at_kinks and ahead > slack and shapes[LEFT, k] != shapes[RIGHT, k]:
            step = min(step, ahead)
    for j in range(1, region_weights.shape[1]):
        ahead = direction * (region_weights[EDGE, j] - x)
        if region_weights[EDGE_WIDTH, j] > 0.0:
            step = min(step, _widest_step(ahead, 1.5 * region_weights[EDGE_WIDTH, j]))
        elif ahead > slack:
            step = min(step, ahead)
    return x + direction * max(step, slack)


@kernel
def panel_edges(shapes: Floats, region_weights: Floats, centre: float) -> Floats:
    """Rising edges (panels + 1,) that cover all but the far tails. One of them is `centre`."""
    low, high, kinks = centre, centre, 0
    for k in range(shapes.shape[1]):
        reach = _NORMAL_REACH if shapes[POWER, k] == 0.0 else _T_REACH
        low = min(low, shapes[MODE, k] - reach / shapes[LEFT, k])
        high = max(high, shapes[MODE, k] + reach / shapes[RIGHT, k])
        kinks += shapes[LEFT, k] != shapes[RIGHT, k]
    below, above = [centre], [centre]
    while below[-1] > low:
        below.append(_next_edge(shapes, region_weights, below[-1], -1.0, kinks <= _MAX_KINKS))
    while above[-1] < high:
        above.append(_next_edge(shapes, region_weights, above[-1], 1.0, kinks <= _MAX_KINKS))
    edges = np.empty(len(below) + len(above) - 1)
    for i in range(len(below)):
        edges[len(below) - 1 - i] = below[i]
    for i in range(len(above)):
        edges[len(below) - 1 + i] = above[i]
    return edges
