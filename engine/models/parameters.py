"""A model's estimates at one tick, under the names that its literature gives them."""

from collections.abc import Mapping, Sequence

import numpy as np

from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.diagnostics import Diagnostics, at_horizon

# The diagnostics that are estimates, by their name up to any slash.
_ESTIMATES = frozenset(
    (
        *("weight", "region_weight", "threshold", "incompleteness"),
        *("coefficient", "inclusion", "best_model", "best_probability", "lags"),
        *("dof", "skew", "scale", "rmse", "level", "level_shock_sd", "time_of_day"),
    )
)


def parameters_of(model: BatchModel, made: Mapping[int, Predictions], passed_on: Sequence[str] = ()) -> Diagnostics:
    """What the model says of itself, and the estimates among its diagnostics, for the targets it has just forecast.

    `made` holds its predictions by horizon, and `passed_on` names the diagnostics that it only copies from its inputs.
    """
    own = model.parameters()
    names, columns = list(own.names), [own.on_host()] if own.names else []
    forecast = np.zeros(model.size, bool)
    for horizon, predictions in made.items():
        present, figures = predictions.densities.present, predictions.diagnostics
        forecast |= present
        kept = [
            place
            for place, name in enumerate(figures.names)
            if name.partition("/")[0] in _ESTIMATES and name not in passed_on and name not in own.names
        ]
        if kept:
            names += (at_horizon(figures.names[place], horizon, model.context.config.horizons) for place in kept)
            columns.append(np.where(present[:, None], figures.on_host()[:, kept], np.nan))
    values = np.hstack([np.empty((model.size, 0)), *columns])
    values[~forecast] = np.nan
    return Diagnostics(tuple(names), values)
