"""The settings of the `book` clock, which values books of positions at each close."""

from typing import Annotated

from pydantic import Field, StrictBool, model_validator

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import checked_by
from tickcast.engine.clocks.period import PeriodSettings
from tickcast.engine.risk.books.currencies import parse_pair

DEFAULT_CURRENCY = "USD"


class BookSettings(PeriodSettings):
    base_currency: Annotated[str, Field(pattern=r"^[A-Z]{3,5}$")] | None = None
    """The currency of P&L, and of any position that names none. If it is not set, others are turned into USD."""
    rates: dict[str, Annotated[str, checked_by(parse_pair)]] = Field(default_factory=dict)
    """Each exchange rate's series and its pair, as in `DEXJPUS = "USD/JPY"`: the price of one dollar in yen.

    A series with a name such as EURUSD needs no entry. Cross rates are worked out.
    """
    total: StrictBool = True
    """Whether several books in money are also forecast as one, named `total`."""
    window: int = Field(1000, ge=250, le=10_000)
    """How many past ticks are kept as scenarios."""
    minimum: int = Field(60, ge=30, le=250)
    """How many scenarios a forecast needs, and how many returns a series' own GARCH model does."""
    refit_every: int = Field(42, ge=1, le=10_000)
    """Ticks between the refits of each series' GARCH model. A book's own filters are fitted anew at every tick."""
    scale_rate: float = Field(0.003, ge=0.0, le=0.1)
    """How fast each view learns its scale from its errors: about one over the ticks it remembers. 0 learns none."""
    paths: int = Field(1000, ge=200, le=20_000)
    """How many paths of resampled days give the shape of P&L beyond one tick."""
    max_books: int = Field(10_000, ge=1)
    """Positions in any further book are counted and skipped, so that a faulty feed cannot exhaust memory."""

    @model_validator(mode="after")
    def _consistent(self) -> "BookSettings":
        if len(set(map(frozenset, map(parse_pair, self.rates.values())))) < len(self.rates):
            raise TickcastError("rates gives two series for one pair of currencies. Keep one")
        return self

    @property
    def base(self) -> str:
        return self.base_currency or DEFAULT_CURRENCY
