"""The one type of predictive density."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats, as_floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.regions import (
    NO_REGIONS,
    join_regions,
    regions_from_dict,
    regions_to_dict,
    weights_by_region,
)
from tickcast.engine.densities.validation import (
    WEIGHT_TOLERANCE,
    checked_components,
    checked_levels,
    checked_regions,
    pool_weights,
)
from tickcast.engine.kernels.cpu import integrals, mixture, pdf
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, WEIGHT

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Points = Sequence[float] | Floats
_ROW_NAMES = ("weight", "mean", "sd", "tail", "skew")


class Density:
    """An immutable mixture of Normal, Student-t and skewed-t components, whose weights may differ by region.

    Every forecast is one. Build your own with `normal`, `student_t`, `mixture`, `pool`, `by_region` or `from_dict`,
    which check their arguments. Methods that take a point or a level also take an array, and return one of its shape.
    Points, moments and quantiles are in the units of what is forecast: percent, under the transform `log_return`.

    Parameters
    ----------
    parts : ndarray (5, k)
        The components. The constructor is for model code: it trusts that the rows are weight, mean, sd, one over the
        degrees of freedom, and skew, and that the weights add up to one.
    gates : ndarray, optional
        The region weights of a generalised pool, as `by_region` makes them.

    References
    ----------
    Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic Review 35, 705-730.

    Examples
    --------
    >>> from tickcast import Density
    >>> density = Density.student_t(mean=0.0, sd=1.0, dof=5.0)
    >>> round(density.quantile(0.01), 3), round(density.expected_shortfall(0.01), 3)
    (-2.606, 3.449)
    >>> density.cdf([-1.0, 0.0, 1.0]).round(3)
    array([0.127, 0.5  , 0.873])
    """

    __slots__ = ("_shapes", "_table", "components", "region_weights")

    def __init__(self, parts: Floats, gates: Floats = NO_REGIONS) -> None:
        if not isinstance(parts, np.ndarray):
            raise TickcastError("Build a density with Density.normal, student_t, mixture, pool or from_dict.")
        self.components = parts
        self.region_weights = gates
        self._shapes: Floats | None = None
        self._table: Floats | None = None

    @classmethod
    def normal(cls, mean: float, sd: float) -> "Density":
        """The Normal density.

        Parameters
        ----------
        mean, sd : float
            The mean, and the standard deviation, which is positive.
        """
        return cls.student_t(mean, sd, math.inf)

    @classmethod
    def student_t(cls, mean: float, sd: float, dof: float, skew: float = 0.0) -> "Density":
        """A Student-t density, or Hansen's skewed t.

        Parameters
        ----------
        mean, sd : float
            The mean and the standard deviation. SciPy's `scale` is sd sqrt((dof - 2) / dof).
        dof : float
            The degrees of freedom, above 2. `math.inf` gives the Normal.
        skew : float, default 0
            Hansen's lambda, between -1 and 1. Below 0, the left tail is the longer.
        """
        try:
            if math.isfinite(mean) and 0.0 < sd < math.inf and dof > 2.0 and abs(skew) < 1.0:
                return cls(np.array((1.0, mean, sd, 1.0 / dof, skew)).reshape(COMPONENT_ROWS, 1))
        except (TypeError, ValueError):
            raise TickcastError("A density's parameters must be single numbers. Lists go to Density.mixture.") from None
        return cls.mixture(1.0, mean, sd, dof, skew)  # raises, with the cause

    @classmethod
    def mixture(
        cls, weights: ArrayLike, means: ArrayLike, sds: ArrayLike, dofs: ArrayLike = math.inf, skews: ArrayLike = 0.0
    ) -> "Density":
        """A mixture. Each argument is a number, or has one entry for each component.

        Parameters
        ----------
        weights : array_like
            At least 0. They are divided by their sum.
        means, sds, dofs, skews : array_like
            As for `student_t`. By default the components are Normal.
        """
        with np.errstate(divide="ignore"):
            tails = 1.0 / as_floats(dofs, "A density's degrees of freedom")
        components = checked_components((weights, means, sds, tails, skews))
        components[WEIGHT] /= components[WEIGHT].sum()
        return cls(components)

    @classmethod
    def pool(cls, densities: Sequence["Density"], weights: Points) -> "Density":
        """The linear pool, p(y) = sum_i w_i p_i(y) / sum_i w_i.

        Parameters
        ----------
        densities : sequence of Density
            The p_i.
        weights : array_like (densities,)
            The w_i: at least 0, and not all 0.

        Examples
        --------
        >>> Density.pool([Density.normal(0.0, 1.0), Density.normal(4.0, 1.0)], [3, 1])
        Density(mean=1, sd=2, components=2)
        """
        densities = _checked_densities(densities)
        weights = pool_weights(weights, len(densities))
        components = np.concatenate([density.components for density in densities], axis=1)
        counts = [density.components.shape[1] for density in densities]
        if not any(density.region_weights.size for density in densities):
            components[WEIGHT] *= weights.repeat(counts)
            return cls(components)
        components[WEIGHT] *= (weights / [density._mass for density in densities]).repeat(counts)
        return cls(components, join_regions([density.region_weights for density in densities], counts))

    @classmethod
    def by_region(
        cls, densities: Sequence["Density"], weights: ArrayLike, edges: ArrayLike, smoothing: float = 0.0
    ) -> "Density":
        """The generalised pool: p(y) is proportional to sum_i w_is p_i(y), where s is the region that holds y.

        Parameters
        ----------
        densities : sequence of Density
            The p_i.
        weights : array_like (densities, regions)
            The w_is: at least 0, and not all 0. The result is divided by its own mass.
        edges : array_like (regions - 1,)
            The boundaries between the regions, rising.
        smoothing : float, default 0
            The width of a logistic step at each edge, in the outcome's units. 0 is a sharp step.

        References
        ----------
        Kapetanios, G., Mitchell, J., Price, S. and Fawcett, N. (2015). Generalised density forecast combinations.
        Journal of Econometrics 188, 150-165.

        Examples
        --------
        >>> round(Density.by_region([Density.normal(0.0, 1.0)], [[3, 1]], edges=[0.0]).cdf(0.0), 6)
        0.75
        """
        densities = _checked_densities(densities)
        weights, edges = checked_regions(weights, edges, smoothing, len(densities))
        plain = cls.pool(densities, np.full(len(densities), 1.0 / len(densities)))
        by_component = weights.repeat([density.components.shape[1] for density in densities], axis=0)
        return cls(plain.components, weights_by_region(plain.region_weights, by_component, edges, smoothing))

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Density":
        """Rebuilds, to the bit, the density that gave `to_dict`.

        Parameters
        ----------
        fields : mapping
            The lists `weight`, `mean`, `sd`, `tail` and `skew`, and perhaps `regions`, as in a forecast message.
        """
        if not hasattr(fields, "keys"):
            raise TickcastError(f"Density.from_dict takes what to_dict gives, not a {type(fields).__name__}.")
        if missing := [name for name in _ROW_NAMES if name not in fields]:
            raise TickcastError(f"A density lacks {', '.join(missing)}.")
        components = checked_components([fields[name] for name in _ROW_NAMES])
        if "regions" in fields:
            density = cls(components, regions_from_dict(fields["regions"], components.shape[1]))
            if not 1e-100 < density._mass < 1e100:
                raise TickcastError("A density's regions must leave it a positive, finite mass.")
            return density
        if abs(components[WEIGHT].sum() - 1.0) > WEIGHT_TOLERANCE:
            components[WEIGHT] /= components[WEIGHT].sum()
        return cls(components)

    def plot(self, level: float = 0.05) -> "Figure":
        """A plotly figure of the density, with its lower tail shaded.

        Parameters
        ----------
        level : float, default 0.05
            The mass of that tail.
        """
        from tickcast.engine.densities.plotting import density_figure, grid_between  # late, as it loads plotly

        low, edge, high = self.quantile([min(0.001, level / 2), level, max(0.999, level)]).tolist()
        points = grid_between(low, high, edge)
        return density_figure(points, self.pdf(points), edge, level)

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
        merged, _, (count,) = mixture.reduce_rows(np.ascontiguousarray(self.components)[None])
        return Density(merged[0, :, :count])

    def rescaled(self, shift: float, scale: float) -> "Density":
        """The density of shift + scale X.

        Parameters
        ----------
        shift, scale : float
            The scale is positive. `rescaled(0, 0.01)` turns percent into fractions.
        """
        try:
            valid = math.isfinite(shift) and math.isfinite(scale) and scale > 0.0
        except TypeError:
            valid = False
        if not valid:
            raise TickcastError(f"Rescaling takes a finite shift and a positive scale, not {shift!r} and {scale!r}.")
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
        """The expected value."""
        return self.moments()[0]

    @property
    def sd(self) -> float:
        """The standard deviation."""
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
        """The density at `y`."""
        return _on_array(lambda points: pdf.pdf_at(self._prepared, self.region_weights, points) / self._mass, y)

    @overload
    def logpdf(self, y: float) -> float: ...
    @overload
    def logpdf(self, y: Points) -> Floats: ...
    def logpdf(self, y: Any) -> Any:
        """The log density at `y`, which is the log score of that outcome. It stays finite far into the tails."""
        if isinstance(y, float):
            return pdf.log_pdf_at(self._prepared, self.region_weights, y) - math.log(self._mass)
        return _on_each(self.logpdf, y)

    @overload
    def cdf(self, y: float) -> float: ...
    @overload
    def cdf(self, y: Points) -> Floats: ...
    def cdf(self, y: Any) -> Any:
        """The probability of a value at or below `y`, which is the PIT of that outcome."""
        return integrals.cdf_and_crps(self._tabulated, y)[0] if isinstance(y, float) else _on_each(self.cdf, y)

    @overload
    def crps(self, y: float) -> float: ...
    @overload
    def crps(self, y: Points) -> Floats: ...
    def crps(self, y: Any) -> Any:
        """The continuous ranked probability score of the outcome `y`: E|X - y| - E|X - X'| / 2. Lower is better."""
        return integrals.cdf_and_crps(self._tabulated, y)[1] if isinstance(y, float) else _on_each(self.crps, y)

    @overload
    def quantile(self, level: float) -> float: ...
    @overload
    def quantile(self, level: Points) -> Floats: ...
    def quantile(self, level: Any) -> Any:
        """The value below which lies the probability `level`, in (0, 1). VaR is minus this."""
        return _on_array(lambda levels: self.quantiles_and_tail_means(checked_levels(levels))[0], level)

    @overload
    def expected_shortfall(self, level: float) -> float: ...
    @overload
    def expected_shortfall(self, level: Points) -> Floats: ...
    def expected_shortfall(self, level: Any) -> Any:
        """Minus the mean of the outcomes below the quantile at `level`: positive for a loss."""
        return _on_array(lambda levels: -self.quantiles_and_tail_means(checked_levels(levels))[1], level)

    def quantiles_and_tail_means(self, levels: Floats) -> Floats:
        """(2, levels): each quantile and the mean below it, in one pass. The levels are trusted to lie in (0, 1)."""
        return integrals.quantiles_and_tail_means(self._tabulated, levels)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Independent draws, by inverting the CDF.

        Parameters
        ----------
        size : int
            How many.
        seed : int or numpy.random.Generator, optional
            Without one, each call gives other draws.
        """
        if np.asarray(size).dtype.kind not in "iu" or np.any(np.less(size, 0)):
            raise TickcastError(f"A sample's size must be a whole number of at least 0, not {size!r}.")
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
    points = as_floats(argument, "The points or levels at which a density is read")
    values = function(points.flatten())
    return values.reshape(points.shape) if points.ndim else float(values[0])


def _on_each(function: Callable[[float], float], argument: ArrayLike) -> Any:
    return _on_array(lambda points: np.array([function(point) for point in points.tolist()]), argument)


def _checked_densities(densities: Any) -> Sequence[Density]:
    listed = list(densities) if isinstance(densities, Iterable) else [densities]
    for one in listed:
        if not isinstance(one, Density):
            hint = " Pass its `density`." if hasattr(one, "density") else ""
            raise TickcastError(f"A pool is made of densities, and was given a {type(one).__name__}.{hint}")
    if not listed:
        raise TickcastError("A pool needs at least one density.")
    return listed
