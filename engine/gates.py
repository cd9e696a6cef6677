"""Builds the gates that make a mixture's weights differ by region. `kernels.cpu.pdf` gives their layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tickcast.engine.arrays import Floats
from tickcast.engine.errors import TickcastError
from tickcast.engine.kernels.cpu.pdf import EDGE, EDGE_WIDTH, FIRST_GATE

NO_GATES: Floats = np.empty((0, 0))


def _assemble(edges: Floats, widths: Floats | float, steps: Floats) -> Floats:
    gates = np.zeros((FIRST_GATE + len(steps), 1 + len(edges)))
    gates[EDGE, 1:], gates[EDGE_WIDTH, 1:], gates[FIRST_GATE:] = edges, widths, steps
    return gates


def region_gates(inner: Floats, weights: Floats, edges: Floats, smoothing: float) -> Floats:
    """Gates that multiply part k by weights[k, s] on region s, on top of the parts' own `inner` gates.

    A product of logistic steps is no sum of them, so where there are inner gates every step becomes sharp.
    """
    if inner.size:
        smoothing = 0.0
        joint = np.union1d(edges, inner[EDGE, 1:])
        starts = np.concatenate(([-np.inf], joint))
        passed = (np.append(-np.inf, inner[EDGE, 1:])[:, None] <= starts).astype(float)
        weights = weights[:, np.searchsorted(edges, starts, side="right")] * (inner[FIRST_GATE:] @ passed)
        edges = joint
    steps = weights.copy()
    steps[:, 1:] -= weights[:, :-1]
    return _assemble(edges, smoothing, steps)


def join_gates(each: Sequence[Floats], part_counts: Sequence[int]) -> Floats:
    """The gates of several mixtures whose parts are laid side by side."""
    edges, widths = np.concatenate([gates[:FIRST_GATE, 1:] for gates in each if gates.size], axis=1)
    steps = np.zeros((sum(part_counts), 1 + len(edges)))
    row, column = 0, 1
    for gates, count in zip(each, part_counts, strict=True):
        steps[row : row + count, 0] = gates[FIRST_GATE:, 0] if gates.size else 1.0
        if gates.size:
            own_edges = gates.shape[1] - 1
            steps[row : row + count, column : column + own_edges] = gates[FIRST_GATE:, 1:]
            column += own_edges
        row += count
    return _assemble(edges, widths, steps)


def gates_to_dict(gates: Floats) -> dict[str, Any]:
    return {
        "edges": gates[EDGE, 1:].tolist(),
        "widths": gates[EDGE_WIDTH, 1:].tolist(),
        "steps": gates[FIRST_GATE:].tolist(),
    }


def gates_from_dict(fields: Mapping[str, Any], part_count: int) -> Floats:
    try:
        gates = _assemble(*(np.asarray(fields[name], float) for name in ("edges", "widths", "steps")))
    except (KeyError, TypeError, ValueError):
        gates = NO_GATES
    if len(gates) != FIRST_GATE + part_count or not np.isfinite(gates).all() or (gates[EDGE_WIDTH] < 0.0).any():
        raise TickcastError("A density's regions need finite edges, widths of at least 0, and steps for each part.")
    return gates
