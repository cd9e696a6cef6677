"""A whole replay: from a config and data to its results, with checkpoints on the way in and out."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fsspec.implementations.local import LocalFileSystem

from tickcast import data_warnings
from tickcast.connectors.files.fitting import fit_to_data
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import WARNING
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import to_iso
from tickcast.engine.clocks.release.clock import ReleaseClock
from tickcast.engine.clocks.release.usage import check_names
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.risk.books.options import BookOptions
from tickcast.placement import Placement, place
from tickcast.records import run_record
from tickcast.replay import outputs
from tickcast.replay.driver import Backtest, Driver, ReplayWindow
from tickcast.replay.recessions import RECESSIONS, recession_spans
from tickcast.resuming import Resumption
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import config_differences
from tickcast.state.store import CheckpointStore

if TYPE_CHECKING:
    from tickcast.connectors.files.positions.reader import PositionsLike
    from tickcast.replay.books.job import BookJob


class ReplayJob:
    """Checks a replay's inputs when it is built, so that a mistake shows before any work is done.

    `notes` are for the user, and so are those in the results' record, which include them.
    """

    def __init__(
        self,
        configs: Sequence[PipelineConfig],
        source: DataSource,
        window: ReplayWindow,
        device: Placement,
        store: CheckpointStore | None = None,
        redo: bool = False,
        *,
        positions: "PositionsLike | None" = None,
        book_options: BookOptions | None = None,
    ) -> None:
        self.source, self.window, self.store, self.redo = source, window, store, redo
        self._resumptions: list[Resumption] = []
        self.notes: list[str] = []
        self._warnings: list[data_warnings.DataWarning] = []
        self.interrupted = False
        self.pipelines = [self._start(config, device) for config in configs]
        self._books = self._start_books(positions, book_options or BookOptions())
        self._driver = Driver(self.pipelines, window)
        self._checkpoints: list[Checkpoint] = []
        self._earlier_data: list[dict[str, str]] = []
        if store and isinstance(store.filesystem, LocalFileSystem):
            outputs.make_folder(store.root)

    def _fitted(self, config: PipelineConfig) -> PipelineConfig:
        """With the target and the clock that the data implies."""
        if not (config.targets or config.targets_everything):
            target = self.source.default_target()
            if target is None:
                raise TickcastError(f"Name the series to forecast with --target. {suggestion('', self.source.series)}")
            self._note(f"Forecasting '{target}'. Choose another series with --target.")
            config = PipelineConfig.parse(config.model_dump() | {"target": target})
        config, notes = fit_to_data(config, self.source)
        for note in notes:
            self._note(note)
        return config

    def _start(self, config: PipelineConfig, device: Placement) -> Pipeline:
        pipeline = self._resume(config, device)
        if pipeline is None:
            config = self._fitted(config)
            pipeline = Pipeline(config, place(device, config, self.source.series))
        config = pipeline.config
        present, required = set(self.source.series), pipeline.clock.input_series()
        required -= (unneeded := pipeline.features.unneeded(present))
        # The data that follows a checkpoint may be one release of one series.
        if not pipeline.ticks or not present & required:
            for series in sorted(required - present, key=lambda name: (name not in config.targets, name)):
                role = "the target" if series in config.targets else f"which '{config.name}' reads"
                raise TickcastError(f"The data has no series '{series}', {role}. {suggestion(series, present)}")
        if isinstance(pipeline.clock, ReleaseClock):
            check_names(pipeline.clock, present)
        notes, warnings = data_warnings.review(pipeline, self.source, self.window.end)
        self._warnings += warnings + data_warnings.among(pipeline, self.source.notes)
        for note in notes:
            self._note(note)
        optional = pipeline.features.series - pipeline.features.required - unneeded
        if absent := sorted((optional | required) - present):
            self._note(f"'{config.name}' goes without series that the data lacks: {', '.join(absent)}.")
        return pipeline

    def _start_books(self, positions: "PositionsLike | None", options: BookOptions) -> "BookJob | None":
        having = [pipeline for pipeline in self.pipelines if pipeline.config.resolved_clock.kind == "book"]
        if len(having) > 1:
            raise TickcastError("A replay takes one pipeline of books. Give it several books by a book column.")
        if not having:
            if positions is not None:
                raise TickcastError("Positions need a pipeline of books: the preset `book`, or a config built on it.")
            return None
        from tickcast.replay.books.job import BookJob  # late, to keep other replays' start short

        job = BookJob(having[0], self.source, positions, options, self.window)
        self._take_notes(job)
        return job

    def _take_notes(self, job: "BookJob") -> None:
        self._warnings += data_warnings.among(job.pipeline, job.notes)
        for note in job.notes:
            self._note(note)

    def _resume(self, config: PipelineConfig, device: Placement) -> Pipeline | None:
        if self.store is None:
            return None
        told = len(self.notes)

        def fit(reading: PipelineConfig) -> PipelineConfig:
            del self.notes[told:]  # those of a reading that did not agree with the checkpoint
            return self._fitted(reading)

        self._resumptions.append(resumption := Resumption(self.store, self.source, self.window.end, self.redo))
        pipeline = resumption.start(config, fit, device)
        self.notes += resumption.notes
        return pipeline

    @property
    def is_stale(self) -> bool:
        """Whether the data held nothing new for some pipeline that has a checkpoint."""
        return any(one.is_stale for one in self._resumptions)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def stop(self) -> None:
        """Makes `run` return soon, with the results so far. Safe in a signal handler or another thread."""
        self._driver.stop_wanted = True

    def run(self, earlier: Path | None = None, track: Callable[[Iterable[Event]], Iterable[Event]] = iter) -> Backtest:
        """If the folder `earlier` holds the results of the run that this one resumes, they are carried over."""
        if earlier is not None:
            self._driver.spool_in(earlier)
            for pipeline in self.pipelines:
                self._carry_over(pipeline, earlier)
        events = self._books.events(self.source.events()) if self._books else self.source.events()
        self.interrupted = not self._driver.feed(track(events))
        # Taken while the last period may still be open, as the data that follows may belong to it.
        self._checkpoints = [one.checkpoint(own) for one, own in zip(self._resumptions, self.pipelines, strict=False)]
        if self.interrupted:
            self._note("The replay was interrupted, and these results end where it stopped.")
        else:
            self._driver.close_open_periods()
        for warning in data_warnings.of_coarse_clocks(self.pipelines):
            self._warnings.append(warning)
            self._note(WARNING + warning["text"])
        if self._books is None:
            return Backtest.of(*self._driver.tables(), self.record())
        results, summaries = self._books.finish(earlier, not self.interrupted)
        self._take_notes(self._books)
        return Backtest.of(*self._driver.tables(), self.record() | {"books": summaries}, results)

    def _carry_over(self, pipeline: Pipeline, folder: Path) -> None:
        """Keeps the forecasts and diagnostics that a pipeline made before its checkpoint."""
        if not pipeline.ticks:
            return
        name, record = pipeline.config.whole_name, outputs.read_record(folder)
        own = record.get("pipelines", {}).get(name)
        if own is None or config_differences(own["config"], pipeline.config.whole.identity()):
            self._note(f"{folder} holds no earlier results of '{name}', so its results start at the checkpoint.")
            return
        if own["ticks"] < pipeline.ticks:
            self._note(f"The results of '{name}' in {folder} lack {pipeline.ticks - own['ticks']:,} earlier ticks.")
        # The data that they were found in may not be given again.
        kept = [one for one in record.get("warnings", ()) if one["pipeline"] == name and self._outlives(one)]
        self._warnings += [one | {"pipeline": pipeline.config.name} for one in kept]
        self._earlier_data = [*record.get("earlier_data", ()), record["data"]]
        self._driver.carry_over(pipeline, folder)

    def _outlives(self, warning: data_warnings.DataWarning) -> bool:
        """Whether an earlier run's warning on the values still holds. A redo may have mended them."""
        return warning["series"] is not None and not self.redo

    @property
    def unsaved(self) -> list[tuple[Checkpoint, list[str]]]:
        """What `save_state` would write: each checkpoint, with the paths of those that it supersedes."""
        return [(own, one.superseded) for one, own in zip(self._resumptions, self._checkpoints, strict=False)]

    def save_state(self) -> None:
        """Comes after the results are written, so that a crash between the two repeats work and loses nothing."""
        for checkpoint, superseded in self.unsaved:
            assert self.store is not None
            self.store.save(checkpoint, superseded)

    def why_nothing_was_scored(self) -> str:
        pipeline = max(self.pipelines, key=lambda one: one.last_tick_time)
        if not pipeline.ticks:
            return "Nothing was scored: no data for the target comes before the end. Check --until and --target."
        if self.window.start > pipeline.last_tick_time:
            return f"Nothing was scored: the last tick is on {to_iso(pipeline.last_tick_time)}, before --from."
        return (
            f"Nothing was scored: {pipeline.ticks:,} ticks are too few for the models to learn and then meet an "
            "outcome. Give more history, or a shorter clock.period."
        )

    def record(self) -> dict[str, Any]:
        source = self.source
        files = source.fingerprints | (self._books.fingerprints if self._books else {})
        return run_record(self.pipelines, self.window, files, [*source.notes, *self.notes], source.series) | {
            "warnings": data_warnings.with_skipped(self.pipelines, self._warnings),
            "interrupted": self.interrupted,
            "earlier_data": [data for data in self._earlier_data if data != files],
            "row_step": source.row_step,
            "reading": source.options.model_dump(mode="json", exclude_unset=True),
            "units": {
                name: source.units[name] for own in self.pipelines for name in own.targets if name in source.units
            },
            "recessions": recession_spans(source.events()) if RECESSIONS in source.series else [],
        }
