"""A worker's status as samples. The config bounds every label: nothing from the feed becomes one."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from tickcast.connectors.messages.wire import CAUSES
from tickcast.connectors.prometheus import Metric, Sample
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import NEVER, SECOND
from tickcast.engine.spec import EVERY_SERIES, PUBLISHED
from tickcast.live.monitor.books import book_samples
from tickcast.live.monitor.history import History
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
        yield from book_samples(status.name, status.books)
        if 0 < len(status.named_targets) <= MAX_TARGETS:
            groups = {
                status.targets[name]: slice(row, row + 1) for name, row in status.rows.items() if name in status.targets
            }
        else:
            groups = {EVERY_SERIES: slice(None)}
        for horizon, history in worker.priority.politely(status.histories.copy().items()):
            buffers = worker.priority.politely(history.scores.copy().items())
            totals = {model: buffer.totals() for model, buffer in buffers}
            for target, rows in groups.items():
                yield from _scores((status.name, target, horizon), history, totals, rows)
                yield from _diagnostics((status.name, target, horizon), history, rows)


def _operations(status: PipelineStatus) -> Iterator[Sample]:
    if status.device:
        yield Sample(Metric.PIPELINE_INFO, (status.name, status.device), 1)
    plain = {
        Metric.TARGETS: len(status.targets),
        Metric.TICKS_TOTAL: status.ticks,
        Metric.MESSAGES_TOTAL: status.messages,
        Metric.TARGET_VALUES_SKIPPED_TOTAL: status.target_values_skipped,
        Metric.TARGETS_NOT_PRICES: status.targets_not_prices,
        Metric.CORRECTED_VALUES_TOTAL: status.corrected,
        Metric.MOSTLY_LATE: int(status.is_mostly_late),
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


def _scores(
    labels: tuple[object, ...], history: History, totals: dict[str, tuple[Ints, Floats]], rows: slice
) -> Iterator[Sample]:
    """Pooled over the targets in `rows`."""
    yield Sample(Metric.OUTCOMES_TOTAL, labels, int(history.fan.counts[rows].sum()))
    for level, hits in zip(history.levels, history.hits[rows].sum(axis=0).tolist(), strict=True):
        yield Sample(Metric.VAR_HITS_TOTAL, (*labels, level), hits)
    for model, (counts, sums) in totals.items():
        if count := int(counts[rows].sum()):
            log_score, _, *hit_ratios, _ = (sums[rows].sum(axis=0) / count).tolist()
            yield Sample(Metric.LOG_SCORE, (*labels, model), log_score)
            if model == PUBLISHED:
                yield Sample(Metric.WINDOW_OUTCOMES, labels, count / int(np.count_nonzero(counts[rows])))
                for level, ratio in zip(history.levels, hit_ratios, strict=True):
                    yield Sample(Metric.VAR_HIT_RATIO, (*labels, level), ratio)


def _diagnostics(labels: tuple[object, ...], history: History, rows: slice) -> Iterator[Sample]:
    """Means over the targets in `rows`."""
    for model, diagnostics in history.diagnostics.copy().items():
        shown: Counter[str] = Counter()
        for name, column in zip(diagnostics.names, diagnostics.values[rows].T, strict=True):
            group, _, component = name.partition("/")
            is_wanted = name == "ess" or (component and group in _DIAGNOSTIC_GROUPS and shown[group] < MAX_COMPONENTS)
            if is_wanted and (values := column[~np.isnan(column)]).size:
                shown[group] += 1
                metric = _DIAGNOSTIC_GROUPS[group] if component else Metric.EFFECTIVE_SAMPLE_SIZE
                yield Sample(metric, (*labels, model, *filter(None, [component])), float(values.mean()))
