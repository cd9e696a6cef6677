"""The functions of the Python API."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from tickcast.backtesting import ReplayJob
from tickcast.config import ConfigSource, is_kind, load_config
from tickcast.connectors.files.data import DataLike, open_data, times_of_rows
from tickcast.connectors.files.options import ReadOptions
from tickcast.data_warnings import warn_caller, watch_targets
from tickcast.devices import choose_device
from tickcast.engine.base.errors import TickcastError, require_type
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.base.times import TimeLike
from tickcast.engine.events import Data
from tickcast.engine.pipeline import Pipeline
from tickcast.feeding import events_of
from tickcast.forecasting import keep_results, require_forecast, results_folder
from tickcast.kinds import with_first_as_target
from tickcast.placement import place
from tickcast.replay.answer import out_of_date
from tickcast.replay.driver import Backtest, ReplayWindow
from tickcast.replay.outputs import make_folder
from tickcast.replay.parameters import parameter_table
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import earlier_settings_notes
from tickcast.state.store import CheckpointStore

if TYPE_CHECKING:
    from tickcast.connectors.files.positions.reader import PositionsLike
    from tickcast.engine.positions import Positions

PathLike: TypeAlias = str | os.PathLike[str]

_log = logging.getLogger(__name__)


def backtest(
    config: ConfigSource,
    data: DataLike,
    *,
    target: str | Sequence[str] | None = None,
    positions: "PositionsLike | None" = None,
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Backtest:
    """Replays history through a config's models, as `tickcast replay` does, and scores their forecasts.

    Each forecast uses only what was known at its origin.

    Parameters
    ----------
    config : str, path or dict
        The name of a preset or of a kind of model, a TOML file, or a dict with the same keys.
    data : DataFrame, Series, array, path, or a list or dict of those
        A pandas or Polars table, wide or long, with its times as the index or a column; or files. In data without
        times, row n is dated n days after 1970-01-01.
    target : str or list of str, optional
        The series to forecast, or "*" for all. By default, the config's, or else the one that the data suggests.
    positions : DataFrame, path or dict, optional
        For the preset `book`: a row for each position, or a dict from series to quantities.
    start : str, date or datetime, optional
        The first outcome to score. The models still learn from all that comes before.
    until : str, date or datetime, optional
        The last data to read. A date takes in that whole day.
    settings : dict, optional
        Changes to the config, by dotted key: `{"horizons": [1, 10], "clock.period": "1w"}`. Where the config is a
        kind's name, that model's own keys need no prefix: `{"variance": "gjr"}`.
    device : {"auto", "cpu", "cuda"}, default "auto"
        "auto" takes a GPU if there is one and the job is large enough to gain from it.

    Returns
    -------
    Backtest
        The tables of forecasts, scores and diagnostics, in the units of the target after its transform.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> returns = np.random.default_rng(0).normal(0.0, 0.01, 100)
    >>> prices = pd.Series(100 * np.exp(returns.cumsum()), pd.bdate_range("2024-01-01", periods=100), name="ACME")
    >>> config = {"transform": "log_return", "models": {"combined": {"kind": "ewma"}}}
    >>> tickcast.backtest(config, prices, start="2024-04-01").scores[["model", "horizon", "n"]]
          model  horizon   n
    0  combined        1  35
    """
    job, again = _job(config, data, target, positions, start, until, settings, device, None)
    warn_caller([*job.source.notes, *job.notes])
    told, result = len(job.notes), job.run()
    warn_caller(job.notes[told:])
    return result.with_parameters(again)


def forecast(
    config: ConfigSource,
    data: DataLike,
    *,
    target: str | Sequence[str] | None = None,
    positions: "PositionsLike | None" = None,
    until: TimeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    state: PathLike | None = None,
    device: str = "auto",
) -> pd.DataFrame:
    """The latest forecast, as `tickcast forecast` gives it.

    Parameters
    ----------
    config : str, path or dict
        The name of a preset or of a kind of model, a TOML file, or a dict with the same keys.
    data : DataFrame, Series, array, path, or a list or dict of those
        The history, in any form that `backtest` takes.
    target : str or list of str, optional
        The series to forecast, or "*" for all. By default, the config's, or else the one that the data suggests.
    positions : DataFrame, path or dict, optional
        For the preset `book`: a row for each position, or a dict from series to quantities.
    until : str, date or datetime, optional
        The last data to read, for the forecast that would have been made then.
    settings : dict, optional
        Changes to the config, as for `backtest`.
    state : path or URL, optional
        A folder of checkpoints. The models go on from the newest, read only the data that is new, and leave another.
    device : {"auto", "cpu", "cuda"}, default "auto"
        Where the kernels run.

    Returns
    -------
    DataFrame
        A row for each target and horizon, with the columns of forecasts.csv and `units`. VaR and ES are positive for a
        loss. To learn how far they can be trusted, see the `summary` of a `backtest`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> sales = pd.Series(np.tile([9.0, 11.0], 12), pd.period_range("2022-01", periods=24, freq="M"), name="sales")
    >>> tickcast.forecast("white_noise", sales)[["outcome_time", "mean", "sd", "units"]]
      outcome_time  mean   sd           units
    0   2024-01-01  10.0  1.0  units of sales
    """
    job, _ = _job(
        config, data, target, positions, None, until, settings, device, None if state is None else _store(state)
    )
    warn_caller([*job.source.notes, *job.notes])
    folder = results_folder(job)
    told, result = len(job.notes), job.run(folder and make_folder(folder))
    keep_results(result, job)
    job.save_state()
    require_forecast(result, job)
    warn_caller([*job.notes[told:], *out_of_date(latest := result.latest, result.record)])
    return latest


def _job(
    config: ConfigSource,
    data: DataLike,
    target: str | Sequence[str] | None,
    positions: "PositionsLike | None",
    start: TimeLike | None,
    until: TimeLike | None,
    settings: Mapping[str, Any] | None,
    device: str,
    store: CheckpointStore | None,
) -> tuple[ReplayJob, Callable[[], pd.DataFrame]]:
    """Also gives the function that replays it again for its models' parameters."""
    loaded = load_config(config, target, settings)
    if is_kind(config) and not loaded.pipelines[0].target:
        data, target = with_first_as_target(data)
        loaded = load_config(config, target, settings)
    chosen, source = choose_device(device, loaded.pipelines, store), open_data(data, loaded.data)
    window = ReplayWindow.between(*times_of_rows(source, start, until))
    held, books = positions.copy() if isinstance(positions, pd.DataFrame | dict) else positions, loaded.books
    job = ReplayJob(loaded.pipelines, source, window, chosen, store, positions=held, book_options=books)
    fitted = [pipeline.config for pipeline in job.pipelines]

    def again() -> pd.DataFrame:
        second = ReplayJob(fitted, source, window, chosen, positions=held, book_options=books)
        return parameter_table(second.pipelines, window.start, second.run)

    return job, again


