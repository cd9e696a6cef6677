"""Short ways to report to a monitor as a worker does, and to read it as a client does."""

import http.client
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from tickcast.live.monitor import MonitorSettings
from tickcast.live.monitor.metrics import samples
from tickcast.live.monitor.status import WorkerStatus


def worker_with(*pipelines, **settings):
    worker = WorkerStatus(MonitorSettings(**settings), samples)
    worker.joined(True)
    for pipeline in pipelines:
        worker.recovering(pipeline.config.name)
        worker.running(pipeline)
    return worker


def commit(worker, pipeline, events):
    results = pipeline.feed(events)
    worker.committed(pipeline, results, len(events), 0.002)
    return results


def fetch(url, method="GET"):
    """The status code and the text. It goes through no proxy."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=30)
    try:
        connection.request(method, f"{parts.path}?{parts.query}")
        reply = connection.getresponse()
        return reply.status, reply.read().decode()
    finally:
        connection.close()


class Scrape:
    def __init__(self, text):
        self.samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    @classmethod
    def of(cls, worker):
        return cls(worker.exporter.text().decode())

    def all(self, name, **labels):
        return [one for one in self.samples if one.name == f"tickcast_{name}" and labels.items() <= one.labels.items()]

    def value(self, name, **labels):
        (sample,) = self.all(name, **labels)
        return sample.value
