"""Densities beyond one step, from simulated paths of returns."""

from typing import Annotated

import numpy as np
from pydantic import Field

from tickcast.engine.arrays import Floats
from tickcast.engine.config import LONGEST_HORIZON
from tickcast.engine.context import Context
from tickcast.engine.density import Density
from tickcast.engine.errors import TickcastError
from tickcast.engine.fitting import MOST_DRAWS, density_from_draws
from tickcast.engine.kernels.cpu.paths import LAST_SD, SUM
from tickcast.engine.parts import MEAN, SD, WEIGHT

Paths = Annotated[int, Field(ge=LONGEST_HORIZON, le=MOST_DRAWS)]
DEFAULT_PATHS = 10_000


def require_future_horizons(context: Context) -> None:
    if context.config.horizons[0] < 1:
        raise TickcastError("this model forecasts only the future: use horizons of 1 or more.")


def require_room(minimum: int, window: int) -> None:
    if minimum > window:
        raise TickcastError(f"minimum ({minimum}) is more than window ({window}) holds: lower it")


def density_from_paths(paths: Floats, one_step: Density, horizon: int, cumulative: bool) -> Density:
    """From `paths` (2, n), as `kernels.cpu.paths` gives them. The first part of `one_step` lends its mean and shape.

    One return's density is known given its sd, so only the sum needs smoothing.
    """
    if cumulative:
        return density_from_draws(horizon * one_step.parts[MEAN, 0] + paths[SUM])
    parts = np.repeat(one_step.parts[:, :1], paths.shape[1], axis=1)
    parts[WEIGHT], parts[SD] = 1.0 / paths.shape[1], paths[LAST_SD]
    return Density(parts).reduced()
