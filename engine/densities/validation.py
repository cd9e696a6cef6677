"""Checks the arguments from which a density is built, and names what is wrong with them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats, as_floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT

WEIGHT_TOLERANCE = 1e-9  # weights whose sum is this near to one are kept as they are, to the bit


def checked_levels(levels: Floats) -> Floats:
    if not ((levels > 0.0) & (levels < 1.0)).all():
        raise TickcastError("A level must lie strictly between 0 and 1, as 0.01 does for 1%.")
    return levels


def checked_components(rows: Sequence[ArrayLike]) -> Floats:
    """(5, components), from a number or a list for each row of `layouts.components`."""
    try:
        components = np.array(np.broadcast_arrays(*(np.atleast_1d(np.asarray(row, float)) for row in rows)), order="C")
    except (TypeError, ValueError):
        raise TickcastError("A density's parameters must be numbers, or lists of numbers of one length.") from None
    if components.ndim != 2:
        raise TickcastError("A density's parameters must be numbers or flat lists.")
    weights = components[WEIGHT]
    for holds, rule in (
        ((weights >= 0.0).all() and 0.0 < weights.sum() < math.inf, "weights must be at least 0, and not all 0"),
        ((abs(components[MEAN]) < 1e150).all(), "means must be finite"),
        (
            ((components[SD] > 1e-150) & (components[SD] < 1e150)).all(),
            "standard deviations must be positive and finite",
        ),
        (((components[TAIL] >= 0.0) & (components[TAIL] < 0.5)).all(), "degrees of freedom must be above 2"),
        ((abs(components[SKEW]) < 1.0).all(), "skews must lie between -1 and 1"),
    ):
        if not holds:
            raise TickcastError(f"A density's {rule}.")
    return components


def pool_weights(weights: Any, count: int) -> Floats:
    """(count,), adding up to one."""
    checked = as_floats(weights, "A pool's weights")
    if checked.shape != (count,):
        raise TickcastError(f"A pool of {count} densities needs a flat list of {count} weights, not {checked.shape}.")
    listed = checked.tolist()  # for the few inputs of a pool, quicker than numpy's reductions
    total = sum(listed)
    if not (0.0 < total < math.inf and min(listed) >= 0.0):
        raise TickcastError("A pool's weights must be finite and at least 0, and not all 0.")
    return checked if abs(total - 1.0) <= WEIGHT_TOLERANCE else checked / total


def checked_regions(weights: Any, edges: Any, smoothing: Any, count: int) -> tuple[Floats, Floats]:
    """The weights (count, regions) and the edges (regions - 1,) of a generalised pool."""
    weights, edges = as_floats(weights, "A pool's weights"), as_floats(edges, "A pool's edges")
    listed = edges.tolist()
    if edges.ndim != 1 or not all(map(math.isfinite, listed)) or listed != sorted(listed):
        raise TickcastError("A pool's edges must be a flat list of finite numbers that rise.")
    if weights.shape != (count, edges.size + 1):
        raise TickcastError(
            f"A pool needs a weight for each density and region, {(count, edges.size + 1)}, not {weights.shape}."
        )
    if not (0.0 < weights.sum() < math.inf and weights.min() >= 0.0):
        raise TickcastError("A pool's weights must be finite and at least 0, and not all 0.")
    if not (isinstance(smoothing, int | float | np.number) and 0.0 <= smoothing < math.inf):
        raise TickcastError(f"A pool's smoothing must be a finite number of at least 0, not {smoothing!r}.")
    return weights, edges
