"""The settings of the `dynamic_factor` expert."""

from pydantic import Field

from tickcast.engine.base.settings import Settings


class DynamicFactorSettings(Settings):
    factors: int = Field(4, ge=1, le=8)
    """The number of factors. A small panel gets fewer: at most one for every four series."""
    lags: int = Field(2, ge=1, le=4)
    """The order of the factors' vector autoregression, in months."""
    min_series: int = Field(1, ge=1)
    """It makes no forecast while the data holds fewer monthly or faster indicators than this."""
    window: int = Field(360, ge=60, le=2400)
    """The most past months in a fit."""
    refit: int = Field(4, ge=1, le=40)
    """The parameters are estimated again every so many periods of the target, and whenever the panel changes."""
    iterations: int = Field(0, ge=0, le=1000)
    """The most steps of the EM algorithm in a fit. 0 is the two-step estimator, from principal components."""
    forgetting: float = Field(0.995, ge=0.9, le=1.0)
    """A month's weight against the next one's, in the means and sds that standardise the series."""
    variance_memory: float = Field(0.9, ge=0.5, le=1.0)
    """The decay of the moving average of the target's squared errors, which scales the density. 1 keeps it constant."""
    dof: float = Field(8.0, gt=2.0)
    """The degrees of freedom of the Student-t forecast."""
    outliers: float = Field(10.0, ge=2.0)
    """A value this many interquartile ranges from its median is left out of fits, and held at that bound afterwards."""
