"""Densities beyond one step, from simulated paths of returns."""

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.fitting import density_from_draws
from tickcast.engine.kernels.cpu.paths import LAST_SD, SUM
from tickcast.engine.kernels.layouts.components import MEAN, SD, WEIGHT


def density_from_paths(paths: Floats, one_step: Density, horizon: int, cumulative: bool) -> Density:
    """From `paths` (2, n), as `kernels.cpu.paths` gives them.

    The first component of `one_step` lends its mean and shape.

    One return's density is known given its sd, so only the sum needs smoothing.
    """
    if cumulative:
        return density_from_draws(horizon * one_step.components[MEAN, 0] + paths[SUM])
    components = np.repeat(one_step.components[:, :1], paths.shape[1], axis=1)
    components[WEIGHT], components[SD] = 1.0 / paths.shape[1], paths[LAST_SD]
    return Density(components).reduced()
