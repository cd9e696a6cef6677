"""What `replay` and `forecast` share: their options, the run over files, and the answer that ends them."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from tickcast.commands._results import INTERRUPTED, on_interrupt, with_progress
from tickcast.engine.base.errors import TickcastError

if TYPE_CHECKING:
    from tickcast.backtesting import ReplayJob
    from tickcast.config import Config
    from tickcast.replay.driver import Backtest, ReplayWindow

STALE = 3

StateOption = Annotated[
    str | None, Option("--state", metavar="DIR", help="Resume from a checkpoint here, if there is one, and leave one.")
]
RedoOption = Annotated[
    bool, Option("--redo", help="If data that --state has read was corrected, go back to before it.")
]
FailIfStaleOption = Annotated[
    bool, Option("--fail-if-stale", help=f"Exit with {STALE} if the data has nothing new for --state.")
]


def require_state(is_asked: bool, has_files_and_state: bool) -> None:
    if is_asked and not has_files_and_state:
        raise TickcastError("--redo and --fail-if-stale compare data files with a checkpoint: give files and --state.")


def job_on_files(
    config: "Config",
    paths: Sequence[str],
    window: "ReplayWindow",
    device: str,
    state: str | None,
    redo: bool,
    positions: str | None,
) -> "ReplayJob":
    from tickcast.backtesting import ReplayJob
    from tickcast.connectors.files.source import open_files
    from tickcast.devices import choose_device
    from tickcast.quick_start import load_kernels_without_the_compiler
    from tickcast.state.store import CheckpointStore

    load_kernels_without_the_compiler()
    store = CheckpointStore(state) if state else None
    chosen, source = choose_device(device, config.pipelines, store), open_files(paths, config.data)
    books = config.books
    return ReplayJob(config.pipelines, source, window, chosen, store, redo, positions=positions, book_options=books)


def run_job(job: "ReplayJob", folder: Path | None, write: Callable[["Backtest"], None], must_score: bool) -> "Backtest":
    """`folder` may hold the results of the run that this one resumes. They are written before the checkpoint is."""
    from tickcast.replay.backtest import has_scores
    from tickcast.replay.outputs import make_folder

    if folder:
        make_folder(folder)
    told = [*job.source.notes, *job.notes]
    tell(*told)
    with on_interrupt(job.stop):
        backtest = job.run(folder, lambda events: with_progress(events, "Replaying", job.source.event_count))
        tell(*(note for note in backtest.record["notes"] if note not in told))
        if job.interrupted:
            tell("The same command goes on from here." if job.store else "With --state, a replay can be resumed.")
        elif not has_scores(backtest):
            # Learning for a checkpoint, or forecasting from the end of the data, needs no score.
            if not job.store and (must_score or backtest.forecasts.empty):
                raise TickcastError(job.why_nothing_was_scored())
            tell(job.why_nothing_was_scored())
        write(backtest)
        job.save_state()
    return backtest


def print_answer(backtest: "Backtest", with_warnings: bool) -> None:
    from tickcast.replay.answer import as_text

    if backtest.books:
        from tickcast.replay.books.printing import print_books

        print_books(backtest.record)
    print(as_text(backtest.assessment, sys.stdout.encoding or "ascii", with_warnings, with_books=False))


def finish(backtest: "Backtest", is_stale: bool) -> None:
    if backtest.record["interrupted"]:
        raise Exit(INTERRUPTED)
    if is_stale:
        raise Exit(STALE)


def tell(*notes: str) -> None:
    for note in notes:
        print(note, file=sys.stderr)
