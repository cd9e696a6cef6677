"""A worker's status as samples. The config bounds every label: nothing from the feed becomes one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from statistics import fmean

import numpy as np

from tickcast.connectors.messages.wire import CAUSES
from tickcast.connectors.prometheus import Metric, Sample
from tickcast.engine.base.times import NEVER, SECOND
from tickcast.engine.spec import EVERY_SERIES, PUBLISHED
from tickcast.live.monitor.history import History
from tickcast.live.monitor.priority import Priority
from tickcast.live.monitor.status import PipelineStatus, WorkerStatus

MAX_TARGETS = 20  # a pipeline that names more, or forecasts every series, reports them pooled
MAX_COMPONENTS = 32

_VERSION = version("tickcast")
_STATES = ("recovering", "running", "failed")
_USUAL_CAUSES = {"late": 0, "failed_fit": 0}  # Prometheus cannot see a rise in a counter that was absent
_DIAGNOSTIC_GROUPS = {"weight": Metric.WEIGHT, "incompleteness": Metric.INCOMPLETENESS}


def samples(worker: WorkerStatus) -> Iterator[Sample]:
    yield Sample(Metric.BUILD_INFO, (_VERSION,), 1)
    yield Sample(Metric.READY, (), not worker.why_not_ready())
    yield Sample(Metric.HEALTHY, (), not worker.why_unhealthy())
    yield Sample(Metric.RECONNECTS_TOTAL, (), worker.reconnects)
    yield Sample(Metric.STALE_AFTER_SECONDS, (), worker.stale_after)
    for status in worker.pipelines():
        yield from _operations(status)
        apart = status.named_targets if len(status.named_targets) <= MAX_TARGETS else ()
        groups = defaultdict(list)
        for (output_name, horizon), history in status.histories.copy().items():
            target = status.targets[output_name]
            groups[status.name, target if target in apart else EVERY_SERIES, horizon].append(history)
        for labels, histories in groups.items():
            yield from _scores(labels, histories, worker.priority)
            yield from _diagnostics(labels, worker.priority.politely(histories))


def _operations(status: PipelineStatus) -> Iterator[Sample]:
    if status.device:
        yield Sample(Metric.PIPELINE_INFO, (status.name, status.device), 1)
    plain = {
        Metric.TARGETS: len(status.targets),
        Metric.TICKS_TOTAL: status.ticks,
        Metric.MESSAGES_TOTAL: status.messages,
        Metric.TARGET_VALUES_SKIPPED_TOTAL: status.target_values_skipped,
        Metric.TARGETS_NOT_PRICES: status.targets_not_prices,
        Metric.CONSUMER_LAG_MESSAGES: status.lag,
        Metric.LAST_TICK_TIMESTAMP_SECONDS: status.ticked_at,
        Metric.ORIGIN_TIMESTAMP_SECONDS: None if status.origin == NEVER else status.origin / SECOND,
        Metric.LAST_SNAPSHOT_TIMESTAMP_SECONDS: status.snapshot_at,
        Metric.RECOVERY_DURATION_SECONDS: status.recovery_seconds,
    }
    yield from (Sample(metric, (status.name,), value) for metric, value in plain.items() if value is not None)
    for metric, tally in (
        (Metric.PIPELINE_STATE, {state: int(state == status.state) for state in _STATES}),
        (Metric.REJECTED_MESSAGES_TOTAL, dict.fromkeys(CAUSES, 0) | status.rejected),
        # The counts are part of the state, so a zero before the first recovery would look like a reset.
        (Metric.SET_ASIDE_TOTAL, {} if status.recovery_seconds is None else _USUAL_CAUSES | status.set_aside),
        (Metric.SNAPSHOTS_TOTAL, status.snapshots),
    ):
        yield from (Sample(metric, (status.name, label), count) for label, count in tally.items())


def _scores(labels: tuple[object, ...], histories: Sequence[History], priority: Priority) -> Iterator[Sample]:
    levels = histories[0].levels
    yield Sample(Metric.OUTCOMES_TOTAL, labels, sum(history.outcomes for history in histories))
    for place, level in enumerate(levels):
        yield Sample(Metric.VAR_HITS_TOTAL, (*labels, level), sum(history.hits[place] for history in histories))
    by_model = defaultdict(list)
    for history in priority.politely(histories):
        for model, rows in history.score_rows().items():
            by_model[model].append(rows)
    for model, windows in by_model.items():
        pooled = np.concatenate(windows)
        log_score, _, *hit_ratios = pooled.mean(axis=0).tolist()
        yield Sample(Metric.LOG_SCORE, (*labels, model), log_score)
        if model == PUBLISHED:
            yield Sample(Metric.WINDOW_OUTCOMES, labels, len(pooled) / len(windows))
            for level, ratio in zip(levels, hit_ratios, strict=True):
                yield Sample(Metric.VAR_HIT_RATIO, (*labels, level), ratio)


def _diagnostics(labels: tuple[object, ...], histories: Iterable[History]) -> Iterator[Sample]:
    """Means over the targets."""
    values: dict[tuple[Metric, str], dict[tuple[str, ...], list[float]]] = defaultdict(lambda: defaultdict(list))
    for history in histories:
        for model, diagnostics in history.diagnostics.copy().items():
            for name, value in diagnostics.items():
                group, _, component = name.partition("/")
                if name == "ess":
                    values[Metric.EFFECTIVE_SAMPLE_SIZE, model][()].append(value)
                elif component and group in _DIAGNOSTIC_GROUPS:
                    values[_DIAGNOSTIC_GROUPS[group], model][component,].append(value)
    for (metric, model), components in values.items():
        for component_label in list(components)[:MAX_COMPONENTS]:
            yield Sample(metric, (*labels, model, *component_label), fmean(components[component_label]))
