"""Builds the region weights that make a mixture's weights differ along the line.

`kernels.cpu.pdf` gives their layout.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.kernels.cpu.pdf import EDGE, EDGE_WIDTH, FIRST_STEP

NO_REGIONS: Floats = np.empty((0, 0))


def _assemble(edges: Floats, widths: Floats | float, steps: Floats) -> Floats:
    region_weights = np.zeros((FIRST_STEP + len(steps), 1 + len(edges)))
    region_weights[EDGE, 1:], region_weights[EDGE_WIDTH, 1:], region_weights[FIRST_STEP:] = edges, widths, steps
    return region_weights


def weights_by_region(inner: Floats, weights: Floats, edges: Floats, smoothing: float) -> Floats:
    """Region weights that multiply component k by weights[k, s] on region s, on top of its own `inner` ones.

    A product of logistic steps is no sum of them, so where there are inner ones every step becomes sharp.
    """
    if inner.size:
        smoothing = 0.0
        joint = np.union1d(edges, inner[EDGE, 1:])
        starts = np.concatenate(([-np.inf], joint))
        passed = (np.append(-np.inf, inner[EDGE, 1:])[:, None] <= starts).astype(float)
        weights = weights[:, np.searchsorted(edges, starts, side="right")] * (inner[FIRST_STEP:] @ passed)
        edges = joint
    steps = weights.copy()
    steps[:, 1:] -= weights[:, :-1]
    return _assemble(edges, smoothing, steps)


def join_regions(each: Sequence[Floats], counts: Sequence[int]) -> Floats:
    """The region weights of several mixtures whose components are laid side by side."""
    edges, widths = np.concatenate(
        [region_weights[:FIRST_STEP, 1:] for region_weights in each if region_weights.size], axis=1
    )
    steps = np.zeros((sum(counts), 1 + len(edges)))
    row, column = 0, 1
    for region_weights, count in zip(each, counts, strict=True):
        steps[row : row + count, 0] = region_weights[FIRST_STEP:, 0] if region_weights.size else 1.0
        if region_weights.size:
            own_edges = region_weights.shape[1] - 1
            steps[row : row + count, column : column + own_edges] = region_weights[FIRST_STEP:, 1:]
            column += own_edges
        row += count
    return _assemble(edges, widths, steps)


def regions_to_dict(region_weights: Floats) -> dict[str, Any]:
    return {
        "edges": region_weights[EDGE, 1:].tolist(),
        "widths": region_weights[EDGE_WIDTH, 1:].tolist(),
        "steps": region_weights[FIRST_STEP:].tolist(),
    }


def regions_from_dict(fields: Mapping[str, Any], count: int) -> Floats:
    try:
        region_weights = _assemble(*(np.asarray(fields[name], float) for name in ("edges", "widths", "steps")))
    except (KeyError, TypeError, ValueError):
        region_weights = NO_REGIONS
    if (
        len(region_weights) != FIRST_STEP + count
        or not np.isfinite(region_weights).all()
        or (region_weights[EDGE_WIDTH] < 0.0).any()
    ):
        raise TickcastError(
            "A density's regions need finite edges, widths of at least 0, and steps for each component."
        )
    return region_weights
