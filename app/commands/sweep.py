import sys
from typing import Annotated, Any

from typer import Exit, Option

from tickcast.commands._options import (
    ConfigArgument,
    DaskOption,
    DataArgument,
    DeviceChoice,
    DeviceOption,
    FromOption,
    PositionsOption,
    SetOption,
    TargetOption,
    UntilOption,
    WorkersOption,
)
from tickcast.commands._results import (
    INTERRUPTED,
    Format,
    FormatOption,
    OutOption,
    as_ctrl_c,
    on_interrupt,
    with_progress,
)
from tickcast.engine.base.errors import TickcastError


def command(
    config: ConfigArgument,
    data: DataArgument,
    grid: Annotated[
        list[str], Option(metavar="KEY=A,B,...", help="A config key and the values to try. Repeat it for more keys.")
    ],
    out: OutOption,
    target: TargetOption = None,
    positions: PositionsOption = None,
    start: FromOption = None,
    until: UntilOption = None,
    assignments: SetOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
    file_format: FormatOption = Format.CSV,
) -> None:
    """Replay a grid of settings in parallel, and compare them. Run it again to go on after an interruption."""
    from tickcast.config import parse_overrides
    from tickcast.executors import dask_pool, default_workers, process_pool
    from tickcast.replay.driver import ReplayWindow
    from tickcast.replay.scoreboard import print_scoreboard
    from tickcast.sweeping import Sweep

    settings = parse_overrides(assignments or ())
    window = ReplayWindow.between(start, until)
    plan = Sweep(config, data, parse_grid(grid), out, target, window, settings, str(device), positions)
    for note in (*plan.notes, f"{len(plan.pending):,} of {len(plan.runs):,} runs are still to do."):
        print(note, file=sys.stderr)
    workers = workers or default_workers(plan.device)
    try:
        if plan.pending:
            with on_interrupt(as_ctrl_c), dask_pool(dask, workers) if dask else process_pool(workers) as executor:
                plan.run(executor, file_format, lambda runs, count: with_progress(runs, "Sweeping", count))
    except KeyboardInterrupt:
        print("Interrupted. The finished runs are kept, and the same command goes on from them.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    comparison = plan.summarise()
    print_scoreboard(comparison.scores, comparison.reference, "run")
    print(f"Results are in {out}. Open {out / 'comparison.html'}")


def parse_grid(axes: list[str]) -> dict[str, list[Any]]:
    """The values are read as a TOML array's items, and else one by one as `--set` reads them."""
    from tickcast.config import parse_overrides

    grid: dict[str, list[Any]] = {}
    for axis in axes:
        key, _, text = (part.strip() for part in axis.partition("="))
        if not (key and text):
            raise TickcastError(f"--grid takes KEY=A,B,..., such as models.combined.alpha=0.95,0.99, not '{axis}'.")
        values = parse_overrides([f"{key}=[{text}]"])[key]
        if not isinstance(values, list):
            values = [parse_overrides([f"{key}={item}"])[key] for item in text.split(",")]
        grid.setdefault(key, []).extend(values)
    return grid
