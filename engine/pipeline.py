"""The state machine that replay, the live worker and the Python API all drive."""

from collections.abc import Callable, Iterable

from tickcast.engine.clock import Clock, Tick
from tickcast.engine.config import PipelineConfig
from tickcast.engine.context import Context
from tickcast.engine.counts import Counts
from tickcast.engine.device import CPU, Device
from tickcast.engine.errors import TickcastError
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.features import Features
from tickcast.engine.lane import Lane
from tickcast.engine.model import Learner
from tickcast.engine.results import Forecast, TickResult
from tickcast.engine.stateful import State, Stateful
from tickcast.engine.times import NEVER

STAGES = ("features", "score", "learn", "predict", "settle")


def _unobserved(_stage: str | None) -> None:
    pass


class Pipeline(Stateful):
    """The same events in the same order give the same results, to the bit, however they are batched.

    `on_stage` is called with the name of each stage as it starts, and with None when work stops, for a caller that
    keeps time. After an exception the state is undefined: restore a checkpoint into a new pipeline.
    """

    state_fields = ("ticks", "last_tick_time", "last_arrival", "counts", "clock", "features", "learners")

    def __init__(self, config: PipelineConfig, device: Device = CPU) -> None:
        if not (config.targets or config.targets_everything):
            raise TickcastError(f"Pipeline '{config.name}' has no target. Name the series to forecast with --target.")
        self.config = config
        self.device = device
        self.on_stage: Callable[[str | None], None] = _unobserved
        self.ticks = 0
        self.last_tick_time = NEVER
        self.last_arrival = NEVER  # the latest `arrival` among the events fed
        self.unsettled = False
        self.counts = Counts()
        self.features = Features(config.transform, self.counts)
        clock = config.clock_component
        self.clock: Clock = clock.build(clock.settings, config, self.features, self.counts)
        self.learners: dict[str, Learner] = {}
        self.lanes: dict[str, Lane] = {}
        for target in config.targets:
            self._add_lane(target)

    def feed(self, events: Iterable[Event]) -> list[TickResult]:
        results = []
        for event in events:
            if not isinstance(event, Idle):
                self.last_arrival = max(self.last_arrival, arrival(event))
            for tick in self.clock.accept(event):
                results.append(self._step(tick))
        return results

    def settle(self) -> None:
        """Does the refits that the last tick put off. Optional: the next tick does them first, to the same effect."""
        if not self.unsettled:
            return
        self.on_stage("settle")
        for learner in self.learners.values():
            learner.settle()
        for lane in self.lanes.values():
            for expert in lane.experts:
                expert.settle()
        self.unsettled = False
        self.on_stage(None)

    def waiting(self) -> list[Forecast]:
        """The forecasts whose outcome is still to come."""
        return [one for lane in self.lanes.values() for entry in lane.waiting for one in entry.forecasts.values()]

    def _step(self, tick: Tick) -> TickResult:
        self.settle()
        self.on_stage("features")
        if self.config.targets_everything:
            for target in sorted(name for name in tick.values.keys() - self.lanes.keys() if self.clock.is_target(name)):
                self._add_lane(target)
        lanes = self.lanes.values()
        self.features.update(tick.values)
        self.on_stage("score")
        scores = [score for lane in lanes for score in lane.score(tick)]
        self.on_stage("learn")
        for learner in self.learners.values():
            learner.update(tick)
        for lane in lanes:
            for expert in lane.experts:
                expert.update(tick)
        self.on_stage("predict")
        forecasts = [forecast for lane in lanes for forecast in lane.predict(tick)]
        self.on_stage(None)
        self.ticks, self.last_tick_time, self.unsettled = self.ticks + 1, tick.time, True
        return TickResult(tick.index, tick.time, scores, forecasts)

    def _add_lane(self, target: str) -> None:
        def context_for(model: str) -> Context:
            return Context(
                model, target, self.config, self.device, self.clock, self.features, self.counts, self.learners
            )

        self.features.add_target(target)
        self.lanes[target] = Lane(target, self.config, self.clock, context_for)

    def state(self) -> State:
        """All that a new pipeline with the same config needs to go on from here. It settles first."""
        self.settle()
        return super().state() | {"lanes": {target: lane.state() for target, lane in self.lanes.items()}}

    def restore(self, state: State) -> None:
        """For a pipeline that has not been fed."""
        for target in state["lanes"]:
            if target not in self.lanes:
                self._add_lane(target)
        super().restore(state)
        for target, lane in self.lanes.items():
            lane.restore(state["lanes"][target])
