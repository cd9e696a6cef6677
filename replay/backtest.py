"""A replay's results: its tables, made when they are first read, and the folder that they are written to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.spec import PUBLISHED
from tickcast.replay import answer, outputs
from tickcast.replay.assessment import Assessment
from tickcast.replay.latest import latest_forecasts
from tickcast.replay.news import TIMES, news_table
from tickcast.replay.storage.rows import DIAGNOSTICS, FORECASTS, Layout, Rows
from tickcast.replay.storage.spool import Spool, Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from tickcast.replay.books.results import BookResults


class _Lazy:
    """A field that may be given a spool, or None for the scores, and reads as a DataFrame."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, backtest: "Backtest | None", owner: type | None = None) -> "pd.DataFrame | _Lazy":
        if backtest is None:
            return self
        held = vars(backtest)[self._name]
        if not isinstance(held, pd.DataFrame):
            held = vars(backtest)[self._name] = backtest.assessment.scores if held is None else held.frame()
        return held

    def __set__(self, backtest: "Backtest", table: "Table | None") -> None:
        vars(backtest)[self._name] = table


@dataclass(frozen=True)
class Backtest:
    """The results of a replay. Each table is made when it is first read; docs/reference/outputs.md explains them.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each pipeline, model, horizon and origin.
    scores : DataFrame
        A row for each pipeline, model and horizon.
    diagnostics : DataFrame
        The models' weights, probabilities and other inner figures, a row for each value.
    record : dict
        How the results were made: every setting, the data's fingerprints, the versions, the notes and the warnings.
    books : BookResults or None
        For books of positions: their `contributions`, `groups` and `stress` tables.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> days = pd.date_range("2024-01-01", periods=100)
    >>> values = pd.Series(np.random.default_rng(0).normal(size=100), days, name="y")
    >>> backtest = tickcast.backtest({"models": {"combined": {"kind": "white_noise"}}}, values)
    >>> backtest.scores[["model", "horizon", "n"]]
          model  horizon   n
    0  combined        1  80
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    diagnostics: pd.DataFrame
    record: dict[str, Any] = field(default_factory=dict, repr=False)
    books: "BookResults | None" = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        forecasts: Sequence[Table],
        diagnostics: Sequence[Table],
        record: dict[str, Any],
        books: "BookResults | None" = None,
    ) -> "Backtest":
        """Joins tables, such as those of several pipelines or shards. Of rows with the same key, the last stays."""
        lazy: tuple[Any, Any, Any] = Spool.of(FORECASTS, forecasts), None, Spool.of(DIAGNOSTICS, diagnostics)
        return cls(*lazy, record, books)

    @property
    def assessment(self) -> Assessment:
        """The scores, the verdict and the latest forecasts, worked out once and without loading the tables whole."""
        if "_assessment" not in vars(self):
            vars(self)["_assessment"] = Assessment(self._spool(FORECASTS), self._spool(DIAGNOSTICS), self.record)
        assessment: Assessment = vars(self)["_assessment"]
        return assessment

    @property
    def latest(self) -> pd.DataFrame:
        """Each target's newest published forecasts, a row for each horizon: the columns of `forecasts`, and `units`."""
        if "_assessment" in vars(self):
            return self.assessment.latest.copy()
        return latest_forecasts(self._spool(FORECASTS), self.record)

    @property
    def news(self) -> pd.DataFrame:
        """On the release clock: each release's effect on the published backcast and nowcast, by series and cause."""
        return news_table(self.assessment)

    @property
    def parameters(self) -> pd.DataFrame:
        """Every model's estimates over time: `pipeline, model, origin, name, value`.

        Each is the estimate behind the forecasts from that origin. docs/guides/python.md lists the names. They are
        gathered when first read, by a second pass over the data, which takes somewhat longer than the backtest did.
        """
        if "_parameters" not in vars(self):
            if "_replay_again" not in vars(self):
                raise TickcastError("Only a result that `tickcast.backtest` made in this process has its parameters.")
            vars(self)["_parameters"] = vars(self)["_replay_again"]()
        parameters: pd.DataFrame = vars(self)["_parameters"]
        return parameters

    def with_parameters(self, replay_again: Callable[[], pd.DataFrame]) -> "Backtest":
        vars(self)["_replay_again"] = replay_again
        return self

    def summary(self) -> str:
        """The latest forecast, the scores and the verdict, as text."""
        from tickcast.replay import notebook

        return notebook.summary(self.assessment)

    def plot(
        self, what: str = "forecast", *, target: str | None = None, model: str = PUBLISHED, horizon: int | None = None
    ) -> "Figure":
        """A plotly figure.

        Parameters
        ----------
        what : {"forecast", "history", "parameters"}, default "forecast"
            The fan that runs forward from the last outcomes; past forecasts beside their outcomes; or a model's
            estimates over time.
        target : str, optional
            Which target, if there are several.
        model : str, default "combined"
            For the history and the parameters.
        horizon : int, optional
            For the history. By default, the first.
        """
        from tickcast.replay import notebook

        if what not in ("forecast", "history", "parameters"):
            raise TickcastError(f"There is no plot '{what}'. Choose forecast, history or parameters.")
        name = notebook.output_named(self.assessment, target)
        if what == "parameters":
            return notebook.parameters_figure(self.parameters, name, model)
        if what == "history":
            return notebook.history_figure(self.assessment, name, model, horizon)
        if model != PUBLISHED or horizon is not None:
            raise TickcastError("The forecast is the published model's, at every horizon. Try plot('history', ...).")
        return notebook.forecast_figure(self.assessment, name)

    def __repr__(self) -> str:
        return f"<Backtest of {', '.join(self.record.get('pipelines', ())) or 'given tables'}: see .summary()>"

    def _repr_html_(self) -> str:
        from tickcast.replay import notebook

        return notebook.as_html(self.assessment)

    def __getstate__(self) -> dict[str, Any]:
        """The way back to the data holds open files."""
        return {name: value for name, value in vars(self).items() if name != "_replay_again"}

    def write(self, folder: str | Path, file_format: str = "csv") -> None:
        """Writes all that `tickcast replay` does. `file_format` is `csv` or `parquet`."""
        from tickcast.replay.report.writer import write_report  # a backtest in memory never needs its templates

        self.write_tables(folder, file_format)
        write_report(self.assessment, Path(folder) / outputs.REPORT)

    def write_tables(self, folder: str | Path, file_format: str = "csv") -> None:
        """Writes all but the report. The record comes last, so a folder that has one is whole."""
        folder = outputs.make_folder(folder)
        forecasts, diagnostics = self._spool(FORECASTS), self._spool(DIAGNOSTICS)
        with outputs.table_writer(forecasts, folder, "forecasts", file_format) as write:
            if "_assessment" in vars(self):
                _each(forecasts, write)
            else:
                vars(self)["_assessment"] = Assessment(forecasts, diagnostics, self.record, write)
        with outputs.table_writer(diagnostics, folder, "diagnostics", file_format) as write:
            _each(diagnostics, write)
        outputs.write_table(self.scores, folder, "scores")
        with outputs.whole_file(folder / answer.LATEST) as file:
            file.write(answer.as_json(self.latest).encode())
        if len(news := self.news):
            outputs.write_table(news.assign(**{name: outputs.iso_times(news[name]) for name in TIMES}), folder, "news")
        else:
            (folder / "news.csv").unlink(missing_ok=True)
        if self.books:
            self.books.write(folder)
        outputs.write_record(self.record, folder)

    def _spool(self, layout: Layout) -> Spool:
        return Spool.of(layout, [vars(self)["forecasts" if layout == FORECASTS else "diagnostics"]])


def has_scores(backtest: Backtest) -> bool:
    """Whether any forecast has met its outcome. It runs no test, and mostly reads only the first targets."""
    parts = backtest._spool(FORECASTS).parts()
    return any(not np.isnan(part.column("actual") + part.column("q50")).all() for part in parts)


def _each(spool: Spool, write: Callable[[Rows], None]) -> None:
    for part in spool.parts():
        write(part)


for _name in ("forecasts", "scores", "diagnostics"):  # set here, since a dataclass would take them for defaults
    setattr(Backtest, _name, _Lazy(_name))
