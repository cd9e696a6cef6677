from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

from tickcast.commands import _replaying as replaying
from tickcast.commands._live import JOURNAL_SCHEME, journal_replay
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
from tickcast.commands._replaying import FailIfStaleOption, RedoOption, StateOption, tell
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

if TYPE_CHECKING:
    from tickcast.live.audit import JournalReplay
    from tickcast.replay.driver import Backtest
    from tickcast.sharding import ShardedReplay


def command(
    config: ConfigArgument,
    data: DataArgument,
    out: OutOption,
    target: TargetOption = None,
    positions: PositionsOption = None,
    start: FromOption = None,
    until: UntilOption = None,
    state: StateOption = None,
    redo: RedoOption = False,
    fail_if_stale: FailIfStaleOption = False,
    assignments: SetOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
    file_format: FormatOption = Format.CSV,
) -> None:
    """Backtest on files: the forecasts that the live feed would have published, their scores and a report.

    With kafka://HOST:PORT as DATA, it reproduces a live run from its journal, and only reads --state.
    """
    from tickcast.config import load_config, parse_overrides
    from tickcast.devices import choose_device
    from tickcast.engine.shards import split
    from tickcast.replay.driver import ReplayWindow
    from tickcast.replay.outputs import REPORT
    from tickcast.replay.scoreboard import print_scoreboard, print_verdict
    from tickcast.state.store import CheckpointStore

    is_journal, is_stale = any(name.startswith(JOURNAL_SCHEME) for name in data), False
    replaying.require_state(redo or fail_if_stale, bool(state) and not is_journal)
    loaded = load_config(config, target, parse_overrides(assignments or ()))
    window = ReplayWindow.between(start, until)
    shards = [shard for pipeline in loaded.pipelines for shard in split(pipeline)]
    is_sharded = not is_journal and len(shards) > len(loaded.pipelines)
    if (workers or dask) and not is_sharded:
        raise TickcastError("--workers and --dask share out the shards of a replay of files: add --set shards=N.")
    if is_sharded:
        from tickcast.sharding import ShardedReplay

        choose_device(device, loaded.pipelines)  # so that a missing GPU is named once, and not by each shard
        if positions:
            raise TickcastError("A book is not replayed beside shards. Give it a config of its own.")
        with ShardedReplay(shards, data, loaded.data, window, device, state, redo) as sharded:
            backtest = _replay_shards(sharded, out, file_format, start is not None, workers, dask)
            is_stale = sharded.is_stale
    elif not is_journal:
        job = replaying.job_on_files(loaded, data, window, device, state, redo, positions)
        is_stale = job.is_stale
        backtest = replaying.run_job(job, out, lambda done: done.write(out, file_format), start is not None)
    elif len(data) == 1 and not positions:
        chosen = choose_device(device, loaded.pipelines, CheckpointStore(state) if state else None, may_time=False)
        with journal_replay(data[0], loaded, state, window, chosen) as audit:
            backtest = _replay_journal(audit, out, file_format)
    else:
        raise TickcastError(f"A journal is replayed by itself: give {JOURNAL_SCHEME}HOST:PORT and no other input.")
    print_scoreboard(backtest.scores)
    print_verdict(backtest.assessment.verdict)
    print(f"Results are in {out}. Open {out / REPORT}")
    if not backtest.record["interrupted"]:  # or a forecast from the middle of the data would pass for the latest
        print()
        replaying.print_answer(backtest, with_warnings=False)
    replaying.finish(backtest, fail_if_stale and is_stale)


def _replay_shards(
    job: "ShardedReplay", out: Path, file_format: str, must_score: bool, workers: int | None, dask: str | None
) -> "Backtest":
    from tickcast.executors import dask_pool, process_pool
    from tickcast.replay.backtest import has_scores
    from tickcast.replay.outputs import make_folder

    make_folder(out)
    workers = workers or job.workers
    try:
        with on_interrupt(as_ctrl_c), dask_pool(dask, workers) if dask else process_pool(workers) as executor:
            backtest = job.run(executor, out, lambda shards, count: with_progress(shards, "Replaying shards", count))
    except KeyboardInterrupt:
        tell("Interrupted. The results and the state are as they were.")
        raise Exit(INTERRUPTED) from None
    tell(*backtest.record["notes"])
    if not has_scores(backtest):
        if not job.store and (must_score or backtest.forecasts.empty):
            raise TickcastError(job.why_nothing_was_scored())
        tell(job.why_nothing_was_scored())
    backtest.write(out, file_format)
    job.save_state()
    return backtest


def _replay_journal(audit: "JournalReplay", out: Path, file_format: str) -> "Backtest":
    from tickcast.replay.outputs import make_folder

    make_folder(out)
    with on_interrupt(audit.stop):
        backtest = audit.run(lambda events: with_progress(events, "Replaying", None))
        tell(*backtest.record["notes"])
        backtest.write(out, file_format)
    return backtest
