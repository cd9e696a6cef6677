"""A worker: a member of the group, with a thread for each pipeline that the group gives it."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from tickcast.connectors.log import RefusedError
from tickcast.devices import GpuFaultError
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.live.decoder import Decoder
from tickcast.live.doctor import check_pipeline, examine, require_sound
from tickcast.live.monitor import Monitor
from tickcast.live.runner import Runner
from tickcast.live.services import Services

Result = TypeVar("Result")

_TURN_SECONDS = 0.05
_RETRY_SECONDS = 2
_STOP_SECONDS = 20  # within the 30 s that Kubernetes allows between SIGTERM and SIGKILL
_log = logging.getLogger(__name__)


def when_reachable(call: Callable[[], Result], monitor: Monitor, is_stopped: Callable[[], bool]) -> Result | None:
    """Waits out an outage of Kafka or the store, healthy and not ready. None if it is stopped first."""
    while not is_stopped():
        monitor.beat()
        try:
            return call()
        except RefusedError:
            raise
        except OSError as error:
            _log.warning("%s Trying again in %g s.", error, _RETRY_SECONDS)
            monitor.reconnecting()
        due = time.monotonic() + _RETRY_SECONDS
        while time.monotonic() < due and not is_stopped():
            time.sleep(_TURN_SECONDS)
    return None


class Worker:
    """The group only spreads the work. What keeps a forecast from being published twice is each journal's fencing."""

    def __init__(self, services: Services, pipelines: Sequence[PipelineConfig]) -> None:
        self.services = services
        self.runners: dict[str, Runner] = {}
        self.failures: dict[str, Exception] = {}  # of the pipelines that it will not take again
        self._configs = {services.settings.topics.journal(config.name): config for config in pipelines}
        self._threads: dict[str, threading.Thread] = {}
        self.stop_wanted = False

    def stop(self) -> None:
        """Makes `run` commit, save and return. Safe in a signal handler or another thread."""
        self.stop_wanted = True

    def run(self) -> None:
        """Makes the topics that are absent, and works until `stop`. It raises if every pipeline has failed.

        It asks the group only for pipelines that it can run, and hands back one that fails. It raises GpuFaultError
        at once, having left the group, so that another worker takes over.
        """
        when_reachable(self._check, self.services.monitor, lambda: self.stop_wanted)
        while not self.stop_wanted:
            if not (able := [topic for topic, config in self._configs.items() if config.name not in self.failures]):
                raise next(iter(self.failures.values()))
            self._work(able)

    def _check(self) -> None:
        """Before it joins: a rollout must see that this worker is no good while the old ones still run."""
        log, settings = self.services.log, self.services.settings
        names = [config.name for config in self._configs.values()]
        Decoder(settings)  # raises for a bad [live.decode] table
        log.create(settings.topics.to_create(names))
        shared, every = examine(log, settings, ()), examine(log, settings, names)
        require_sound(shared)
        for finding in every:
            if finding.level == "warning":
                _log.warning("%s", finding.text)
        for config in self._configs.values():
            self.services.monitor.beat()
            try:
                if any(finding.level != "warning" for finding in every):
                    require_sound(examine(log, settings, [config.name]))
                check_pipeline(self.services, config)
            except TickcastError as error:
                _log.error("This worker will not take the pipeline. %s", error, extra={"pipeline": config.name})
                self.services.monitor.failed(config.name, str(error))
                self.failures[config.name] = error

    def _work(self, topics: Collection[str]) -> None:
        """Until `stop`, or until a pipeline fails. To join again without it is to hand it back."""
        with self.services.log.join(self.services.settings.topics.worker_group, topics) as membership:
            try:
                while not self.stop_wanted and not any(runner.failure for runner in self.runners.values()):
                    assigned = membership.assigned()
                    self.services.monitor.joined(assigned is not None)
                    self._follow([self._configs[topic] for topic in sorted(assigned or ())])
                    self.services.monitor.beat()
                    time.sleep(_TURN_SECONDS)
            finally:
                self.services.monitor.joined(False)
                self._stop_runners()
        for name, runner in list(self.runners.items()):
            if isinstance(runner.failure, GpuFaultError) and not self.stop_wanted:
                raise runner.failure
            if runner.failure:
                self.failures[name] = runner.failure
                del self.runners[name], self._threads[name]

    def _follow(self, owned: Collection[PipelineConfig]) -> None:
        names = {config.name for config in owned}
        for name, runner in list(self.runners.items()):
            if name not in names:
                runner.stopping.set()
            if runner.stopping.is_set() and not self._threads[name].is_alive() and not runner.failure:
                self.services.monitor.released(name)
                del self.runners[name], self._threads[name]
        for config in owned:
            if config.name not in self.runners:
                self.runners[config.name] = runner = Runner(self.services, config)
                self._threads[config.name] = threading.Thread(target=runner.run, name=config.name, daemon=True)
                self._threads[config.name].start()

    def _stop_runners(self) -> None:
        for runner in self.runners.values():
            runner.stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for name, thread in self._threads.items():
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                _log.warning("It did not stop in time. Its journal holds all that it did.", extra={"pipeline": name})
