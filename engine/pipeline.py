"""The state machine that replay, the live worker and the Python API all drive."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from tickcast.engine.base.arrays import Bools
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError, require_type
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.base.times import NEVER
from tickcast.engine.clocks.protocol import Clock, Tick
from tickcast.engine.columns import ForecastBatch
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Data, Event, Idle, arrival
from tickcast.engine.features.series import Features
from tickcast.engine.forecaster import Forecaster
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.models.learner import Learner
from tickcast.engine.positions import Positions
from tickcast.engine.results import Forecast, TickResult, forecasts_of
from tickcast.engine.target_state import TargetState

if TYPE_CHECKING:
    from tickcast.engine.risk.books.books import Books

STAGES = ("features", "score", "learn", "predict", "settle")
_EVENTS = "events, such as Observation(series, time, value); or data, for a pipeline that create_pipeline made"


def _unobserved(_stage: str | None) -> None:
    pass


def _require_vintage_readers(config: PipelineConfig) -> None:
    for name, model in config.resolved_models.items():
        if not model.inputs and not getattr(model.build, "reads_releases", False):
            kinds = "'midas', 'dynamic_factor' or 'bridge_dma'"
            raise TickcastError(f"models.{name}: kind '{model.kind}' cannot read vintages. On this clock use {kinds}.")


class Pipeline(Stateful):
    """A config's models and their state: the one state machine behind a replay, the live worker and your own loop.

    Make one with `create_pipeline`. The same events in the same order give the same results, to the bit, however they
    are batched. After an exception in `feed` the state is undefined: restore a checkpoint into a new pipeline.

    Attributes
    ----------
    config : PipelineConfig
        The settings, with their defaults filled in.
    ticks : int
        How many ticks it has had.
    targets : dict
        By name, the series that are being forecast.
    counts : Counts
        `counts.by_cause` says how many values of each series were set aside, and why: `late`, for one.
    on_stage : callable
        For a caller that keeps time: called with the name of each stage as it starts, and with None when work stops.
    on_skipped : callable
        Called with the tick and the target when a value of zero or less is skipped under a log. `create_pipeline` sets
        it to warn, and to raise once such values are too many for a price.

    Examples
    --------
    >>> import tickcast
    >>> config = {"models": {"combined": {"kind": "white_noise", "warm_up": 2}}}
    >>> pipeline = tickcast.create_pipeline(config, target="y")
    >>> values = {"2024-01-02": -1.0, "2024-01-03": 1.0, "2024-01-04": 0.0}
    >>> ticks = pipeline.feed(tickcast.Observation("y", day, value) for day, value in values.items())
    >>> pipeline.ticks, [len(tick.forecasts) for tick in ticks]
    (3, [0, 1, 1])
    """

    state_fields = ("ticks", "last_tick_time", "last_arrival", "counts", "clock", "features", "learners")

    def __init__(self, config: PipelineConfig, device: Device = CPU) -> None:
        require_type(config, PipelineConfig, "config", "one that is parsed, as tickcast.create_pipeline does")
        if not (config.targets or config.targets_everything):
            raise TickcastError(f"Pipeline '{config.name}' has no target. Name the series to forecast with --target.")
        self.config = config
        self.device = device
        self.on_stage: Callable[[str | None], None] = _unobserved
        self.on_skipped: Callable[[Tick, str], None] = lambda _tick, _target: None
        self.on_parameters: Callable[[int, dict[str, Diagnostics]], None] | None = None  # a tick's time, and by model
        self.read: Callable[[Any], Any] | None = None  # turns a table into events, which the engine cannot do itself
        self.ticks = 0
        self.last_tick_time = NEVER
        self.last_arrival = NEVER  # the latest `arrival` among the events fed
        self.unsettled = False
        self.counts = Counts()
        self.features = Features(config.transform, self.counts)
        clock = config.resolved_clock
        self.clock: Clock = clock.build(clock.settings, config.whole, self.features, self.counts)
        if self.clock.gives_vintages:
            _require_vintage_readers(config)
        self._skim = getattr(self.clock, "skim", None)
        self.learners: dict[str, Learner] = {}
        self.books: Books | None = None
        if start := getattr(self.clock, "start_books", None):
            self.books = start(device, self.learners)
        self.targets: dict[str, TargetState] = {}
        self._forecaster = Forecaster(config, self.clock, device, self._context_for)
        if config.shard is not None:  # it hears the other shards' targets, and so has the same ticks
            self.features.series.update(config.targets)
            self.features.required.update(config.targets)
        self._add_targets(list(filter(config.owns, config.targets)))

    @property
    def lanes(self) -> dict[str, TargetState]:
        """Another name for `targets`."""
        return self.targets

    def feed(self, events: Iterable[Event] | Event | Any) -> list[TickResult]:
        """Takes in events, and forecasts at each tick that they close.

        Parameters
        ----------
        events : event, iterable of events, or data
            `Observation`, `Frame`, `Vintage`, `OutsideForecast`, `Positions` or `Idle`, in the order in which they
            became known. Or a table, an array or files, as `backtest` takes them. The rows of an array follow those
            that were fed before.

        Returns
        -------
        list of TickResult
            Empty while the period is still waiting for some series.
        """
        results = []
        if self.read and not isinstance(events, Event):
            events = self.read(events)
        events = events if isinstance(events, Iterable) else (events,)
        for event in self._skim(events, self._heard_until) if self._skim else events:
            if isinstance(event, Positions):  # they close no period, and say nothing of how far the prices have come
                if self.books:
                    self.books.accept(event)
                continue
            if isinstance(event, Data):
                self.last_arrival = max(self.last_arrival, arrival(event))
            else:
                require_type(event, Idle, "What is fed", _EVENTS)
            for tick in self.clock.accept(event):
                results.append(self._step(tick))
        return results

    def _heard_until(self, time: int) -> None:
        self.last_arrival = max(self.last_arrival, time)

    def settle(self) -> None:
        """Does the refits that the last tick put off. Optional: the next tick does them first, to the same effect."""
        if not self.unsettled:
            return
        self.on_stage("settle")
        for learner in self.learners.values():
            learner.settle()
        for model in self._forecaster.models.values():
            model.settle()
        self.unsettled = False
        self.on_stage(None)

    def waiting(self) -> list[Forecast]:
        """The forecasts whose outcome is still to come."""
        return forecasts_of(self.waiting_batches())

    def waiting_batches(self) -> list[tuple[ForecastBatch, Bools]]:
        """The same as arrays: each batch, with the mask (targets,) of the rows that still wait."""
        return [(batch, entry.pending) for entry in self._forecaster.waiting for batch in entry.forecasts.values()]

    def _step(self, tick: Tick) -> TickResult:
        self.settle()
        self.on_stage("features")
        if self.config.targets_everything:
            new = sorted(filter(self.clock.is_target, tick.values.keys() - self.targets.keys()))
            # Every shard runs the very first, so that what the targets share starts at the same tick in all.
            first = [] if self.targets else new[:1]
            self._add_targets(first + list(filter(self.config.owns, new[len(first) :])))
        skipped = self.features.update(tick.values)
        self.on_stage("score")
        scores = self._forecaster.score(tick)
        self.on_stage("learn")
        for learner in self.learners.values():
            learner.update(tick)
        for model in self._forecaster.models.values():
            model.update(tick)
        self.on_stage("predict")
        forecasts = self._forecaster.predict(tick)
        if self.books:
            self.books.note_published(forecasts)
        if self.on_parameters:
            self.on_parameters(tick.time, self._forecaster.parameters())
        self.on_stage(None)
        self.ticks, self.last_tick_time, self.unsettled = self.ticks + 1, tick.time, True
        for target in filter(self.targets.__contains__, skipped):
            self.on_skipped(tick, target)
        return TickResult(tick.index, tick.time, score_batches=scores, forecast_batches=forecasts)

    def _add_targets(self, targets: Sequence[str]) -> None:
        for target in targets:
            self.features.add_target(target)
            name = self.clock.output_name(target)
            self.targets[target] = TargetState(target, name, len(self.targets), self._forecaster.models)
        if targets:
            self._forecaster.add_targets(targets)

    def _context_for(self, model: str) -> BatchContext:
        return BatchContext(
            name=model,
            config=self.config.whole,
            device=self.device,
            clock=self.clock,
            features=self.features,
            counts=self.counts,
            learners=self.learners,
            is_reported=self.config.resolved_models[model].reported,
        )

    def state(self) -> State:
        """All that a new pipeline with the same config needs to go on from here. It settles first."""
        self.settle()
        return super().state() | {"lanes": dict(zip(self.targets, self._forecaster.states(), strict=True))}

    def make_room(self, state: State) -> None:
        """Takes on the targets and series that a state has met, and nothing that it has learnt."""
        self._add_targets([target for target in state["lanes"] if target not in self.targets])
        if self.features.wants_everything:
            self.features.admit(state["features"]["everything"])

    def restore(self, state: State) -> None:
        """For a pipeline that has not been fed."""
        self._add_targets([target for target in state["lanes"] if target not in self.targets])
        learners = self.learners
        super().restore(state)
        self.learners = learners  # restored in place, and the models' contexts hold this very dict
        if self.targets:
            self._forecaster.restore_states([state["lanes"][target] for target in self.targets])
        if self.books:
            self.books.note_published([batch for batch, _ in self.waiting_batches()])
