from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from tickcast.commands._options import (
    ConfigArgument,
    DataArgument,
    DeviceChoice,
    DeviceOption,
    FromOption,
    SetOption,
    TargetOption,
    UntilOption,
)


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


def command(
    config: ConfigArgument,
    data: DataArgument,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    target: TargetOption = None,
    start: FromOption = None,
    until: UntilOption = None,
    state: Annotated[
        str | None, Option(metavar="DIR", help="Resume from a checkpoint here, if there is one, and leave one.")
    ] = None,
    assignments: SetOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
    file_format: Annotated[Format, Option("--format", help="The format of the large tables.")] = Format.CSV,
) -> None:
    """Backtest on files: the forecasts that the live feed would have published, and their scores."""
    from rich.console import Console
    from rich.progress import track

    from tickcast.backtesting import ReplayJob
    from tickcast.config import load_config, parse_overrides
    from tickcast.connectors.files.source import open_files
    from tickcast.devices import choose_device
    from tickcast.replay.driver import Window
    from tickcast.replay.scoreboard import scoreboard
    from tickcast.state.store import CheckpointStore

    loaded = load_config(config, target, parse_overrides(assignments or ()))
    window = Window.between(start, until)
    chosen = choose_device(device, loaded.pipelines)
    source = open_files(data, loaded.data)
    job = ReplayJob(loaded.pipelines, source, window, chosen, CheckpointStore(state) if state else None)
    out.mkdir(parents=True, exist_ok=True)
    errors = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    quiet = not errors.is_terminal
    backtest = job.run(
        out,
        lambda events: track(events, "Replaying", source.event_count, console=errors, transient=True, disable=quiet),
    )
    job.write(backtest, out, file_format)
    job.save_state()
    for note in (*source.notes, *job.notes):
        errors.print(note)
    if len(backtest.scores):
        Console().print(scoreboard(backtest.scores))
    else:
        errors.print("Nothing was scored: the data ends before --from, or before the models have learnt enough.")
    print(f"Results are in {out}")
