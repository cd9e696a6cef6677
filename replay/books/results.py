"""What a replay of books gives beside its forecasts."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tickcast.connectors.files.positions.reader import PositionsLike
from tickcast.engine.risk.books.books import Books
from tickcast.replay import outputs
from tickcast.replay.books.what_if import what_if

TABLES = ("contributions", "groups", "stress")


@dataclass(frozen=True)
class BookResults:
    """The books at the last origin. docs/guides/books.md explains the columns.

    Attributes
    ----------
    contributions : pandas.DataFrame
        Each position's part of each VaR and ES. The parts add up to the published figures.
    groups : pandas.DataFrame
        The same by group, beside each group's risk by itself.
    stress : pandas.DataFrame
        P&L under historical windows and the config's shocks, and the stressed VaR and ES.
    """

    contributions: pd.DataFrame
    groups: pd.DataFrame
    stress: pd.DataFrame
    _books: Books = field(repr=False)

    def what_if(self, trade: PositionsLike, book: str = "") -> pd.DataFrame:
        """As `tickcast.what_if`."""
        return what_if(self._books, trade, book)

    def write(self, folder: Path) -> None:
        for name in TABLES:
            table = getattr(self, name)
            outputs.write_table(table.assign(origin=outputs.iso_times(table["origin"])), folder, name)


def read_contributions(folder: Path) -> pd.DataFrame | None:
    """As an earlier replay wrote them, if one did."""
    if not (path := folder / "contributions.csv").is_file():
        return None
    texts = dict.fromkeys(("pipeline", "series", "group"), str)
    table = pd.read_csv(path, converters=texts, float_precision="round_trip")  # type: ignore[arg-type]
    return table.assign(origin=pd.to_datetime(table["origin"]).astype("datetime64[us]"))
