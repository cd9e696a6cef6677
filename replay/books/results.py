"""What a replay of books gives beside its forecasts."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from tickcast.engine.risk.books.books import Books
from tickcast.replay import outputs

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
    state: Books | None = field(repr=False)  # for `tickcast.what_if`

    def __getstate__(self) -> dict[str, object]:
        """A pickle keeps the tables. The models' state belongs in a checkpoint."""
        return vars(self) | {"state": None}

    def write(self, folder: Path) -> None:
        for name in TABLES:
            table = getattr(self, name)
            outputs.write_table(table.assign(origin=outputs.iso_times(table["origin"])), folder, name)


def read_contributions(folder: Path) -> pd.DataFrame | None:
    """As an earlier replay wrote them, if one did."""
    if not (path := folder / "contributions.csv").is_file():
        return None
    types = dict.fromkeys(("pipeline", "series", "group"), pa.string()) | {"origin": pa.timestamp("us")}
    table: pd.DataFrame = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types)).to_pandas()
    return table
