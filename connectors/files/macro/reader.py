"""Macro data as published: the Philadelphia Fed's and ALFRED's tables of vintages, FRED-MD and FRED-QD."""

import os
from pathlib import Path
from typing import Protocol

from tickcast.connectors.files.macro.fred_panel import read_panel
from tickcast.connectors.files.macro.rows import read_rows
from tickcast.connectors.files.macro.vintages import read_vintages
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Data


class MacroOptions(Protocol):
    @property
    def transform_codes(self) -> bool: ...


def read_macro_file(path: str | os.PathLike[str], options: MacroOptions) -> list[Data] | None:
    """The file's events in the order in which they became known, or None if it is no such file."""
    try:
        rows = read_rows(Path(path))
        if rows is None:
            return None
        if str(rows[0][0]).strip().lower() == "sasdate":
            return read_panel(rows, options.transform_codes)
        return read_vintages(rows)
    except TickcastError as error:
        raise TickcastError(f"{path}: {error}") from None
