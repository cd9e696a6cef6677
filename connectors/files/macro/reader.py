"""Macro data as published: the Philadelphia Fed's and ALFRED's tables of vintages, FRED-MD and FRED-QD."""

from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.macro.fred_panel import read_panel
from tickcast.connectors.files.macro.rows import read_rows
from tickcast.connectors.files.macro.vintages import read_vintages
from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Data


def read_macro_file(source: Input, options: ReadOptions, units: dict[str, str] | None = None) -> list[Data] | None:
    """The file's events in the order in which they became known, or None if it is no such file.

    `units` gets those of the series that the file's transform codes change.
    """
    rows = read_rows(source, options)
    if rows is None:
        return None
    try:
        if str(rows[0][0]).strip().lower() == "sasdate":
            return read_panel(rows, options.transform_codes, {} if units is None else units)
        return read_vintages(rows)
    except TickcastError as error:
        raise TickcastError(f"{source.name}: {error}") from None
