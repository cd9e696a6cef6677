"""When a live pipeline's state is saved, and what may be deleted once it is."""

import logging
from dataclasses import replace

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import parse_duration
from tickcast.live.journal import Cursor
from tickcast.live.recovery import Recovery
from tickcast.live.services import BackgroundTask, Services
from tickcast.live.settings import seconds
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint

KEPT = 3  # the newest undamaged snapshots, for recovery
_MILESTONES = 8  # snapshots spread over `live.history`, from which an audit can start
_MAX_WORK = 1.0  # seconds of computing since the last snapshot, which a recovery would have to do again
_WORK_PER_COPY = 10  # so that copying a huge state takes at most a tenth of the time
_log = logging.getLogger(__name__)


class Snapshots:
    """A failure here is reported and stops nothing: the journal holds all since the last good snapshot."""

    def __init__(self, services: Services, recovery: Recovery) -> None:
        self._services, self._pipeline, self._journal = services, recovery.pipeline, recovery.journal
        self._name, self._corrections = recovery.config.name, recovery.corrections
        self._every = seconds(services.settings.snapshot_every)
        self._history = parse_duration(services.settings.history)
        self._background = BackgroundTask(services.host)
        self._saved_offset = recovery.checkpoint.journal_offset if recovery.checkpoint else NO_JOURNAL
        # Each is a snapshot's journal offset and the time at which it was taken. The first is the run's start.
        self._milestones: list[list[int]] = recovery.notes.get("milestones", [[NO_JOURNAL, services.host.now()]])
        self._taken_at = services.host.elapsed()
        self._copy_seconds = 0.0
        self.work_seconds = 0.0  # since the last was taken

    def take_if_due(self, offset: int, cursor: Cursor) -> None:
        """Call it only when all that the pipeline has been fed is committed. Only the copy is made on this thread."""
        if offset == self._saved_offset or self._background.is_busy:
            return
        host = self._services.host
        started = host.elapsed()
        worked = self.work_seconds >= max(_MAX_WORK, _WORK_PER_COPY * self._copy_seconds)
        if worked or started - self._taken_at >= self._every:
            checkpoint = self._copy(offset, cursor)
            self._taken_at, self._copy_seconds, self.work_seconds = started, host.elapsed() - started, 0.0
            self._background.start(lambda: self._save(checkpoint))

    def take_last(self, offset: int, cursor: Cursor) -> None:
        if offset != self._saved_offset:
            self._save(self._copy(offset, cursor))

    def _copy(self, offset: int, cursor: Cursor) -> Checkpoint:
        notes = {"journal": self._journal.id, "cursor": cursor.to_fields(), "corrections": self._corrections.state()}
        return Checkpoint.of(self._pipeline, offset, notes)

    def _save(self, checkpoint: Checkpoint) -> None:
        services, extra = self._services, {"pipeline": self._name}
        milestones = self._milestones_with(checkpoint.journal_offset)
        try:
            services.store.save(replace(checkpoint, notes=checkpoint.notes | {"milestones": milestones}))
        except Exception as error:  # nobody else would hear of it on this thread
            _log.error("A snapshot could not be saved, and the feed goes on without it: %s", error, extra=extra)
            services.monitor.snapshot(self._name, saved=False)
            return
        self._saved_offset, self._milestones = checkpoint.journal_offset, milestones
        services.monitor.snapshot(self._name, saved=True)
        try:
            self._prune([offset for offset, _ in milestones])
        except (OSError, TickcastError) as error:
            _log.warning("Old snapshots and journal records could not be deleted: %s", error, extra=extra)

    def _milestones_with(self, offset: int) -> list[list[int]]:
        """The first of them is the newest that is older than `live.history`."""
        now, milestones = self._services.host.now(), list(self._milestones)
        if now - milestones[-1][1] >= self._history // _MILESTONES:
            milestones.append([offset, now])
        while len(milestones) > 1 and now - milestones[1][1] >= self._history:
            del milestones[0]
        return milestones

    def _prune(self, milestones: list[int]) -> None:
        oldest = self._services.store.prune(self._name, KEPT, spare=milestones)
        if oldest is not None and (needless := min(oldest, milestones[0])) != NO_JOURNAL:
            self._services.log.trim(self._journal.partition, needless + 1)
