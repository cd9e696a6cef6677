"""Densities beyond one step, from simulated paths of returns. They are made on the host."""

from collections.abc import Callable, Iterator

import numpy as np

from tickcast.engine.base.arrays import Bools, Floats, Ints
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu.paths import LAST_SD, SUM
from tickcast.engine.kernels.cpu.smoothing import MAX_SMOOTHED, smooth
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, WEIGHT

_AT_ONCE = 16  # targets, whose paths then stay in the cache


def densities_from_paths(
    fill: Callable[[Ints, Floats], None],
    paths: int,
    one_step: Densities,
    horizon: int,
    cumulative: bool,
    means: Floats | None = None,
) -> Densities:
    """`fill(rows, array)` writes those targets' paths (rows, 2, paths), as `kernels.cpu.paths` gives them.

    The first component of `one_step` lends its shape, and each step's mean unless the results' `means` (targets,) are
    given. One return's density is known given its sd, so only the sum needs smoothing.
    """
    first = one_step.on_host()[0][:, :, 0]
    if means is None:
        means = first[:, MEAN] * (horizon if cumulative else 1)

    def simulate(rows: Ints) -> Floats:
        fill(rows, found := np.empty((rows.size, 2, paths)))
        return found

    if cumulative:
        return densities_from_draws(lambda rows: means[rows, None] + simulate(rows)[:, SUM], one_step.present)
    densities: list[Density | None] = [None] * len(one_step)
    for rows in _pieces(one_step.present):
        for row, sds in zip(rows.tolist(), simulate(rows)[:, LAST_SD], strict=True):
            components = np.repeat(first[row, :, None], paths, axis=1)
            components[WEIGHT], components[MEAN], components[SD] = 1.0 / paths, means[row], sds
            densities[row] = Density(components).reduced()
    return Densities.of(densities)


def densities_from_draws(draw: Callable[[Ints], Floats], present: Bools) -> Densities:
    """Kernel estimates for the `present` targets. `draw(rows)` gives a new array (rows, draws) for some of them."""
    made = Densities(np.empty((present.size, COMPONENT_ROWS, MAX_SMOOTHED)), np.zeros(present.size, np.int64))
    for rows in _pieces(present):
        draws, piece = draw(rows), Densities.empty(rows.size, MAX_SMOOTHED)
        draws.sort(axis=1)
        smooth(draws, piece.components, piece.counts)
        made.components[rows], made.counts[rows] = piece.components, piece.counts
    return made


def _pieces(present: Bools) -> Iterator[Ints]:
    rows = np.flatnonzero(present)
    return (rows[start : start + _AT_ONCE] for start in range(0, rows.size, _AT_ONCE))
