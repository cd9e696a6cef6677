"""The monitor that keeps what it is told, for the metrics and the page to read."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tickcast.connectors.prometheus import Exporter, Sample
from tickcast.engine.base.times import NEVER, SECOND, parse_duration
from tickcast.engine.columns import ForecastBatch
from tickcast.engine.features.domain import cures, is_tolerated, skipped_on
from tickcast.engine.pipeline import STAGES, Pipeline
from tickcast.engine.results import TickResult
from tickcast.live.monitor.books import Summary
from tickcast.live.monitor.history import History
from tickcast.live.monitor.interface import Monitor
from tickcast.live.monitor.priority import Priority
from tickcast.live.monitor.settings import MonitorSettings

_log = logging.getLogger(__name__)


@dataclass
class PipelineStatus:
    """`state` is recovering, running, failed or released. Times that end in `_at` are seconds on the wall clock."""

    name: str
    state: str = "released"
    reason: str = ""
    device: str = ""
    last_beat: float = 0.0
    recovery_start: float = 0.0
    recovery_seconds: float | None = None
    ticked_at: float = 0.0
    origin: int = NEVER
    ticks: int = 0
    messages: int = 0
    lag: int | None = None
    rejected: dict[str, int] = field(default_factory=dict)
    set_aside: dict[str, int] = field(default_factory=dict)
    target_values_skipped: int | None = None  # part of the state, so unknown until a recovery
    targets_not_prices: int | None = None
    corrected: int = 0
    is_mostly_late: bool = False
    snapshot_at: float = 0.0
    snapshots: dict[str, int] = field(default_factory=lambda: {"saved": 0, "failed": 0})
    snapshot_failing: bool = False
    transform: str = "none"
    cumulative: bool = False
    config: dict[str, Any] = field(default_factory=dict)  # every setting, by its dotted key
    books: dict[str, Summary] = field(default_factory=dict)  # by the name that their results carry
    named_targets: tuple[str, ...] = ()
    targets: dict[str, str] = field(default_factory=dict)  # by the name that their forecasts carry
    rows: dict[str, int] = field(default_factory=dict)  # in a history, by that name
    histories: dict[int, History] = field(default_factory=dict)  # by horizon

    def history(self, batch: ForecastBatch) -> History:
        if batch.horizon not in self.histories:
            self.histories[batch.horizon] = History(batch.levels)
        return self.histories[batch.horizon]

    def show_waiting(self, pipeline: Pipeline) -> None:
        for batch, pending in pipeline.waiting_batches():
            self.history(batch).add_forecasts(batch, pending & batch.present)

    def read(self, pipeline: Pipeline) -> None:
        """Copies what is needed, so that no other thread ever touches the pipeline."""
        self.origin = pipeline.last_tick_time
        self.set_aside = {cause: pipeline.counts.total(cause) for cause in pipeline.counts.by_cause}
        skipped = pipeline.features.skipped_among(pipeline.targets).values()
        self.target_values_skipped = sum(skipped)
        self.targets_not_prices = sum(not is_tolerated(count, pipeline.ticks) for count in skipped)
        if len(self.rows) != len(pipeline.targets):
            self.targets = {
                own.name: target for target, own in pipeline.targets.items() if pipeline.config.owns(target)
            }
            self.rows = {own.name: own.row for own in pipeline.targets.values()}


class StageClock:
    """A pipeline's `on_stage`."""

    def __init__(
        self, timers: Mapping[str, Callable[[float], None]], status: PipelineStatus, priority: Priority
    ) -> None:
        self._timers, self._status, self._priority = timers, status, priority
        self._stage: str | None = None
        self._start = 0.0

    def __call__(self, stage: str | None) -> None:
        now = time.perf_counter()
        if self._stage is not None:
            self._timers[self._stage](now - self._start)
        self._stage, self._start = stage, now
        if stage == STAGES[0]:
            self._priority.tick_started(self._status.name)
        self._status.last_beat = time.monotonic()  # a long batch of ticks is no stall


