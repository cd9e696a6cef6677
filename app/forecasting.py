"""A replay that is run for its latest forecast, by `tickcast forecast` or `tickcast.forecast`."""

from pathlib import Path

from fsspec.implementations.local import LocalFileSystem

from tickcast.backtesting import ReplayJob
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.backtest import Backtest

_RESULTS = ".backtest"  # no pipeline's name starts with a dot


def results_folder(job: ReplayJob) -> Path | None:
    """Where a daily job keeps its past forecasts, so that its verdict rests on them all and not on one day's."""
    if job.store is None or not isinstance(job.store.filesystem, LocalFileSystem):
        return None
    return Path(job.store.root, _RESULTS, "+".join(sorted(one.config.name for one in job.pipelines))[:200])


def keep_results(backtest: Backtest, job: ReplayJob) -> None:
    if folder := results_folder(job):
        backtest.write_tables(folder, "parquet")


def require_forecast(backtest: Backtest, job: ReplayJob) -> None:
    if backtest.latest.empty:
        ticks = max(one.ticks for one in job.pipelines)
        raise TickcastError(
            f"There is no forecast: after {ticks:,} ticks, the model named 'combined' has made none. Give it a longer "
            "history, and check the target and any start and end dates."
        )
