"""Keeps one pipeline running for as long as this worker owns it."""

import logging
import threading
from contextlib import ExitStack

from tickcast.devices import gpu_fault
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.live.doctor import examine, require_sound
from tickcast.live.services import Services
from tickcast.live.session import Session
from tickcast.placement import Auto
from tickcast.state.continuation import earlier_settings_notes

_POLL_SECONDS = 0.1
# Before a new recovery. A worker that was fenced has by then heard from the group, and leaves the new owner alone.
_FIRST_DELAY, _MAX_DELAY = 1.0, 8.0
_log = logging.getLogger(__name__)


class _StoppedError(Exception):
    pass


class Runner:
    """A broker or store that fails is tried again for ever. Any other error would repeat: it ends in `failure`."""

    def __init__(self, services: Services, config: PipelineConfig) -> None:
        self.services, self.config = services, config
        self.stopping = threading.Event()
        self.session: Session | None = None
        self.failure: Exception | None = None
        self._clients = ExitStack()
        self._delay = _FIRST_DELAY
        self._may_choose = True
        self._extra = {"pipeline": config.name}

    def run(self) -> None:
        while not self.stopping.is_set() and self.failure is None:
            if delay := self.step(_POLL_SECONDS):
                self.stopping.wait(delay)
        self.finish()

    def step(self, wait: float) -> float:
        """Recovers, or feeds and commits. Returns the seconds to wait before the next step."""
        self.services.monitor.beat(self.config.name)
        try:
            if self.session is None:
                self._recover()
            else:
                self.session.step(wait)
                self._delay = _FIRST_DELAY
                self._choose_device_again()
        except _StoppedError:
            self._drop()
        except OSError as error:
            delay, self._delay = self._delay, min(2 * self._delay, _MAX_DELAY)
            _log.warning("%s Recovering in %g s.", error, delay, extra=self._extra)
            self.services.monitor.reconnecting()
            self.services.monitor.recovering(self.config.name)
            self._drop()
            return delay
        except Exception as error:
            self._fail(error)
        return 0.0

    def finish(self) -> None:
        try:
            if self.session is not None:
                self.session.finish()
        except OSError as error:
            _log.warning("%s The next owner will go on from the journal.", error, extra=self._extra)
        except Exception as error:
            self._fail(error)
        self._drop()

    def _recover(self) -> None:
        self.services.monitor.recovering(self.config.name)
        require_sound(examine(self.services.log, self.services.settings, [self.config.name], groups=False))
        self.session = session = Session(self.services, self.config, self._clients, self._proceed)
        for note in earlier_settings_notes(self.config, session.pipeline.config):
            _log.warning("%s", note, extra=self._extra)
        self.config = session.pipeline.config  # so that the next recovery has nothing to say
        self.services.monitor.running(session.pipeline)

    def _choose_device_again(self) -> None:
        """A pipeline that began with no data shows its width at its first tick. A recovery then times the devices."""
        placement, session = self.services.device, self.session
        if isinstance(placement, Auto) and self.config.name in placement.unsure and session and self._may_choose:
            self._may_choose = not session.pipeline.ticks  # once, or a store that fails would make it a loop
            if session.pipeline.ticks:
                session.finish()
                self._drop()

    def _proceed(self) -> None:
        self.services.monitor.beat(self.config.name)
        if self.stopping.is_set():
            raise _StoppedError

    def _fail(self, error: Exception) -> None:
        error = gpu_fault(error) or error
        plain = isinstance(error, TickcastError)
        reason = str(error) if plain else f"{type(error).__name__}: {error}"
        _log.error("The pipeline has stopped. %s", reason, exc_info=None if plain else error, extra=self._extra)
        self.services.monitor.failed(self.config.name, reason)
        self._drop()
        self.failure = error

    def _drop(self) -> None:
        self.session = None
        self._clients.close()
