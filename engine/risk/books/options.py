"""The `[books]` table: limits, stress tests and outputs. It changes no forecast, so it can differ at each start."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings, checked_by

EVERY_BOOK = "*"
_SHOCK = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)) ?(%|points?)")


def parse_shock(text: str) -> tuple[float, bool]:
    """The move, and whether it is in the series' own units. One in percent comes as a fraction."""
    if not (match := _SHOCK.fullmatch(text.strip())):
        raise TickcastError(f"'{text}' is no shock. Write a return as '-10%', or a change of level as '+0.5 points'.")
    if match[2] == "%" and float(match[1]) < -100.0:
        raise TickcastError(f"a price cannot fall by {text.lstrip('-')}.")
    return (float(match[1]) / 100.0, False) if match[2] == "%" else (float(match[1]), True)


class Limit(Settings):
    amount: float = Field(gt=0.0)
    """The most that the measure may be, in the units of the book's P&L."""
    measure: str = Field("var_01", pattern=r"^(var|es)_\d{2,8}$")
    """The column that is limited, such as `var_01` or `es_025`."""
    horizon: int | None = Field(None, ge=1)
    """The horizon of that figure. By default, the pipeline's shortest."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, given: Any) -> Any:
        return {"amount": given} if isinstance(given, int | float) else given


class BookOptions(Settings):
    limits: dict[str, Limit] = Field(default_factory=dict)
    """Each book's limit, by its name: an amount, or a table. `"*"` stands for each book without one, but `total`."""
    windows: dict[str, tuple[date, date]] = Field(default_factory=dict)
    """Further historical stress windows by name, each with its first and last day."""
    shocks: dict[str, Annotated[dict[str, Annotated[str, checked_by(parse_shock)]], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Stress scenarios by name. Each gives some series a move, such as `SPX = "-10%"` or `DGS10 = "+0.5 points"`."""
    contributions: Literal["last", "all"] = "last"
    """The origins for which a replay writes contributions."""

    @field_validator("shocks", mode="before")
    @classmethod
    def _as_text(cls, shocks: Any) -> Any:
        """So that a bare number gets the message that asks for its unit."""
        if isinstance(shocks, dict) and all(isinstance(moves, dict) for moves in shocks.values()):
            return {name: {series: str(move) for series, move in moves.items()} for name, moves in shocks.items()}
        return shocks

    @field_validator("windows")
    @classmethod
    def _in_order(cls, windows: dict[str, tuple[date, date]]) -> dict[str, tuple[date, date]]:
        for name, (first, last) in windows.items():
            if last < first:
                raise TickcastError(f"the window '{name}' ends before it starts")
        return windows
