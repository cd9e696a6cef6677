import sys
from typing import Annotated

from typer import Exit, Option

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
from tickcast.commands._results import INTERRUPTED, Format, FormatOption, OutOption, on_interrupt, with_progress
from tickcast.engine.errors import TickcastError


def command(
    config: ConfigArgument,
    data: DataArgument,
    out: OutOption,
    target: TargetOption = None,
    start: FromOption = None,
    until: UntilOption = None,
    state: Annotated[
        str | None, Option(metavar="DIR", help="Resume from a checkpoint here, if there is one, and leave one.")
    ] = None,
    assignments: SetOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
    file_format: FormatOption = Format.CSV,
) -> None:
    """Backtest on files: the forecasts that the live feed would have published, their scores and a report."""
    from tickcast.backtesting import ReplayJob
    from tickcast.config import load_config, parse_overrides
    from tickcast.connectors.files.source import open_files
    from tickcast.devices import choose_device
    from tickcast.replay import outputs
    from tickcast.replay.driver import Window
    from tickcast.replay.scoreboard import print_scoreboard
    from tickcast.state.store import CheckpointStore

    loaded = load_config(config, target, parse_overrides(assignments or ()))
    window = Window.between(start, until)
    chosen = choose_device(device, loaded.pipelines)
    source = open_files(data, loaded.data)
    job = ReplayJob(loaded.pipelines, source, window, chosen, CheckpointStore(state) if state else None)
    outputs.make_folder(out)
    told = _tell([*source.notes, *job.notes], [])
    with on_interrupt(job.stop):
        backtest = job.run(out, lambda events: with_progress(events, "Replaying", source.event_count))
        _tell(backtest.record["notes"], told)
        if backtest.scores.empty and not job.interrupted:
            # Learning for a checkpoint, or forecasting from the end of the data, needs no score.
            if not state and (backtest.forecasts.empty or start):
                raise TickcastError(job.why_nothing_was_scored())
            _tell([job.why_nothing_was_scored()], [])
        backtest.write(out, file_format)
        job.save_state()
    print_scoreboard(backtest.scores)
    print(f"Results are in {out}. Open {out / outputs.REPORT}")
    if job.interrupted:
        _tell(["The same command goes on from here." if state else "With --state, a replay can be resumed."], [])
        raise Exit(INTERRUPTED)


def _tell(notes: list[str], told: list[str]) -> list[str]:
    for note in notes:
        if note not in told:
            print(note, file=sys.stderr)
    return notes
