from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tickcast.commands import _replaying as replaying
from tickcast.commands._live import JOURNAL_SCHEME
from tickcast.commands._options import (
    ConfigArgument,
    DataArgument,
    DeviceChoice,
    DeviceOption,
    FromOption,
    PositionsOption,
    SetOption,
    TargetOption,
    UntilOption,
)
from tickcast.commands._replaying import FailIfStaleOption, RedoOption, StateOption
from tickcast.commands._results import Format, FormatOption
from tickcast.engine.base.errors import TickcastError

if TYPE_CHECKING:
    from tickcast.replay.driver import Backtest


def command(
    config: ConfigArgument,
    data: DataArgument,
    target: TargetOption = None,
    positions: PositionsOption = None,
    as_json: Annotated[bool, Option("--json", help="Print a list with an object for each target and horizon.")] = False,
    state: StateOption = None,
    redo: RedoOption = False,
    fail_if_stale: FailIfStaleOption = False,
    start: FromOption = None,
    until: UntilOption = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write a replay's tables and report here.")] = None,
    assignments: SetOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
    file_format: FormatOption = Format.CSV,
) -> None:
    """Print the latest forecast, and how far a backtest says that it can be trusted.

    With --state it reads only what is new since the last run, which makes it a daily job.
    """
    from tickcast.config import load_config, parse_overrides
    from tickcast.forecasting import keep_results, require_forecast, results_folder
    from tickcast.replay import answer
    from tickcast.replay.driver import ReplayWindow

    if any(name.startswith(JOURNAL_SCHEME) for name in data):
        raise TickcastError("forecast reads files. `tickcast tail` prints the forecasts of a live run.")
    replaying.require_state(redo or fail_if_stale, bool(state))
    loaded = load_config(config, target, parse_overrides(assignments or ()))
    job = replaying.job_on_files(loaded, data, ReplayWindow.between(start, until), device, state, redo, positions)

    def write(backtest: "Backtest") -> None:
        if out:
            backtest.write(out, file_format)
        else:
            keep_results(backtest, job)

    backtest = replaying.run_job(job, out or results_folder(job), write, must_score=False)
    if not job.interrupted:  # or a forecast from the middle of the data would pass for the latest
        require_forecast(backtest, job)
        if as_json:
            print(answer.as_json(backtest.latest), end="")
            replaying.tell(*answer.out_of_date(backtest.latest, backtest.record))
        else:
            replaying.print_answer(backtest, with_warnings=True)
    replaying.finish(backtest, fail_if_stale and job.is_stale)
