import os
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tickcast.commands._options import DataArgument

if TYPE_CHECKING:
    from tickcast.engine.events import Data


def command(
    data: DataArgument,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change how files are read, as in data.date_order=dmy."),
    ] = None,
) -> None:
    """Print how files are read, as CSV: series,time,value,known_at. What was chosen goes to standard error."""
    from tickcast.config import parse_overrides
    from tickcast.connectors.files.options import ReadOptions
    from tickcast.connectors.files.source import open_files
    from tickcast.engine.base.settings import parse_settings

    table = {key.removeprefix("data."): value for key, value in parse_overrides(assignments or ()).items()}
    source = open_files(data, parse_settings(ReadOptions, table, "data"))
    for note in [*source.notes, *source.warnings()]:
        print(note, file=sys.stderr)
    try:
        sys.stdout.buffer.writelines(text.encode() for text in _lines(source.events()))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _lines(events: Iterable["Data"]) -> Iterator[str]:
    from tickcast.engine.base.times import to_iso
    from tickcast.engine.events import Frame, Observation, OutsideForecast, Vintage

    yield "series,time,value,known_at\n"
    forecasts = 0
    for event in events:
        known_at = "" if event.known_at is None else to_iso(event.known_at)
        match event:
            case Frame(names, time, values):
                rows = list(zip(names, [to_iso(time)] * len(names), values.tolist(), strict=True))
            case Vintage(name, times, values):
                rows = list(zip([name] * len(times), map(to_iso, times.tolist()), values.tolist(), strict=True))
            case Observation():
                rows = [(event.series, to_iso(event.time), event.value)]
            case OutsideForecast():
                rows, forecasts = [], forecasts + 1
        yield "".join(f"{_cell(name)},{time},{value!r},{known_at}\n" for name, time, value in rows if value == value)
    if forecasts:
        print(f"Outside forecasts that were read, and are not shown: {forecasts:,}.", file=sys.stderr)


@cache
def _cell(name: str) -> str:
    """A spreadsheet would run `=1+1`. A leading apostrophe keeps it text, and reading the file takes it off again."""
    from tickcast.connectors.files.parsing.words import FORMULA_STARTS

    text = "'" * name.startswith(FORMULA_STARTS) + name
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";') else text
