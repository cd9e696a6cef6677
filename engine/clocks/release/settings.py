"""The `[clock]` table of the release clock."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from tickcast.engine.base.settings import Duration, PeriodText, Settings, checked_by
from tickcast.engine.features.transforms import split_steps


class ReleaseSettings(Settings):
    earlier_defaults: ClassVar = {"0.2": {"news": False}}

    period: PeriodText = "1q"
    """The target's period, such as `1q` or `1mo`."""
    outcome: int = Field(2, ge=1, le=100)
    """Which release of the target gives the outcome, counted from the first that holds the period."""
    lags: dict[str, Duration] = Field(default_factory=dict)
    """For each series without vintages, the time from the end of a value's period to its publication."""
    default_lags: Literal["cautious", "flat"] = "flat"
    """For a series that `lags` leaves out. `cautious` is 45 days for monthly data, 60 for quarterly, and the usual
    delay for a series of FRED-MD. `flat` is 30 days. Weekly and daily data wait one step under both."""
    transforms: dict[str, Annotated[str, checked_by(split_steps)]] = Field(default_factory=dict)
    """For each indicator, the steps to use in place of those that are chosen or that a model names, such as `diff`."""
    news: bool = True
    """Split each change of a backcast or nowcast among the series whose release caused it."""
