import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tickcast.commands._options import ConfigArgument, PositionsOption, SetOption, UntilOption
from tickcast.engine.base.errors import TickcastError

if TYPE_CHECKING:
    from tickcast.config import Config
    from tickcast.engine.risk.books.books import Books


def command(
    config: ConfigArgument,
    trades: Annotated[
        list[str],
        Option(
            "--trade", metavar="SERIES=AMOUNT", help="What is added to a position; repeat it for several. Or a file."
        ),
    ],
    data: Annotated[list[str] | None, Argument(metavar="[PRICES]...", help="Files or folders of prices.")] = None,
    positions: PositionsOption = None,
    book: Annotated[str, Option(metavar="NAME", help="The book that trades, if there are several.")] = "",
    state: Annotated[str | None, Option(metavar="DIR", help="Start from the checkpoint here. It is only read.")] = None,
    until: UntilOption = None,
    assignments: SetOption = None,
    as_json: Annotated[bool, Option("--json", help="Print a list with an object for each figure.")] = False,
) -> None:
    """Show a book's VaR and ES before and after a proposed trade. It changes nothing."""
    from tickcast.config import load_config, parse_overrides
    from tickcast.replay.books.printing import print_what_if
    from tickcast.replay.books.what_if import what_if

    trade, loaded = _trade(trades), load_config(config, None, parse_overrides(assignments or ()))
    table = what_if(_books(loaded, data or [], positions, state, until), trade, book, loaded.data)
    if as_json:
        rows = table.assign(origin=table["origin"].astype(str)).astype(object).where(table.notna(), None)
        print(json.dumps(rows.to_dict("records"), indent=1))
    else:
        print_what_if(table)


def _trade(given: list[str]) -> str | dict[str, float]:
    if len(given) == 1 and ("=" not in given[0] or Path(given[0]).exists()):
        return given[0]
    amounts: dict[str, float] = {}
    for text in given:
        series, _, amount = text.rpartition("=")  # a series may be named ES=F
        try:
            amounts[series] = amounts.get(series, 0.0) + float(amount)
        except ValueError:
            series = ""
        if not series:
            raise TickcastError(f"--trade takes SERIES=AMOUNT, such as AAPL=-500, or else one file; not '{text}'.")
    return amounts


def _books(loaded: "Config", data: list[str], positions: str | None, state: str | None, until: str | None) -> "Books":
    from tickcast.connectors.files.source import open_files
    from tickcast.engine.base.device import CPU
    from tickcast.engine.events import Idle, arrival
    from tickcast.engine.pipeline import Pipeline
    from tickcast.replay.books.job import BookJob
    from tickcast.replay.driver import ReplayWindow
    from tickcast.state.store import CheckpointStore

    configs = [one for one in loaded.pipelines if one.resolved_clock.kind == "book"]
    if len(configs) != 1:
        raise TickcastError("A what-if needs a config with one pipeline of books, such as the preset `book`.")
    checkpoint = CheckpointStore(state).latest(configs[0].name) if state else None
    if state and not checkpoint:
        raise TickcastError(f"{state} holds no checkpoint of '{configs[0].name}'.")
    if not data and (positions or until or not checkpoint):
        raise TickcastError("Give the prices and --positions; or --state alone, to use the book that it holds.")
    pipeline = checkpoint.resume(configs[0], CPU) if checkpoint else Pipeline(configs[0])
    if data:
        source, window, had_until = (
            open_files(data, loaded.data),
            ReplayWindow.between(None, until),
            pipeline.last_arrival,
        )
        if had_until >= window.end:
            raise TickcastError("The state has seen data from after --until. Leave out one of the two.")
        job = BookJob(pipeline, source, positions, loaded.books, window)
        for note in [*source.notes, *job.notes]:
            print(note, file=sys.stderr)
        for event in job.events(source.events()):
            if had_until < arrival(event) < window.end:
                pipeline.feed((event,))
    pipeline.feed((Idle(),))
    assert pipeline.books
    return pipeline.books
