"""The one type of predictive density."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.regions import (
    NO_REGIONS,
    join_regions,
    regions_from_dict,
    regions_to_dict,
    weights_by_region,
)
from tickcast.engine.kernels.cpu import integrals, mixture, pdf
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT

Points = Sequence[float] | Floats
_ROW_NAMES = ("weight", "mean", "sd", "tail", "skew")


class Density:
    """An immutable mixture of Normal, Student-t and skewed-t components, whose weights may differ by region.

    Build one with `normal`, `student_t`, `mixture`, `pool` or `from_dict`. The constructor is for model code: it
    trusts that `parts` (5, k) follows `layouts.components`, with weights that add up to one, and takes region weights
    as `gates`.
    """

    __slots__ = ("_shapes", "_table", "components", "region_weights")

    def __init__(self, parts: Floats, gates: Floats = NO_REGIONS) -> None:
        self.components = parts
        self.region_weights = gates
        self._shapes: Floats | None = None
        self._table: Floats | None = None

    @classmethod
    def normal(cls, mean: float, sd: float) -> "Density":
        return cls.student_t(mean, sd, math.inf)

    @classmethod
    def student_t(cls, mean: float, sd: float, dof: float, skew: float = 0.0) -> "Density":
        """`sd` is the standard deviation, not the scale; `skew` is Hansen's lambda."""
        if math.isfinite(mean) and 0.0 < sd < math.inf and dof > 2.0 and abs(skew) < 1.0:
            return cls(np.array((1.0, mean, sd, 1.0 / dof, skew)).reshape(COMPONENT_ROWS, 1))
        return cls.mixture(1.0, mean, sd, dof, skew)  # raises, with the cause

    @classmethod
    def mixture(
        cls, weights: ArrayLike, means: ArrayLike, sds: ArrayLike, dofs: ArrayLike = math.inf, skews: ArrayLike = 0.0
    ) -> "Density":
        """Each argument is a number or has one entry for each component. The weights are normalised."""
        with np.errstate(divide="ignore"):
            components = _checked_components((weights, means, sds, 1.0 / np.asarray(dofs, float), skews))
        components[WEIGHT] /= components[WEIGHT].sum()
        return cls(components)

    @classmethod
    def pool(cls, densities: Sequence["Density"], weights: Points) -> "Density":
        """The linear pool: the sum of weight times density. `weights` add up to one."""
        components = np.concatenate([density.components for density in densities], axis=1)
        counts = [density.components.shape[1] for density in densities]
        if not any(density.region_weights.size for density in densities):
            components[WEIGHT] *= np.asarray(weights).repeat(counts)
            return cls(components)
        components[WEIGHT] *= (np.asarray(weights) / [density._mass for density in densities]).repeat(counts)
        return cls(components, join_regions([density.region_weights for density in densities], counts))

    @classmethod
    def by_region(
        cls, densities: Sequence["Density"], weights: Floats, edges: Floats, smoothing: float = 0.0
    ) -> "Density":
        """The generalised pool: the sum of weights[i, s] times density i on region s, divided by its own mass.

        `edges` (regions - 1,) rises. With `smoothing`, in the outcome's units, each step is logistic.
        """
        plain = cls.pool(densities, np.full(len(densities), 1.0 / len(densities)))
        by_component = weights.repeat([density.components.shape[1] for density in densities], axis=0)
        return cls(plain.components, weights_by_region(plain.region_weights, by_component, edges, smoothing))

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Density":
        """Rebuilds, to the bit, the density that gave `to_dict`."""
        if missing := [name for name in _ROW_NAMES if name not in fields]:
            raise TickcastError(f"A density lacks {', '.join(missing)}.")
        components = _checked_components([fields[name] for name in _ROW_NAMES])
        if "regions" in fields:
            density = cls(components, regions_from_dict(fields["regions"], components.shape[1]))
            if not 1e-100 < density._mass < 1e100:
                raise TickcastError("A density's regions must leave it a positive, finite mass.")
            return density
        if abs(components[WEIGHT].sum() - 1.0) > 1e-9:
            components[WEIGHT] /= components[WEIGHT].sum()
        return cls(components)

    def to_dict(self) -> dict[str, Any]:
        """The parameters as lists of finite numbers, fit for JSON."""
        fields: dict[str, Any] = dict(zip(_ROW_NAMES, self.components.tolist(), strict=True))
        if self.region_weights.size:
            fields["regions"] = regions_to_dict(self.region_weights)
        return fields

    def reduced(self) -> "Density":
        """Nearly the same density, with near-identical components merged. One with regions is returned as it is."""
        if self.region_weights.size:
            return self
        return Density(mixture.reduce(self.components, None, mixture.workspace(self.components.shape[1]))[0])

    def rescaled(self, shift: float, scale: float) -> "Density":
        """The density of shift + scale X, for a positive scale."""
        components, region_weights = self.components.copy(), self.region_weights
        components[MEAN] = shift + scale * components[MEAN]
        components[SD] *= scale
        if region_weights.size:
            region_weights = region_weights.copy()
            region_weights[pdf.EDGE, 1:] = shift + scale * region_weights[pdf.EDGE, 1:]
            region_weights[pdf.EDGE_WIDTH] *= scale
        return Density(components, region_weights)

    @property
    def parts(self) -> Floats:
        """Another name for `components`."""
        return self.components

    @property
    def gates(self) -> Floats:
        """Another name for `region_weights`."""
        return self.region_weights

    @property
    def mean(self) -> float:
        return self.moments()[0]

    @property
    def sd(self) -> float:
        return self.moments()[1]

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        if not self.region_weights.size:
            return pdf.moments(self.components)
        centre, _, first, second = self._tabulated[-1, integrals.CENTRE : integrals.SECOND_MOMENT + 1].tolist()
        return centre + first, math.sqrt(second - first * first)

    @overload
    def pdf(self, y: float) -> float: ...
    @overload
    def pdf(self, y: Points) -> Floats: ...
    def pdf(self, y: Any) -> Any:
        return _on_array(lambda points: pdf.pdf_at(self._prepared, self.region_weights, points) / self._mass, y)

    @overload
    def logpdf(self, y: float) -> float: ...
    @overload
    def logpdf(self, y: Points) -> Floats: ...
    def logpdf(self, y: Any) -> Any:
        if isinstance(y, float):
            return pdf.log_pdf_at(self._prepared, self.region_weights, y) - math.log(self._mass)
        return _on_each(self.logpdf, y)

    @overload
    def cdf(self, y: float) -> float: ...
    @overload
    def cdf(self, y: Points) -> Floats: ...
    def cdf(self, y: Any) -> Any:
        return integrals.cdf_and_crps(self._tabulated, y)[0] if isinstance(y, float) else _on_each(self.cdf, y)

    @overload
    def crps(self, y: float) -> float: ...
    @overload
    def crps(self, y: Points) -> Floats: ...
    def crps(self, y: Any) -> Any:
        """The continuous ranked probability score of an outcome, in its units. Lower is better."""
        return integrals.cdf_and_crps(self._tabulated, y)[1] if isinstance(y, float) else _on_each(self.crps, y)

    @overload
    def quantile(self, level: float) -> float: ...
    @overload
    def quantile(self, level: Points) -> Floats: ...
    def quantile(self, level: Any) -> Any:
        return _on_array(lambda levels: self.quantiles_and_tail_means(_checked_levels(levels))[0], level)

    @overload
    def expected_shortfall(self, level: float) -> float: ...
    @overload
    def expected_shortfall(self, level: Points) -> Floats: ...
    def expected_shortfall(self, level: Any) -> Any:
        """Minus the mean of the outcomes below the quantile at `level`: positive for a loss."""
        return _on_array(lambda levels: -self.quantiles_and_tail_means(_checked_levels(levels))[1], level)

    def quantiles_and_tail_means(self, levels: Floats) -> Floats:
        """(2, levels): each quantile and the mean below it, in one pass. The levels are trusted to lie in (0, 1)."""
        return integrals.quantiles_and_tail_means(self._tabulated, levels)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        return self.quantile(np.random.default_rng(seed).uniform(2.0**-53, 1.0, size))

    def __repr__(self) -> str:
        return f"Density(mean={self.mean:.6g}, sd={self.sd:.6g}, components={self.components.shape[1]})"

    @property
    def _prepared(self) -> Floats:
        if self._shapes is None:
            self._shapes = pdf.shapes_of(self.components)
        return self._shapes

    @property
    def _tabulated(self) -> Floats:
        if self._table is None:
            self._table = integrals.tabulate(self._prepared, self.region_weights)
        return self._table

    @property
    def _mass(self) -> float:
        return float(self._tabulated[-1, integrals.MASS]) if self.region_weights.size else 1.0


def _on_array(function: Callable[[Floats], Floats], argument: ArrayLike) -> Any:
    """Applies a function of flat arrays to a number or to an array of any shape."""
    points = np.array(argument, float)
    values = function(points.ravel())
    return values.reshape(points.shape) if points.ndim else float(values[0])


def _on_each(function: Callable[[float], float], argument: ArrayLike) -> Any:
    return _on_array(lambda points: np.array([function(point) for point in points.tolist()]), argument)


def _checked_levels(levels: Floats) -> Floats:
    if not ((levels > 0.0) & (levels < 1.0)).all():
        raise TickcastError("A level must lie strictly between 0 and 1.")
    return levels


def _checked_components(rows: Sequence[ArrayLike]) -> Floats:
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