class WorkerStatus(Monitor):
    def __init__(self, settings: MonitorSettings, samples: Callable[["WorkerStatus"], Iterable[Sample]]) -> None:
        self.stale_after = parse_duration(settings.stale_after) / SECOND
        self.stuck_after = parse_duration(settings.stuck_after) / SECOND
        self.exporter = Exporter(lambda: samples(self))
        self.priority = Priority()
        self.is_member = False
        self.reconnects = 0
        self._reconnects_lock = threading.Lock()  # among the pipelines' threads; the server never takes it
        self._last_beat = time.monotonic()
        self._pipelines: dict[str, PipelineStatus] = {}  # released ones stay, as a rebalance often hands them back

    def pipelines(self) -> list[PipelineStatus]:
        return [status for _, status in sorted(self._pipelines.copy().items()) if status.state != "released"]

    def why_unhealthy(self) -> list[str]:
        """Only what a restart would cure."""
        beats = {f"pipeline {one.name}": one.last_beat for one in self.pipelines() if one.state != "failed"}
        silences = {who: time.monotonic() - last for who, last in ({"the worker": self._last_beat} | beats).items()}
        return [f"{who} has been stuck for {age:.0f} s" for who, age in silences.items() if age > self.stuck_after]

    def why_not_ready(self) -> list[str]:
        reasons = [f"pipeline {one.name}: {one.state}" for one in self.pipelines() if one.state != "running"]
        late = [one.name for one in self.pipelines() if one.state == "running" and one.is_mostly_late]
        reasons += [f"pipeline {name}: most of its recent values were late" for name in late]
        return [*self.why_unhealthy(), *([] if self.is_member else ["not in its consumer group"]), *reasons]

    def beat(self, name: str | None = None) -> None:
        if name is None:
            self._last_beat = time.monotonic()
        else:
            self._status(name).last_beat = time.monotonic()

    def joined(self, member: bool) -> None:
        self.is_member = member

    def reconnecting(self) -> None:
        with self._reconnects_lock:
            self.reconnects += 1

    def recovering(self, name: str) -> None:
        status = self._status(name)
        if status.state == "released":
            status.ticked_at = status.snapshot_at = time.time()
        status.last_beat = time.monotonic()
        if status.state != "recovering":  # retries belong to the one recovery
            status.recovery_start = status.last_beat
        status.state, status.reason, status.lag = "recovering", "", None
        self.priority.tick_ended(name)

    def running(self, pipeline: Pipeline) -> None:
        name = pipeline.config.name
        status = self._status(name)
        status.last_beat = time.monotonic()
        status.recovery_seconds = status.last_beat - status.recovery_start
        status.named_targets, status.transform = pipeline.config.targets, pipeline.config.transform
        status.cumulative, status.config = pipeline.config.cumulative, pipeline.config.identity()
        status.read(pipeline)
        status.show_waiting(pipeline)  # so that the page is not empty until the next tick
        pipeline.on_stage = StageClock(
            {stage: self.exporter.stage_timer(name, stage) for stage in STAGES}, status, self.priority
        )
        cure = cures(pipeline.features.transform)
        pipeline.on_skipped = lambda tick, target: _log.warning(
            "%s If it is no price, its forecasts are wrong. %s",
            skipped_on(target, tick.time),
            cure,
            extra={"pipeline": name},
        )
        status.device, status.state = pipeline.device.name, "running"
        message = "Running on %s from tick %d, after a recovery of %.2f s."
        _log.info(message, status.device, pipeline.ticks, status.recovery_seconds, extra={"pipeline": name})

    def failed(self, name: str, reason: str) -> None:
        status = self._status(name)
        status.reason, status.state = reason, "failed"
        self.priority.tick_ended(name)

    def released(self, name: str) -> None:
        self._status(name).state = "released"
        self.priority.tick_ended(name)

    def committed(self, pipeline: Pipeline, results: Sequence[TickResult], messages: int, seconds: float) -> None:
        status = self._status(pipeline.config.name)
        self.exporter.stage_timer(status.name, "commit")(seconds)
        status.read(pipeline)
        status.messages += messages
        for result in results:
            for scored in result.score_batches:
                status.history(scored.forecasts).add_scores(scored)
            for batch in result.forecast_batches:
                status.history(batch).add_forecasts(batch, batch.present)
        if results:
            status.ticks, status.ticked_at = status.ticks + len(results), time.time()
        self.priority.tick_ended(status.name)

    def books(self, name: str, summaries: Sequence[Summary]) -> None:
        self._status(name).books.update({one["pipeline"]: one for one in summaries})

    def restated(self, pipeline: Pipeline, values: int) -> None:
        status = self._status(pipeline.config.name)
        status.corrected += values
        status.show_waiting(pipeline)

    def mostly_late(self, name: str, is_so: bool) -> None:
        self._status(name).is_mostly_late = is_so

    def rejected(self, name: str, cause: str) -> None:
        tally = self._status(name).rejected
        tally[cause] = tally.get(cause, 0) + 1

    def lag(self, name: str, messages: int) -> None:
        self._status(name).lag = messages

    def snapshot(self, name: str, saved: bool) -> None:
        status = self._status(name)
        status.snapshots["saved" if saved else "failed"] += 1
        status.snapshot_failing = not saved
        if saved:
            status.snapshot_at = time.time()

    def _status(self, name: str) -> PipelineStatus:
        return self._pipelines.get(name) or self._pipelines.setdefault(name, PipelineStatus(name))
