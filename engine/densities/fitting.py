"""Densities from what other models give: parameters, quantiles or draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu.smoothing import MAX_SMOOTHED, smooth
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

MIN_DRAWS = 10
MAX_DRAWS = 100_000
MAX_QUANTILES = 199
MAX_GIVEN_COMPONENTS = 1024
_MAX_STEPS = 4096
_BASE_DOFS = (8.0, math.inf, 15.0, 5.0, 3.0)  # the first wins a tie, as when the quantiles are too few to tell


def forecast_from_spec(spec: Mapping[str, Any]) -> Density | float:
    """`point` alone is a point forecast. Anything else is a density."""
    if {key for key, value in spec.items() if value is not None} != {"point"}:
        return density_from_spec(spec)
    if type(spec["point"]) not in (int, float):
        raise TickcastError("A point forecast must be one number.")
    return float(_numbers(spec["point"], "point")[0])


def density_from_spec(spec: Mapping[str, Any]) -> Density:
    """From one of: `mean` and `sd`, with optional `dof`, `skew` and `weight`, each a number or a list; `levels` and
    `quantiles`; `draws`; or what `Density.to_dict` gives.
    """
    keys = {key for key, value in spec.items() if value is not None}
    if keys == {"draws"}:
        return density_from_draws(spec["draws"])
    if keys == {"levels", "quantiles"}:
        return density_from_quantiles(spec["levels"], spec["quantiles"])
    if "mean" in keys and _numbers(spec["mean"], "means").size > MAX_GIVEN_COMPONENTS:
        raise TickcastError(f"A density may have at most {MAX_GIVEN_COMPONENTS:,} components.")
    if "tail" in keys:
        if isinstance(regions := spec.get("regions"), Mapping):
            edges = _numbers(regions.get("edges", ()), "edges").size
            if edges > MAX_QUANTILES or edges * np.size(spec.get("mean", 0)) > _MAX_STEPS:
                raise TickcastError(f"A density may have {MAX_QUANTILES} edges, and {_MAX_STEPS:,} steps in all.")
        return Density.from_dict(spec)
    if {"mean", "sd"} <= keys <= {"mean", "sd", "dof", "skew", "weight"}:
        given = {"weight": 1.0, "dof": math.inf, "skew": 0.0} | {key: _numbers(spec[key], key) for key in keys}
        return Density.mixture(*(given[key] for key in ("weight", "mean", "sd", "dof", "skew")))
    raise TickcastError(
        "A density is given by mean and sd (with optional dof, skew and weight), by levels and quantiles, or by draws; "
        f"not by {', '.join(sorted(map(str, keys))[:10]) or 'nothing'}. A point forecast is given by point alone."
    )


def density_from_draws(draws: ArrayLike) -> Density:
    """A kernel estimate as a mixture of 10 to 30 components, with the draws' own mean and variance."""
    values = np.sort(_numbers(draws, "draws"))
    count = values.size
    if not MIN_DRAWS <= count <= MAX_DRAWS:
        raise TickcastError(f"A density needs from {MIN_DRAWS} to {MAX_DRAWS:,} draws, not {count:,}.")
    if not -1e100 < values[0] < values[-1] - 1e-100 < 1e100:
        raise TickcastError("A density's draws must be finite, and not all the same.")
    mixture = np.empty((1, COMPONENT_ROWS, MAX_SMOOTHED))
    smooth(values[None], mixture, size := np.empty(1, np.int64))
    return Density(mixture[0, :, : size[0]].copy())


def density_from_quantiles(levels: ArrayLike, quantiles: ArrayLike) -> Density:
    """The nearest Student-t, reweighted between each pair of quantiles so that it has them all exactly."""
    levels, quantiles = _numbers(levels, "levels"), _numbers(quantiles, "quantiles")
    if levels.size != quantiles.size or not 2 <= levels.size <= MAX_QUANTILES:
        raise TickcastError(f"A density needs from 2 to {MAX_QUANTILES} quantiles, with a level for each.")
    order = levels.argsort()
    levels, quantiles = levels[order], quantiles[order]
    masses = np.diff(levels, prepend=0.0, append=1.0)
    if not ((masses > 0.0).all() and (np.diff(quantiles) > 0.0).all() and (abs(quantiles) < 1e100).all()):
        raise TickcastError("A density's levels must differ and lie in (0, 1), and its quantiles must rise with them.")
    fits = [_fit_t(dof, levels, quantiles) for dof in _BASE_DOFS]
    base = min(fits, key=lambda fit: round(fit[0], 9))[1]
    base_masses = np.maximum(np.diff(base.cdf(quantiles), prepend=0.0, append=1.0), 1e-12)
    return Density.by_region([base], (masses / base_masses)[None, :], quantiles)


def _fit_t(dof: float, levels: Floats, quantiles: Floats) -> tuple[float, Density]:
    """The least-squares fit of a Student-t's quantiles, after the share of variance that it leaves unexplained."""
    standard = Density.student_t(0.0, 1.0, dof).quantile(levels)
    (own, shared), (_, given) = np.cov(standard, quantiles).tolist()
    sd = shared / own
    return 1.0 - sd * shared / given, Density.student_t(float(quantiles.mean() - sd * standard.mean()), sd, dof)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty((0, 0))
    if numbers.ndim != 1:
        raise TickcastError(f"A density's {name} must be a number or a flat list of numbers.")
    return numbers
