"""A worker: a member of the group, with a thread for each pipeline that the group gives it."""

import logging
import threading
import time
from collections.abc import Collection, Sequence

from tickcast.devices import GpuFaultError
from tickcast.engine.config import PipelineConfig
from tickcast.live.runner import Runner
from tickcast.live.services import Services

_TURN_SECONDS = 0.05
_STOP_SECONDS = 20  # within the 30 s that Kubernetes allows between SIGTERM and SIGKILL
_log = logging.getLogger(__name__)


class Worker:
    """The group only spreads the work. What keeps a forecast from being published twice is each journal's fencing."""

    def __init__(self, services: Services, pipelines: Sequence[PipelineConfig]) -> None:
        self.services = services
        self.runners: dict[str, Runner] = {}
        self._configs = {services.settings.topics.journal(config.name): config for config in pipelines}
        self._threads: dict[str, threading.Thread] = {}
        self.stop_wanted = False

    def stop(self) -> None:
        """Makes `run` commit, save and return. Safe in a signal handler or another thread."""
        self.stop_wanted = True

    def run(self) -> None:
        """Makes the topics that are absent, and works until `stop`. It raises if every pipeline has failed.

        It also raises GpuFaultError at once, having left the group, so that another worker takes over.
        """
        log, topics = self.services.log, self.services.settings.topics
        log.create(topics.to_create(config.name for config in self._configs.values()))
        with log.join(topics.worker_group, self._configs) as membership:
            try:
                while not self.stop_wanted:
                    assigned = membership.assigned()
                    self.services.monitor.joined(assigned is not None)
                    self._raise_if_beyond_repair()
                    self._follow([self._configs[topic] for topic in sorted(assigned or ())])
                    self.services.monitor.beat()
                    time.sleep(_TURN_SECONDS)
            finally:
                self.services.monitor.joined(False)
                self._stop_runners()

    def _follow(self, owned: Collection[PipelineConfig]) -> None:
        names = {config.name for config in owned}
        for name, runner in list(self.runners.items()):
            if name not in names:
                runner.stopping.set()
            if runner.stopping.is_set() and not self._threads[name].is_alive():
                self.services.monitor.released(name)
                del self.runners[name], self._threads[name]
        for config in owned:
            if config.name not in self.runners:
                self.runners[config.name] = runner = Runner(self.services, config)
                self._threads[config.name] = threading.Thread(target=runner.run, name=config.name, daemon=True)
                self._threads[config.name].start()

    def _raise_if_beyond_repair(self) -> None:
        failures = [runner.failure for runner in self.runners.values() if runner.failure]
        for failure in failures:
            if isinstance(failure, GpuFaultError):
                raise failure
        if len(failures) == len(self._configs):
            raise failures[0]

    def _stop_runners(self) -> None:
        for runner in self.runners.values():
            runner.stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for name, thread in self._threads.items():
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                _log.warning("It did not stop in time. Its journal holds all that it did.", extra={"pipeline": name})
