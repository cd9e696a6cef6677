"""The settings of a MIDAS regression or of one of its benchmarks."""

from typing import ClassVar, Literal

from pydantic import Field, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.features.expressions import Expression
from tickcast.engine.spec import EVERY_SERIES

Form = Literal["midas", "ar_midas", "umidas", "ar_umidas", "adl", "ar", "random_walk"]


class MidasSettings(Settings):
    earlier_defaults: ClassVar = {"0.2": {"align_weeks": False}}

    form: Form = "ar_umidas"
    """The regression: MIDAS with Almon or unrestricted weights, with or without an AR term, or a benchmark."""
    indicators: tuple[Expression, ...] = Field((), max_length=20)
    """Expressions for the faster series, such as `IPT | log_return`. The Almon forms take one. `["*"]` pools a
    regression for each of the series that no model names."""
    max_indicators: int = Field(6, ge=1, le=100)
    """With `["*"]`: how many series get a regression. Those that have moved most with the target are taken."""
    max_horizon: int | None = Field(None, ge=-1)
    """It makes no forecast beyond this horizon."""
    lags: int | None = Field(None, ge=1, le=400)
    """Lags of each indicator in its own steps, or of the target for `ar`. By default 12, and 4 for `adl` and `ar`."""
    bic: bool = True
    """In the linear forms, let BIC choose the number of lags, up to `lags`."""
    common_factor: bool = True
    """For `ar_midas`: apply the AR term to the indicator too. False gives the R package midasr's model."""
    replications: int = Field(1000, ge=50, le=100_000)
    """How many bootstrap replications make the density, rounded up to a multiple of 8."""
    window: int = Field(200, ge=20, le=10_000)
    """The most past periods in a fit."""
    forgetting: float = Field(1.0, ge=0.9, le=1.0)
    """A period's weight in the fit, against the next one's."""
    variance_memory: float = Field(1.0, ge=0.5, le=1.0)
    """The decay of the moving average that gives the shocks' variance. 1 keeps that variance constant."""
    outliers: float = Field(10.0, ge=2.0)
    """A period is left out of a fit if a value in it lies this many interquartile ranges from the median."""
    centred: bool = False
    """Shift the bootstrap's draws so that their mean is the fitted model's forecast, free of simulation noise."""
    align_weeks: bool = True
    """Match weekly values by their count in the period, and fit a month on past months that had as many weeks."""

    @model_validator(mode="after")
    def _fits_its_form(self) -> "MidasSettings":
        if self.form in ("ar", "random_walk"):
            if self.indicators:
                raise TickcastError(f"the form '{self.form}' takes no indicators")
        elif not self.indicators:
            raise TickcastError(f"the form '{self.form}' needs indicators, such as [\"IPT | log_return\"]")
        if EVERY_SERIES in self.indicators and (len(self.indicators) > 1 or self.form == "adl"):
            raise TickcastError('indicators = ["*"] stands alone, and goes with the MIDAS forms only')
        if self.is_almon and len(self.indicators) > 1:
            raise TickcastError(
                f"the form '{self.form}' takes one indicator. Pool a model for each, or use 'ar_umidas'"
            )
        if self.is_almon and self.max_lags < 3:
            raise TickcastError("Almon weights need at least 3 lags")
        return self

    @property
    def is_almon(self) -> bool:
        return self.form in ("midas", "ar_midas")

    @property
    def max_lags(self) -> int:
        """Of each indicator, or for the form `ar` of the target."""
        return self.lags or (4 if self.form in ("adl", "ar") else 12)

    @property
    def own_lags(self) -> int:
        return {"midas": 0, "umidas": 0, "ar": self.max_lags}.get(self.form, 1)
