"""The settings of the `dma` expert."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.features.expressions import TARGET, Expression
from tickcast.engine.features.transforms import MAX_WINDOW
from tickcast.engine.kernels.layouts.dma import MAX_REGRESSORS

MAX_MODELS = 2**22


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


_AXIS = (BeforeValidator(_listed), Field(min_length=1))
NonNegatives = Annotated[tuple[Annotated[float, Field(ge=0.0)], ...], *_AXIS]
Discounts = Annotated[tuple[Annotated[float, Field(ge=0.5, le=1.0)], ...], *_AXIS]
Windows = tuple[Annotated[int, Field(ge=1, le=MAX_WINDOW)], ...]


class DmaSettings(Settings):
    series: Expression = TARGET
    """The expression to forecast. Any but the target needs `report = false`, and feeds a combiner."""
    har: Windows = ()
    """The windows of the series' own moving averages that are in every model, such as `[1, 5, 22]`."""
    lags: int = Field(0, ge=0, le=MAX_REGRESSORS)
    """How many of the series' last values are in every model."""
    always: tuple[Expression, ...] = ()
    """Expressions that are in every model, beside the intercept."""
    optional: tuple[Expression, ...] = ()
    """Expressions of which every subset is a model."""

    filter: Literal["ssp", "constant", "varying"] = "ssp"
    """How coefficients drift: by the self-perturbed filter, or by constant or varying forgetting."""
    beta: NonNegatives = (0.0, 1e-6, 1e-5, 1e-4)
    """For `filter = "ssp"`: how much a large error adds to the coefficients' variance. A list is a grid."""
    forgetting: Discounts = (0.99,)
    """For `filter = "constant"`: the forgetting factor. A list is a grid."""
    rho: NonNegatives = (0.1, 1.0)
    """For `filter = "varying"`: how fast the forgetting factor falls with the squared error. A list is a grid."""
    min_forgetting: float = Field(0.94, ge=0.5, lt=1.0)
    """For `filter = "varying"`: the lowest forgetting factor."""
    kappa: Discounts = (0.97,)
    """The decay of the moving average of squared errors. 1 is their plain mean. A list is a grid."""
    prior_variance: float = Field(0.1, gt=0.0, le=1e6)
    """The variance of each coefficient at the start."""

    alpha: float = Field(0.99, gt=0.0, le=1.0)
    """The power to which the models' probabilities are raised after each outcome, so that old ones fade."""
    floor: float = Field(0.001, ge=0.0, le=1.0)
    """Added to the probabilities, in equal shares, so that any model can come back."""
    select: bool = False
    """Forecast with the most probable model (DMS), and not with the average."""
    dof: float | None = Field(None, gt=2.0)
    """Student-t forecasts with these degrees of freedom, and the same variance. Normal without it."""
    standardise: bool = True
    """Centre and scale the series and the regressors by their values so far."""
    warm_up: int = Field(30, ge=0)
    """How many values come before the first forecast."""
    outliers: float | None = Field(None, ge=2.0)
    """Hold each value within so many sds of its past mean. A row whose regressors were held teaches nothing."""

    @property
    def fixed(self) -> list[str]:
        """The regressors in every model, after the intercept. The first lag is the value at the origin."""
        own = [f"{self.series} | mean({window})" if window > 1 else self.series for window in self.har]
        own += [f"{self.series} | lag({lag})" if lag else self.series for lag in range(self.lags)]
        return list(dict.fromkeys([*own, *self.always]))

    @property
    def grid(self) -> list[tuple[float, ...]]:
        """Beta, least and most lambda, rho and kappa, for each point of the hyper-parameter grid."""
        filters = {
            "ssp": [(beta, 1.0, 1.0, 0.0) for beta in self.beta],
            "constant": [(0.0, forgetting, forgetting, 0.0) for forgetting in self.forgetting],
            "varying": [(0.0, self.min_forgetting, 1.0, rho) for rho in self.rho],
        }
        return [(*own, kappa) for own, kappa in itertools.product(filters[self.filter], self.kappa)]

    @property
    def model_count(self) -> int:
        return len(self.grid) << len(self.optional)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.model_count > MAX_MODELS:
            raise TickcastError(
                f"{len(self.optional)} optional regressors on a grid of {len(self.grid)} make {self.model_count:,} "
                f"models, and the limit is {MAX_MODELS:,}. Move some of them to `always`"
            )
        if (count := 1 + len(self.fixed) + len(self.optional)) > MAX_REGRESSORS:
            raise TickcastError(f"there are {count} regressors, and the limit is {MAX_REGRESSORS}")
        return self