def what_if(books: Backtest | Pipeline, trade: "PositionsLike | Positions", book: str = "") -> pd.DataFrame:
    """A book's VaR and ES before and after a proposed trade, at the latest prices. It changes nothing.

    Parameters
    ----------
    books : Backtest or Pipeline
        Of the preset `book`.
    trade : dict, DataFrame, path or Positions
        What is added to the positions. A dict from series to amounts is in the measure in which each is held.
    book : str, optional
        The book that trades, if there are several and the trade does not name it.

    Returns
    -------
    DataFrame
        `pipeline, horizon, origin, units, measure, before, after, change`, for that book and for the total.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> returns = np.random.default_rng(0).normal(0.0, 0.01, (70, 2))
    >>> prices = pd.DataFrame(100 * np.exp(returns.cumsum(0)), pd.bdate_range("2024-01-01", periods=70), ["A", "B"])
    >>> result = tickcast.backtest("book", prices, positions={"A": 500, "B": -200})
    >>> table = tickcast.what_if(result, {"A": -250, "B": 100})
    >>> (table["after"] / table["before"]).round(6).unique().tolist()
    [0.5]
    """
    from tickcast.engine.risk.books.books import Books
    from tickcast.replay.books.what_if import what_if as after_trade

    require_type(books, Backtest | Pipeline, "books", "what backtest or create_pipeline returns")
    held = books.books.state if isinstance(books, Backtest) and books.books else books.books
    if not isinstance(held, Books):
        raise TickcastError("A what-if needs a pipeline of books, such as the preset `book`, or its backtest.")
    return after_trade(held, trade, book)


