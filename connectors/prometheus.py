"""Every metric that a worker exports, and their text for Prometheus."""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import prometheus_client as client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.core import Metric as Family
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STAGE_METRIC = "tickcast_stage_duration_seconds"

_BUCKETS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
_PIPELINE = ("pipeline",)
_BOOK = ("pipeline", "book")
_FORECAST = ("pipeline", "target", "horizon")


class Metric(Enum):
    """Each is exported as `tickcast_` and its name in lower case. One that ends in `_total` is a counter."""

    BUILD_INFO = "The release, as a label.", ("version",)
    READY = "1 when /readyz passes.", ()
    HEALTHY = "1 when /healthz passes.", ()
    RECONNECTS_TOTAL = "Failures that made the worker drop its Kafka clients and recover.", ()
    STALE_AFTER_SECONDS = "The setting live.monitor.stale_after.", ()

    PIPELINE_STATE = "1 for the state that the pipeline is in.", (*_PIPELINE, "state")
    PIPELINE_INFO = "The device that runs its kernels, as a label.", (*_PIPELINE, "device")
    TARGETS = "Series being forecast.", _PIPELINE
    TICKS_TOTAL = "Ticks committed.", _PIPELINE
    MESSAGES_TOTAL = "Input messages committed.", _PIPELINE
    REJECTED_MESSAGES_TOTAL = "Dead letters committed.", (*_PIPELINE, "cause")
    SET_ASIDE_TOTAL = "Late or unusable values and failed fits, in the pipeline's whole life.", (*_PIPELINE, "cause")
    TARGET_VALUES_SKIPPED_TOTAL = (
        "Targets' values of zero or less under a log, in the pipeline's whole life.",
        _PIPELINE,
    )
    TARGETS_NOT_PRICES = "Targets that have had too many such values to be prices.", _PIPELINE
    CORRECTED_VALUES_TOTAL = "Values whose correction restated the pipeline.", _PIPELINE
    MOSTLY_LATE = "1 while most of the targets' recent values came after their period had closed.", _PIPELINE
    CONSUMER_LAG_MESSAGES = "Input messages still to be read.", _PIPELINE
    LAST_TICK_TIMESTAMP_SECONDS = "When the last tick was committed, or else the pipeline was taken on.", _PIPELINE
    ORIGIN_TIMESTAMP_SECONDS = "The origin of the newest forecast, in the data's own time.", _PIPELINE
    SNAPSHOTS_TOTAL = "Attempts to write a snapshot.", (*_PIPELINE, "result")
    LAST_SNAPSHOT_TIMESTAMP_SECONDS = "When the last snapshot was saved, or else the pipeline was taken on.", _PIPELINE
    RECOVERY_DURATION_SECONDS = "How long the last recovery took.", _PIPELINE

    LOG_SCORE = "The mean log score over the window. Higher is better.", (*_FORECAST, "model")
    WINDOW_OUTCOMES = "Outcomes in the window, for each target.", _FORECAST
    VAR_HIT_RATIO = "The share of the window's outcomes that fell below minus the VaR.", (*_FORECAST, "level")
    OUTCOMES_TOTAL = "Published forecasts that met their outcome.", _FORECAST
    VAR_HITS_TOTAL = "Outcomes that fell below minus the published VaR.", (*_FORECAST, "level")
    EFFECTIVE_SAMPLE_SIZE = "Of a model's particle filter, at the last tick.", (*_FORECAST, "model")
    WEIGHT = "Of a cluster or an input in a combiner, at the last tick.", (*_FORECAST, "model", "component")
    INCOMPLETENESS = "What a cluster fails to explain, at the last tick.", (*_FORECAST, "model", "component")

    BOOK_RISK = "A book's VaR and ES as it stands now, by measure.", (*_BOOK, "horizon", "measure")
    BOOK_LIMIT_USE_RATIO = "Its limited figure over its limit.", _BOOK
    BOOK_CONTRIBUTION = "The largest parts of its 1% VaR at the shortest horizon.", (*_BOOK, "series")
    BOOK_INCOMPLETE = "1 while a position is left out, for want of a price or an exchange rate.", _BOOK
    BOOK_PROXIED_RATIO = "The share of its gross value whose history is in part a proxy's.", _BOOK
    BOOK_STALE_RATIO = "The share of its gross value that is at an old price.", _BOOK

    @property
    def exported_name(self) -> str:
        return f"tickcast_{self.name.lower()}"


class Sample(NamedTuple):
    metric: Metric
    labels: tuple[object, ...]
    value: float


class Exporter(Collector):
    """Asks `samples` for the values at each scrape, so that a tick pays only for timing its stages."""

    def __init__(self, samples: Callable[[], Iterable[Sample]]) -> None:
        client.disable_created_metrics()
        self._samples = samples
        self._registry = client.CollectorRegistry()
        self._registry.register(self)
        client.ProcessCollector(registry=self._registry)
        self._stages = client.Histogram(
            STAGE_METRIC,
            "Time in each stage of a tick.",
            (*_PIPELINE, "stage"),
            registry=self._registry,
            buckets=_BUCKETS,
        )

    def stage_timer(self, pipeline: str, stage: str) -> Callable[[float], None]:
        """A function that takes seconds."""
        return self._stages.labels(pipeline, stage).observe

    def collect(self) -> Iterator[Family]:
        families = {}
        for metric in Metric:
            explanation, labels = metric.value
            kind = CounterMetricFamily if metric.name.endswith("_TOTAL") else GaugeMetricFamily
            families[metric] = kind(metric.exported_name, explanation, labels=labels)
        for metric, values, number in self._samples():
            families[metric].add_metric([str(value) for value in values], number)
        yield from families.values()

    def text(self) -> bytes:
        return client.generate_latest(self._registry)