def create_pipeline(
    config: ConfigSource,
    *,
    target: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    state: PathLike | None = None,
    device: str = "auto",
) -> Pipeline:
    """Makes a pipeline that you feed yourself, event by event.

    Parameters
    ----------
    config : str, path or dict
        The name of a preset or of a kind of model, a TOML file, or a dict with the same keys.
    target : str or list of str, optional
        The series to forecast, or "*" for all. By default, the config's.
    settings : dict, optional
        Changes to the config, by dotted key: `{"horizons": [1, 10], "clock.period": "1w"}`.
    state : path or URL, optional
        A folder of checkpoints. The pipeline goes on from the newest, if there is one.
    device : {"auto", "cpu", "cuda"}, default "auto"
        "auto" takes a GPU if there is one and the job is large enough to gain from it.

    Returns
    -------
    Pipeline
        With the config's own clock: unlike `backtest`, it has no data from which to tell the period.

    Examples
    --------
    >>> import tickcast
    >>> pipeline = tickcast.create_pipeline("returns", target="SPX", settings={"horizons": [1, 10]})
    >>> len(pipeline.feed([tickcast.Observation("SPX", "2024-01-02", 4742.83)]))
    1
    """
    loaded = load_config(config, target, settings)
    pipelines = loaded.pipelines
    if len(pipelines) > 1:
        raise TickcastError(f"The config holds {len(pipelines)} pipelines, and create_pipeline makes one.")
    store = None if state is None else _store(state)
    checkpoint = store.latest(pipelines[0].name) if store else None
    running = checkpoint.config_for(pipelines[0]) if checkpoint else pipelines[0]
    chosen = place(choose_device(device, [running], store), running, checkpoint.series if checkpoint else ())
    pipeline = checkpoint.resume(running, chosen) if checkpoint else Pipeline(running, chosen)
    for note in earlier_settings_notes(pipelines[0], pipeline.config):
        _log.warning("%s", note)
    watch_targets(pipeline)
    pipeline.read = partial(events_of, pipeline, loaded.data)
    return pipeline


def save_checkpoint(pipeline: Pipeline, state: PathLike) -> str:
    """Writes a pipeline's state, from which `create_pipeline`, `tickcast replay` and `tickcast run` can go on.

    Parameters
    ----------
    pipeline : Pipeline
        It can still be fed afterwards.
    state : path or URL
        A folder, which is made if need be, or any location that fsspec opens, such as `s3://bucket/state`.

    Returns
    -------
    str
        The path of the new file.

    Examples
    --------
    >>> import tickcast
    >>> pipeline = tickcast.create_pipeline("returns", target="SPX")
    >>> ticks = pipeline.feed([tickcast.Observation("SPX", "2024-01-02", 4742.83)])
    >>> path = tickcast.save_checkpoint(pipeline, "state")
    >>> tickcast.create_pipeline("returns", target="SPX", state="state").ticks
    1
    """
    require_type(pipeline, Pipeline, "pipeline", "what create_pipeline returns")
    return _store(state).save(Checkpoint.of(pipeline))


def read_events(data: DataLike, **options: Any) -> Iterator[Data]:
    """Turns a table or files into the events that a replay would feed.

    Parameters
    ----------
    data : DataFrame, Series, array, path, or a list or dict of those
        A pandas or Polars table, wide or long, with its times as the index or a column; or files. In data without
        times, row n is dated n days after 1970-01-01.
    **options : Any
        The keys of a config's `[data]` table, such as `timezone` or `date_order`.

    Returns
    -------
    iterator of Frame, Vintage or OutsideForecast
        In the order in which they became known.

    Examples
    --------
    >>> import pandas as pd, tickcast
    >>> table = pd.DataFrame({"SPX": [4742.83, 4704.81]}, pd.to_datetime(["2024-01-02", "2024-01-03"]))
    >>> next(tickcast.read_events(table))
    Frame(series=('SPX',), time=1704153600000000, values=array([4742.83]), known_at=None)
    """
    source = open_data(data, parse_settings(ReadOptions, options, "data"))
    warn_caller([*source.notes, *source.look_ahead_warnings(source.series)])
    return source.events()


def _store(state: PathLike) -> CheckpointStore:
    require_type(state, str | os.PathLike, "state", "a directory's path or a URL")
    return CheckpointStore(state)
